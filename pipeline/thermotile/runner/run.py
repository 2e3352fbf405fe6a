"""Process scenes into a catalog."""

import os
from collections.abc import Iterable
from typing import Any

from thermotile.errors import OPTION, UsageError
from thermotile.files.outputs import Path, output_root
from thermotile.options.declare import validated
from thermotile.readers.discover import discover
from thermotile.readers.options import ReadOptions
from thermotile.runner.execute import execute
from thermotile.runner.jobs import RecipeJob, Setting
from thermotile.runner.options import RunOptions, sort_options
from thermotile.runner.recipe import RecipeLike, make_recipe
from thermotile.runner.summary import RunSummary
from thermotile_store import urls


def run(
    inputs: Path | Iterable[Path], out: Path, recipe: RecipeLike = None, **options: Any
) -> RunSummary:
    """Process scenes into a catalog, and skip those that it already has.

    Parameters
    ----------
    inputs
        Paths or URLs of products, their files or archives, folders of them, or STAC.
    out
        Path or URL of the catalog to write or add to.
    recipe
        A TOML file of steps, or a list of `{"step": name, **options}`. By default the main job is
        run. The options of steps that are given here override the recipe's.

    Returns
    -------
    RunSummary
        Has the lists `done`, `skipped` and `failed`. A scene that fails raises nothing.

    Raises
    ------
    UsageError
        The call or the recipe is wrong.
    """
    running, reading, for_steps = sort_options(options)
    steps = make_recipe(recipe, for_steps)
    run_options = validated(RunOptions, running)
    read_options = validated(ReadOptions, {**steps.reading, **reading})
    root = output_root(out)
    sources = list(discover(as_inputs(inputs), read_options, root))
    for source in sources:
        if source.format == "results" and source.url.startswith(root + "/"):
            raise UsageError(
                f"{urls.redact(source.url)} is in {OPTION.out}, and would be replaced by its own "
                f"result; choose another {OPTION.out}"
            )
    setting = Setting(steps, read_options, run_options, sources)
    groups = [[source] for source in sources] if steps.combines_at is None else [sources]
    jobs = [RecipeJob(tuple(group), setting) for group in groups if group]
    return execute(jobs, root, run_options, setting.fit_all)


def as_inputs(inputs: Path | Iterable[Path]) -> list[Path]:
    listed = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not listed:
        raise UsageError("no input was given")
    return listed
