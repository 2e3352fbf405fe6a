"""The options and the run that all processing commands share."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from thermotile.cli.common import option, print_json

if TYPE_CHECKING:
    from thermotile.runner.summary import RunSummary

_PANEL = "Running"


def cluster_options(
    tile: Annotated[
        int | None, option("Edge of a tile. Default: 1024, less for cubes.", "PIXELS", panel=_PANEL)
    ] = None,
    workers: Annotated[
        int | None,
        option(
            "Local dask worker processes. Default: use all cores. 0: no cluster.", "N", panel=_PANEL
        ),
    ] = None,
    scheduler: Annotated[
        str | None, option("Use this running dask cluster.", "ADDRESS", panel=_PANEL)
    ] = None,
    bbox: Annotated[
        str | None, option("Only this box, in degrees.", "W,S,E,N", panel=_PANEL)
    ] = None,
) -> None:
    """Where and on what area a command computes."""


def run_options(
    overwrite: Annotated[
        bool, option("Redo finished scenes.", None, "--overwrite", panel=_PANEL)
    ] = False,
    dry_run: Annotated[
        bool,
        option("Print the plan; read no pixel, write nothing.", None, "--dry-run", panel=_PANEL),
    ] = False,
    in_flight: Annotated[
        int | None, option("Scenes in progress at once, at most.", "N", panel=_PANEL)
    ] = None,
    envi: Annotated[
        bool, option("Also write the image as ENVI.", None, "--envi", panel=_PANEL)
    ] = False,
    keep_tiles: Annotated[
        bool,
        option("Keep the ingested Zarr tiles, as an asset.", None, "--keep-tiles", panel=_PANEL),
    ] = False,
    log_json: Annotated[
        bool, option("Log one JSON object a line.", None, "--log-json", panel=_PANEL)
    ] = False,
    quiet: Annotated[bool, option("Show errors only.", None, "--quiet", panel=_PANEL)] = False,
    json: Annotated[
        bool, option("Print the run's summary as JSON.", None, "--json", panel=_PANEL)
    ] = False,
) -> None:
    """How a command writes a catalog."""


def process(inputs: list[str], out: str, steps: Any, *groups: dict[str, Any]) -> int:
    """Run a recipe with the options of the given groups, and return the exit status.

    `steps` is a list of `{"step": name, **options}`, in which None stands for an option's default;
    or a recipe file; or None for the main job.
    """
    from thermotile.runner.run import run

    return watch(partial(run, inputs, out, steps), *groups)


def watch(work: Callable[..., "RunSummary"], *groups: dict[str, Any]) -> int:
    """Call `work` with the groups' options, showing its progress and its summary."""
    from thermotile.cli.display import log_summary, print_plan, showing_progress

    options = {name: value for group in groups for name, value in group.items()}
    as_json = options.pop("json", False)
    with showing_progress(options.pop("log_json", False), options.pop("quiet", False)):
        summary = work(**options)
        for outcome in summary.scenes:
            if outcome.plan and not as_json:
                print_plan(outcome)
        log_summary(summary)
    if as_json:
        print_json(summary.to_dict())
    return 1 if summary.failed else 0
