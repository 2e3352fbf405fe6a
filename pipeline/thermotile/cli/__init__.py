"""The `thermotile` command. Modules here import nothing heavy until a command runs."""

import atexit
import gc
import os
import sys
import threading
from typing import Annotated

import typer

from thermotile import __version__
from thermotile.cli import lazy
from thermotile.runner.launch import tune_process

COMMANDS = {
    "Temperature and land cover": (
        "demo",
        "run",
        "endmembers",
        "library",
        "era5",
        "coefficients",
        "sst",
        "validate",
    ),
    "Corrections": ("desmile", "correct", "aerosol", "rectify", "mosaic", "sharpen"),
    "Catalogs": ("search", "composite", "zonal", "publish", "verify"),
    "Maps": ("map", "view"),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"thermotile {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Land-cover fractions, emissivity and land surface temperature from archives of scenes."""


def make_app() -> typer.Typer:
    app = typer.Typer(cls=lazy.LazyGroup, callback=_options, no_args_is_help=True, **lazy.SETTINGS)
    for panel, names in COMMANDS.items():
        for name in names:
            app.command(name, help=lazy.summary(name), rich_help_panel=panel)(lambda: None)
    return app


class _NoPandas:
    """Arrow imports pandas wherever it can, which would be half the time of a search."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("a search does without pandas", name=name)


def _end_at_once(succeeded: threading.Event) -> None:
    """End a run whose files are all closed. Python would take 0.1 s to unload the libraries."""
    if succeeded.is_set():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def main() -> None:
    tune_process()
    if sys.argv[1:2] == ["search"] and not any(word.startswith("--aoi") for word in sys.argv):
        sys.meta_path.insert(0, _NoPandas())
    succeeded = threading.Event()
    atexit.register(_end_at_once, succeeded)  # handlers that come later run before it
    try:
        make_app()(prog_name="thermotile")
    except SystemExit as ending:
        if sys.argv[1:2] == ["run"] and ending.code == 0:
            succeeded.set()
        raise
    finally:
        gc.freeze()  # so that Python does not search the objects for cycles as it ends
