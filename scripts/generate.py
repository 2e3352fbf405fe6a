"""Write the public functions and the page of options from the declared options: `make generate`."""

import ast
import inspect
import re
import subprocess
import sys
import textwrap
import typing
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from thermotile.analysis.composite.options import CompositeOptions
from thermotile.analysis.composite.run import composite
from thermotile.analysis.cube import open_catalog
from thermotile.analysis.item_cube import ItemCubeOptions, open_items
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.options import CubeOptions, SearchOptions
from thermotile.analysis.search import search
from thermotile.analysis.validation.options import Scaling, ValidateOptions
from thermotile.analysis.validation.run import validate
from thermotile.analysis.viewer.options import ViewOptions
from thermotile.analysis.zonal.options import ZonalOptions
from thermotile.analysis.zonal.run import zonal
from thermotile.cli.flags import listed_choices, spelling, value_form
from thermotile.methods.unmixing.function import unmix
from thermotile.methods.unmixing.options import UnmixOptions
from thermotile.options.declare import REQUIRED, Option, Options, declared, members
from thermotile.readers.options import ReadOptions
from thermotile.runner.open_scene import open_scene
from thermotile.runner.options import (
    MAIN_JOB,
    ClusterOptions,
    MainJobOptions,
    RunOptions,
    TileOptions,
)
from thermotile.runner.run import run
from thermotile.steps.registry import STEPS, options_class, step_class

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "pipeline/thermotile"


@dataclass(frozen=True)
class Function:
    """A function that takes `**options`, and the options that are to replace them."""

    function: Callable[..., Any]
    models: Sequence[type[Options]]
    positional: Sequence[str] = ()
    steps: Sequence[str] = ()
    """Steps whose options it takes too. These default to None, since a recipe may set them."""


COMMANDS = [
    Function(run, [MainJobOptions, ReadOptions, RunOptions], steps=[*MAIN_JOB, "sharpen_lst"]),
    Function(open_scene, [ReadOptions, TileOptions]),
    Function(open_catalog, [CubeOptions, TileOptions], ["bbox", "datetime"]),
    Function(open_items, [ItemCubeOptions, TileOptions], ["layers"]),
    Function(search, [SearchOptions], ["bbox", "datetime"]),
    Function(composite, [CompositeOptions, RunOptions]),
    Function(zonal, [ZonalOptions, ClusterOptions]),
    Function(validate, [ValidateOptions, Scaling, ClusterOptions]),
]
OWN_STEP_FUNCTIONS = {"unmix": Function(unmix, [UnmixOptions], ["solver"])}

_HEADER = '''"""{title}

Do not edit: `make generate` writes this file from the declared options.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any, Literal

from distributed import Client
from numpy.typing import ArrayLike
from pandas import DataFrame
from pyproj import CRS
from pystac import Item, ItemCollection
import xarray as xr

from thermotile.api.keywords import changed, public
from thermotile.files.outputs import Path
from thermotile.methods.unmixing.function import Cube
from thermotile.runner.recipe import RecipeLike
from thermotile.runner.summary import RunSummary
from thermotile.scene import Scene
from thermotile.steps.calling import call_combining_step, call_step
{imports}

__all__ = {names}
'''
_STEP_RESULT = """
Returns
-------
xarray.Dataset
    A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
    is an `AssumptionWarning`.
"""
_PAGE = """# Options

<!-- Do not edit: `make generate` writes this page from the declared options. -->

Each option is a flag of the commands, a keyword of the [Python functions](recipes.md#python) and,
for a step, a key in a [recipe](recipes.md). `thermotile COMMAND --help` lists a command's flags.
"""


def python_type(known: Option) -> str:
    """Write the type of the option's keyword. Lists and tables may also be given as text."""
    kinds = [known.accepts] if known.accepts else [t for k in known.types for t in _type_names(k)]
    if known.file:
        kinds = ["Path" if kind == "str" else kind for kind in kinds]
    return " | ".join(dict.fromkeys(kinds))


def _type_names(kind: Any) -> list[str]:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return [f"Literal[{', '.join(map(repr, arguments))}]"]
    if origin is tuple:
        items = [name for member in members(arguments[0]) for name in _type_names(member)]
        alone = [name for name in items if name in ("int", "float") and arguments[-1] is ...]
        return [f"Iterable[{' | '.join(items)}]", *alone, "str"]
    return ["Mapping[str, Any]", "str"] if origin is dict else [kind.__name__]


def _keyword(name: str, known: Option, default: Any) -> str:
    kind = python_type(known) + " | None" * (default is None)
    return f"{name}: {kind}" + ("" if default is REQUIRED else f" = {default!r}")


def _documented(doc: str, described: dict[str, str]) -> str:
    """Add the options to the end of the docstring's Parameters, and indent it."""
    wrap = textwrap.TextWrapper(96, initial_indent="    ", subsequent_indent="    ").fill
    entries = "".join(f"{name}\n{wrap(text)}\n" for name, text in described.items())
    whole = doc.replace("\nReturns\n", f"{entries}\nReturns\n", 1)
    return textwrap.indent(f'"""{whole.strip()}\n"""', "    ")


def _definition(name: str, arguments: Iterable[str], result: str, doc: str, call: str) -> str:
    body = f"    return {call}**changed({name}, locals()))"
    return f"\n\n@public\ndef {name}({', '.join(arguments)}) -> {result}:\n{doc}\n{body}\n"


def _wrap_function(spec: Function) -> str:
    name = spec.function.__name__
    node = ast.parse(inspect.getsource(spec.function)).body[0]
    assert isinstance(node, ast.FunctionDef) and node.returns
    node.args.kwarg = None
    own = [argument.arg for argument in node.args.args]
    of_steps = [k for step in spec.steps for k in declared(options_class(step))]
    options = {k.flag: (k, None) for k in of_steps if k.name != "optional"}
    options |= {
        k.name: (k, k.default) for m in spec.models for k in declared(m) if k.name not in own
    }
    keywords = {key: _keyword(key, *found) for key, found in options.items()}
    arguments = [ast.unparse(node.args), *map(keywords.pop, spec.positional), "*"]
    arguments += keywords.values()
    described = {key: options[key][0].describe() for key in [*spec.positional, *keywords]}
    if spec.steps:
        arguments.append("**step_options: Any")
        described["step_options"] = "Options of a recipe's other steps, such as `dem`."
    doc = _documented(inspect.getdoc(spec.function) or "", described)
    return _definition(name, arguments, ast.unparse(node.returns), doc, f"_{name}(")


def _wrap_step(name: str) -> str:
    step, options = step_class(name), declared(options_class(name))
    keywords = [_keyword(known.name, known, known.default) for known in options]
    if options[0].name in ("method", "to", "model"):
        keywords[0] = keywords[0].replace(" = ", " | None = ")
        keywords.insert(1, "*")
    else:
        keywords.insert(0, "*")
    first, about, call = (
        "scene: Scene",
        "A scene from `open_scene`, or from another step.",
        "call_step",
    )
    if step.combines:
        first, about, call = "scenes: Iterable[Scene]", "The scenes to join.", "call_combining_step"
    if step.needs:
        about += f" These steps are run first if they have not been: {', '.join(step.needs)}."
    described = {first.partition(":")[0]: about} | {k.name: k.describe() for k in options}
    summary = inspect.getdoc(options_class(name))
    doc = _documented(f"{summary}\n\nParameters\n----------\n{_STEP_RESULT}", described)
    return _definition(name, [first, *keywords], "Scene", doc, f"{call}({name!r}, ")


def _module(title: str, functions: Iterable[Function], steps: Sequence[str] = ()) -> str:
    by_name = {spec.function.__name__: spec for spec in functions}
    imports = [f"from {s.function.__module__} import {n} as _{n}" for n, s in by_name.items()]
    text = _HEADER.format(title=title, imports="\n".join(imports), names=sorted([*by_name, *steps]))
    return text + "".join([*map(_wrap_function, by_name.values()), *map(_wrap_step, steps)])


def _package(names: Iterable[str]) -> str:
    """Add the names to the package's `__all__`."""
    text = (PACKAGE / "__init__.py").read_text()
    listed = re.search(r"__all__ = (\[.*?\])", text, re.S)
    assert listed
    return text.replace(listed[1], repr(sorted({*ast.literal_eval(listed[1]), *names})))


def _table(title: str, options: Iterable[Option]) -> str:
    lines = [f"\n## {title}\n", "| Keyword | Flag | Meaning |", "| --- | --- | --- |"]
    for known in options:
        flag = f"{spelling(known)} {value_form(known)}".strip()
        cells = f"`{known.name}`", f"`{flag}`", known.describe() + listed_choices(known)
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _page() -> str:
    tables = [
        _table(f"Step `{name}`", (k for k in declared(options_class(name)) if k.name != "optional"))
        for name in STEPS
    ]
    tables += [_table("Reading scenes", declared(ReadOptions))]
    tables += [_table("Running", [*declared(RunOptions), *declared(MainJobOptions)])]
    tables += [_table("`open_catalog`, `composite` and `zonal`", declared(CubeOptions))]
    seen = {known for model in (RunOptions, CubeOptions) for known in declared(model)}
    for spec in COMMANDS[4:]:
        options = [known for model in spec.models for known in declared(model) if known not in seen]
        tables += [_table(f"`{spec.function.__name__}`", options)] if options else []
    for command, model in (("map", MapOptions), ("view", ViewOptions)):
        tables += [_table(f"`{command}`", (k for k in declared(model) if k not in seen))]
    return _PAGE + "".join(tables)


def _formatted(path: Path, source: str) -> str:
    for action in (["check", "--quiet", "--fix-only", "--select", "I,F401,RUF022"], ["format"]):
        command = [sys.executable, "-m", "ruff", *action, "--stdin-filename", str(path), "-"]
        source = subprocess.check_output(command, input=source, text=True, cwd=ROOT)
    return source


def generated() -> dict[Path, str]:
    """Give the right text of each generated file."""
    steps = [name for name in STEPS if name not in OWN_STEP_FUNCTIONS]
    sources = {
        PACKAGE / "api/commands.py": _module("The commands as functions.", COMMANDS),
        PACKAGE / "api/steps.py": _module(
            "The recipe steps as functions.", OWN_STEP_FUNCTIONS.values(), steps
        ),
        PACKAGE / "__init__.py": _package([*STEPS, *(c.function.__name__ for c in COMMANDS)]),
    }
    files = {path: _formatted(path, source) for path, source in sources.items()}
    return files | {ROOT / "docs/options.md": _page()}


if __name__ == "__main__":
    for file, content in generated().items():
        file.write_text(content)
