"""The package as others get it: from a wheel or a git URL, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
UV = str(Path(sys.executable).with_name("uv"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_install(tmp_path, source):
    def call(*command, **options):
        return subprocess.run(
            command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, **options
        ).stdout

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(UV, "build", "--wheel", "--quiet", "--out-dir", tmp_path, ROOT)
        package = next(tmp_path.glob("*.whl"))
    call(UV, "venv", "--quiet", "--python", sys.executable, "env")
    call(
        UV, "pip", "install", "--quiet", "--python", "env", "-c", ROOT / "requirements.txt", package
    )
    environ = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    found = json.loads(call(tmp_path / "env/bin/thermotile", "demo", "--json", env=environ))
    errors = {name: error["rmse"] for name, error in found["errors"].items()}
    assert errors.pop("LST (K)") < 1 and errors.pop("emissivity") < 0.003
    assert max(errors.values()) < 0.12
    assert Path(found["report"]).is_file()


def test_help_imports_nothing_heavy():
    script = "import sys, thermotile.cli as c; c.make_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stdout.split()
    assert "typer" in loaded and not {"numpy", "dask", "pydantic"} & set(loaded)
