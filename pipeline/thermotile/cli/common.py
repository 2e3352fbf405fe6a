"""What commands share: groups of options, error reporting and exit statuses.

A group of options is a function with an empty body, whose signature typer reads. A command takes a
group by giving it as an argument's default through `Group`, and gets a dict of the options that
the user set.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from thermotile.errors import ThermotileError, UsageError

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Products, their files or archives, folders of them, or STAC; paths or URLs.",
        show_default=False,
    ),
]
Catalog = Annotated[str, typer.Argument(metavar="URL", help="The --out of earlier runs.")]
OutUrl = Annotated[
    str, typer.Option("--out", metavar="URL", help="The catalog to write or add to: path or URL.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON on standard output.")]


def option(text: str, metavar: str | None = None, *names: str, panel: str | None = None) -> Any:
    """A typer option with help, for use in `Annotated`."""
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def Group(options: Callable[..., None]) -> Any:
    """The default of an argument that stands for a group of options."""
    return options


def command(function: Callable[..., int | None]) -> Callable[..., None]:
    """Expand the function's groups, add --traceback, and turn errors into short messages.

    The function may return an exit status.
    """
    parameters: list[inspect.Parameter] = []
    groups: dict[str, dict[str, inspect.Parameter]] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if inspect.isfunction(parameter.default):
            groups[name] = dict(inspect.signature(parameter.default).parameters)
            parameters += groups[name].values()
        else:
            parameters.append(parameter)

    @functools.wraps(function)
    def wrapper(traceback: bool = False, **given: Any) -> None:
        if given.get("workers"):
            from thermotile.runner.launch import start_method

            start_method()
        for name, members in groups.items():
            values = {member: given.pop(member) for member in members}
            given[name] = {k: v for k, v in values.items() if v not in (members[k].default, [])}
        _show_tracebacks(traceback)
        try:
            status = function(**given)
        except (ThermotileError, OSError, ImportError) as error:
            if traceback:
                raise
            say(f"error: {error}")
            status = 2 if isinstance(error, UsageError) else 1
        raise typer.Exit(status or 0)

    flag = Annotated[bool, option("Show the traceback of an error.", None, "--traceback")]
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [parameter.replace(kind=keyword) for parameter in parameters]
    parameters.append(inspect.Parameter("traceback", keyword, default=False, annotation=flag))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _show_tracebacks(asked: bool) -> None:
    import logging

    logging.getLogger("thermotile.traceback").setLevel(logging.DEBUG if asked else logging.INFO)
    # dask logs a lost scheduler as a traceback, and the run says so in a line.
    logging.getLogger("distributed.client").disabled = not asked


def say(text: str) -> None:
    """A message for people, on standard error, less any credentials in its URLs."""
    from thermotile_store.urls import redact

    print(redact(text), file=sys.stderr)


def print_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Text to the left and numbers to the right, on standard output."""
    table = [[row.get(column) for column in columns] for row in rows]
    numeric = [not any(isinstance(row[i], str) for row in table) for i in range(len(columns))]
    cells = [
        ["-" if v is None else f"{v:.4f}" if isinstance(v, float) else str(v) for v in row]
        for row in [columns, *table]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        parts = zip(row, widths, numeric, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in parts).rstrip())


def output_file(out: str, replace: bool) -> str:
    """The URL of a file to write, which is replaced only on request: it may have been edited."""
    from thermotile_store import urls

    url = urls.normalise(out)
    fs, path = urls.filesystem(url)
    if not out or fs.isdir(path):
        raise UsageError(f"--out {out!r} is a folder; name a file")
    if urls.exists(url) and not replace:
        raise UsageError(f"{out} exists and may have been edited; give --overwrite to replace it")
    return url


def print_json(value: Any) -> None:
    import json

    print(json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False))
