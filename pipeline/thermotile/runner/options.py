"""Options of a run, and their sorting into those for running, for reading and for the steps."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from thermotile.errors import OPTION
from thermotile.options.declare import Options, option
from thermotile.options.groups import AreaOptions
from thermotile.options.units import UnitsOptions
from thermotile.options.values import Listed
from thermotile.readers.options import ReadOptions

MAIN_JOB = ("mask", "unmix", "emissivity", "lst", "grid")
"""The steps of a run that has no recipe."""


class MainJobOptions(Options):
    section: ClassVar[str] = "Sharpened LST"

    sharpen_lst: bool = option(False, "Also model LST at the resolution of the reflective bands.")


class TileOptions(AreaOptions):
    section: ClassVar[str] = "Running"

    tile: int | None = option(
        None,
        "Edge of a tile. By default it is 1024, or less for many bands.",
        unit="pixels",
        ge=16,
        le=8192,
    )


class ClusterOptions(TileOptions):
    section: ClassVar[str] = "Running"

    workers: int | None = option(
        None,
        "Number of local dask worker processes, or 0 for no cluster. By default all cores are "
        "used, or the current dask client.",
        ge=0,
        le=1024,
    )
    scheduler: Any = option(
        None, "Address of a running dask cluster to use.", form="ADDRESS", accepts="str | Client"
    )
    worker_wait: float = option(
        900, "Fail if the running cluster has had no worker for this long.", unit="seconds", gt=0
    )

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.scheduler is not None and self.workers is not None:
            raise ValueError(
                f"{OPTION.workers} starts a cluster and {OPTION.scheduler} uses a running one; "
                "give one"
            )
        return self


class RunOptions(ClusterOptions, UnitsOptions):
    section: ClassVar[str] = "Running"

    overwrite: bool = option(False, "Redo scenes that are already finished.")
    dry_run: bool = option(False, "Only show the plan. Read no pixel and write nothing.")
    in_flight: int | None = option(
        None, "Largest number of scenes in progress at one time.", ge=1, le=4096
    )
    assets: Annotated[tuple[str, ...] | None, Listed] = option(
        None,
        "Write only these layers, such as lst,lst_uncertainty, and run only the steps that they "
        "need. qa is always written.",
    )
    envi: bool = option(False, "Also write the image in ENVI format.")
    keep_tiles: bool = option(False, "Keep the input's Zarr tiles, as an asset.")


def sort_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Split options into those of RunOptions, those of ReadOptions, and the rest.

    An option that both classes have is given to both.
    """
    given = {name: value for name, value in options.items() if value is not None}
    running = {k: v for k, v in given.items() if k in RunOptions.model_fields}
    reading = {k: v for k, v in given.items() if k in ReadOptions.model_fields}
    return running, reading, {k: v for k, v in given.items() if k not in running | reading}
