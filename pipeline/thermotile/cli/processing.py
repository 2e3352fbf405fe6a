"""The options and the run that all processing commands share."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from thermotile.cli.common import print_json
from thermotile.cli.flags import Flags
from thermotile.options.declare import Options, option
from thermotile.readers.options import ReadOptions
from thermotile.runner.launch import import_runner, seem_many, start_method
from thermotile.runner.options import RunOptions

if TYPE_CHECKING:
    from thermotile.runner.summary import RunSummary


class DisplayOptions(Options):
    section: ClassVar[str] = "Messages"

    log_json: bool = option(False, "Log one JSON object on each line.")
    quiet: bool = option(False, "Show errors only.")
    as_json: bool = option(False, "Print the run's summary as JSON.", flag="json")


PROCESSING = Flags(ReadOptions, RunOptions, DisplayOptions)
"""The flags of every command that reads scenes and writes a catalog."""


def process(inputs: list[str], out: str, steps: Any, *groups: dict[str, Any]) -> int:
    """Run a recipe with the options of the given groups, and return the exit status.

    `steps` is a list of the steps' names, a recipe file, or None for the main job.
    """
    given = {name: value for group in groups for name, value in group.items()}
    if given.get("workers") is None and not given.get("scheduler") and seem_many(inputs):
        start_method()  # the workers then make their imports while we make ours
    import_runner()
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
