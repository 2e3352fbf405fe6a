# Each target sets up what it needs in .venv. It takes only Python 3.11 or later, and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c requirements.txt

.PHONY: demo install test lint generate lowest bench stack k8s-test pins

demo: $(VENV)/.core
	$(BIN)/thermotile demo

install: $(VENV)/.all
	$(BIN)/python -m compileall -q pipeline tiles

test: $(VENV)/.all
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup $(ARGS)

lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generate: $(VENV)/.all
	$(BIN)/python -m scripts.generate

# The demo from a wheel, with each direct dependency and extra at its lower bound.
lowest: $(BIN)/uv
	rm -rf build/lowest
	$(BIN)/uv venv --quiet --python $(BIN)/python build/lowest/venv
	$(BIN)/uv pip install --quiet --python build/lowest/venv/bin/python --resolution lowest-direct \
		--all-extras --requirements pyproject.toml
	$(BIN)/uv build --quiet --wheel --out-dir build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest/venv/bin/python --no-deps build/lowest/*.whl
	cd build/lowest && venv/bin/thermotile demo

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

stack: $(VENV)/.all
	$(BIN)/python -m deploy.stack $(ARGS)

k8s-test: $(VENV)/.all
	PATH="$(abspath $(BIN)):$$PATH" deploy/test_cluster/run.sh pytest -v tests/deploy/live_cluster.py $(ARGS)

pins: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group test --group bench pyproject.toml -o requirements.txt

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.core: pyproject.toml requirements.txt | $(BIN)/uv
	$(INSTALL) -e .
	@touch $@

$(VENV)/.all: pyproject.toml requirements.txt | $(BIN)/uv
	$(INSTALL) -e '.[all]' --group test
	@touch $@ $(VENV)/.core

$(VENV)/.bench: $(VENV)/.all
	$(INSTALL) --group bench
	@touch $@
