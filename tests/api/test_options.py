"""Each option is declared once, and flags, keywords, recipe keys and the docs agree on it."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import thermotile
from scripts import generate
from tests.released import write
from thermotile.options.declare import declared
from thermotile.steps.registry import STEPS, options_class, step_class

FUNCTIONS = [name for name in thermotile.__all__ if name.islower()]
ONLY_FLAGS = {"json", "log_json", "quiet", "traceback", "report", "layer"}
SOURCES = sorted(Path(thermotile.__file__).parent.rglob("*.py"))


@pytest.fixture(scope="module")
def flags():
    found = write.interface()["flags"]
    return {name: {flag[2:].replace("-", "_") for flag in own} for name, own in found.items()}


def keywords(name):
    parameters = inspect.signature(getattr(thermotile, name)).parameters.values()
    return {p.name: p for p in list(parameters)[1:] if p.kind is not p.VAR_KEYWORD}


def test_the_generated_files_are_current():
    stale = [path.name for path, text in generate.generated().items() if path.read_text() != text]
    assert not stale, "run `make generate`"


@pytest.mark.parametrize("step", STEPS)
def test_a_step_has_the_same_keywords_recipe_keys_and_flags(step, flags):
    fields = step_class(step).model_fields
    assert keywords(step).keys() == fields.keys() == options_class(step).model_fields.keys()
    for name, field in fields.items():
        assert field.is_required() or keywords(step)[name].default == field.default
    own = {known.flag for known in declared(options_class(step))} - {"optional"}
    assert any(own <= flags[command] for command in flags)


@pytest.mark.parametrize("command", ["run", "composite", "zonal", "validate", "search"])
def test_a_command_has_the_same_keywords_and_flags(command, flags):
    assert keywords(command).keys() - {"reference", "layer"} == flags[command] - ONLY_FLAGS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_parameter_is_typed_and_documented(name):
    function = getattr(thermotile, name)
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2]
    described = re.findall(r"^(\w+)\n    \S", section.partition("\nReturns")[0], re.M)
    assert described == list(inspect.signature(function).parameters)
    assert typing.get_type_hints(function).keys() == {*described, "return"}


def test_messages_name_only_options_that_exist(flags):
    known = set().union(*flags.values())
    for path in SOURCES:
        text = path.read_text()
        assert set(re.findall(r"\bOPTION\.(\w+)", text)) <= known, path.name
        if "cli" not in path.parts:
            code = re.sub(r'""".*?"""|#[^\n]*', "", text, flags=re.S)
            assert not re.findall(r"[ \"'(]--[a-z]{2}[\w-]*", code), path.name


def test_mypy_rejects_a_misspelt_method_and_keyword(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(
        "import thermotile\n"
        "scene = thermotile.unmix(thermotile.open_scene('scene', bbox=(1, 2, 3, 4)))\n"
        "print(thermotile.lst(scene, 'split-window', water_vapour=2).lst)\n"
        "thermotile.lst(scene, 'spilt-window', water_vapour=2)\n"
        "thermotile.lst(scene, 'split-window', water_vapor=2)\n"
        "thermotile.lts(scene)\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports", "silent", program]
    found = subprocess.run(command, cwd=generate.ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"program.py:(\d+): error", found) == ["4", "5", "6"], found


def test_a_misspelt_keyword_is_named_with_the_right_one():
    with pytest.raises(thermotile.UsageError, match="did you mean 'water_vapour'") as caught:
        thermotile.lst(None, water_vapor=2)
    assert isinstance(caught.value, TypeError)


def test_no_commands_flags_import_anything_heavy():
    program = (
        "import sys, typer; from thermotile.cli import make_app;"
        "group = typer.main.get_command(make_app());"
        "[group.get_command(None, name) for name in group.list_commands(None)];"
        "print(*{'numpy', 'dask', 'fsspec', 'pyproj'} & sys.modules.keys())"
    )
    assert not subprocess.check_output([sys.executable, "-c", program]).strip()
