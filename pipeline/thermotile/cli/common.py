"""What commands share: their arguments, error messages, exit statuses and printing."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from thermotile.cli.flags import FlagTable
from thermotile.errors import ThermotileError, UsageError

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Products, their files or archives, folders of them, or STAC; paths or URLs. Or an "
        "archive's name: planetary-computer, earth-search, usgs, cmr-aster or cmr-ecostress.",
        show_default=False,
    ),
]
Catalog = Annotated[
    str, typer.Argument(metavar="URL", help="Path or URL of a catalog that earlier runs wrote.")
]
OutUrl = Annotated[
    str, typer.Option("--out", metavar="URL", help="The catalog to write or add to: path or URL.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON on standard output.")]


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    """Declare a flag that only the command line has, for use in `Annotated`."""
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


def command(function: Callable[..., int | None]) -> Callable[..., None]:
    """Prepare a function for typer: add its flags, and turn its errors into short messages.

    The function may return an exit status.
    """
    table = FlagTable(inspect.signature(function))

    @functools.wraps(function)
    def wrapper(traceback: bool = False, **given: Any) -> None:
        if given.get("workers"):
            from thermotile.runner.launch import start_method

            start_method()
        _show_tracebacks(traceback)
        try:
            status = function(**table.arguments(given))
        except (ThermotileError, OSError, ImportError) as error:
            if traceback:
                raise
            say(f"error: {error}")
            status = 2 if isinstance(error, UsageError) else 1
        except MemoryError:
            if traceback:
                raise
            say("error: there is not enough memory; ask for a smaller area or picture")
            status = 1
        raise typer.Exit(status or 0)

    flag = Annotated[bool, option("Show the traceback of an error.", None, "--traceback")]
    last = inspect.Parameter(
        "traceback", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=flag
    )
    parameters = [*table.parameters.values(), last]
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


def print_json(value: Any) -> None:
    import json

    print(json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False))
