"""Process scenes into a catalog."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from thermotile.errors import OPTION, UsageError
from thermotile.files.outputs import Path, output_root
from thermotile.options.declare import validated
from thermotile.readers.area import area_of
from thermotile.readers.discover import discover
from thermotile.readers.options import ReadOptions
from thermotile.readers.stac.providers import lacks_consent, with_provider
from thermotile.runner.chosen_assets import needed_steps
from thermotile.runner.dry_run import listed_only, who_pays
from thermotile.runner.execute import execute
from thermotile.runner.jobs import RecipeJob, Setting
from thermotile.runner.options import RunOptions, sort_options
from thermotile.runner.recipe import RecipeLike, make_recipe
from thermotile.runner.summary import RunSummary
from thermotile_store import urls
from thermotile_store.stores import as_input


def run(
    inputs: Path | Iterable[Path], out: Path, recipe: RecipeLike = None, **options: Any
) -> RunSummary:
    """Process scenes into a catalog, and skip those that it already has.

    Parameters
    ----------
    inputs
        Paths or URLs of products, their files or archives, folders of them, or STAC. Or
        the name of an archive: planetary-computer, earth-search, usgs, cmr-aster or cmr-ecostress.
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
    area = {name: steps.reading[name] for name in ("bbox", "aoi") if name in steps.reading}
    run_options = validated(RunOptions, area | running)
    steps = needed_steps(steps, run_options.assets)
    addresses, reading, provider = with_provider(as_inputs(inputs), {**steps.reading, **reading})
    read_options = validated(ReadOptions, reading)
    if (unpaid := lacks_consent(provider, read_options)) and not run_options.dry_run:
        raise UsageError(
            f"this archive charges the reader. {OPTION.dry_run} tells how much would be read; to "
            f"agree, set your AWS credentials and give {OPTION.requester_pays}"
        )
    root = output_root(out)
    sources = list(discover(on_their_stores(addresses, read_options), read_options, root))
    payer = who_pays(sources, read_options, provider) if run_options.dry_run else None
    if unpaid:
        return replace(listed_only(sources, root, area_of(run_options)), payer=payer)
    for source in sources:
        if source.format == "results" and urls.redact(source.url).startswith(root + "/"):
            raise UsageError(
                f"{urls.redact(source.url)} is in {OPTION.out}, and would be replaced by its own "
                f"result; choose another {OPTION.out}"
            )
    setting = Setting(steps, read_options, run_options, sources)
    groups = [[source] for source in sources] if steps.combines_at is None else [sources]
    jobs = [RecipeJob(tuple(group), setting) for group in groups if group]
    return replace(execute(jobs, root, run_options, setting.fit_all), payer=payer)


def as_inputs(inputs: Path | Iterable[Path]) -> list[Path]:
    listed = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not listed:
        raise UsageError("no input was given")
    return listed


def on_their_stores(inputs: Iterable[Path], options: ReadOptions) -> list[str]:
    """Give the inputs on S3 the endpoint and credentials that the options name for them."""
    return [as_input(os.fspath(url), **options.store_settings) for url in inputs]
