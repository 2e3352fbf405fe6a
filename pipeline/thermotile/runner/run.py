"""The door to a run."""

import os
from collections.abc import Iterable
from typing import Any

from thermotile.errors import UsageError
from thermotile.readers.discover import discover
from thermotile.readers.options import ReadOptions
from thermotile.runner.execute import execute
from thermotile.runner.jobs import RecipeJob, Setting
from thermotile.runner.options import RunOptions, sort_options, validated
from thermotile.runner.recipe import RecipeLike, make_recipe
from thermotile.runner.summary import RunSummary
from thermotile_store import urls

Path = str | os.PathLike[str]


def run(
    inputs: Path | Iterable[Path], out: Path, recipe: RecipeLike = None, **options: Any
) -> RunSummary:
    """Process scenes into the catalog at `out`, skipping those that it already has.

    `recipe` is a TOML file, or a list of `{"step": name, **options}`; the default is the main job.
    `options` are the flags of `thermotile run`, with underscores. `scheduler` may be a dask
    `Client`; with neither it nor `workers`, the current one is used, or a local cluster started.

    Raises UsageError for a wrong call. Scenes that fail are in the summary's `failed`.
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
                f"{urls.redact(source.url)} is in --out, and would be replaced by its own result; "
                "choose another --out"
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


def output_root(out: Path) -> str:
    if not os.fspath(out):
        raise UsageError("--out is empty; give a folder or a URL")
    root = urls.normalise(out)
    try:
        urls.filesystem(root)
    except (ImportError, ValueError) as error:
        raise UsageError(f"--out {urls.redact(root)}: {error}") from None
    if urls.is_local(root) and os.path.isfile(root):
        raise UsageError(f"--out {root} is a file; give a folder")
    return root
