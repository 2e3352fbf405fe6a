"""The `thermotile` command. Modules here import nothing heavy until a command runs."""

import ctypes
import gc
import os
import sys
from typing import Annotated

import typer

from thermotile import __version__
from thermotile.cli import lazy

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


def _keep_freed_memory() -> None:
    """Tiles come and go in blocks of one size. If glibc keeps them, their pages stay mapped."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for setting, megabytes in ((trim_threshold, 256), (top_pad, 64), (mmap_threshold, 32)):
            mallopt(setting, megabytes * 2**20)


def main() -> None:
    # Imports make a million lasting objects. Searching them for cycles took a quarter of a run.
    gc.set_threshold(200_000, 10, 10)
    # Tasks run side by side, so a task's own threads would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_freed_memory()
    if sys.argv[1:2] == ["search"] and not any(word.startswith("--aoi") for word in sys.argv):
        sys.meta_path.insert(0, _NoPandas())
    try:
        make_app()(prog_name="thermotile")
    finally:
        gc.freeze()
