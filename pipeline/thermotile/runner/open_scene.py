"""Lazy scenes, for Python and for commands that write no catalog."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

from thermotile.errors import OPTION, InputError, UsageError, warn
from thermotile.files.outputs import Path
from thermotile.options.declare import validated
from thermotile.readers.area import area_of
from thermotile.readers.area_reading import cut_product, keep_inside
from thermotile.readers.assemble import assemble
from thermotile.readers.crop import OutsideBoxError
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Source
from thermotile.readers.stac.providers import with_provider
from thermotile.runner.cluster import connect
from thermotile.runner.options import RunOptions, sort_options
from thermotile.runner.run import as_inputs, on_their_stores
from thermotile.scene import Scene
from thermotile.steps.datasets import export_scene
from thermotile.tiling import scheduled_by
from thermotile_store import urls


def open_scene(path: Path, **options: Any) -> Scene:
    """Open one scene, in physical units and on one grid. No pixel is read yet.

    Parameters
    ----------
    path
        Path or URL of a product, of one of its files, or of a result's STAC item.

    Returns
    -------
    xarray.Dataset
        Has `image` (band, y, x) and the flags `qa` (y, x), or a result's layers.
    """
    running, reading = _options(options)
    sources = list(islice(discover(on_their_stores([path], reading), reading), 4))
    if len(sources) != 1:
        names = ", ".join(source.name for source in sources[:3])
        held = f"several scenes ({names}); name a file of one" if sources else "no scene"
        raise InputError(f"{urls.redact(os.fspath(path))} holds {held}")
    scene = _open(sources[0], running, reading)
    warn(scene.attrs.get("assumptions", []))
    return export_scene(scene)


@contextmanager
def opened(
    inputs: Path | Iterable[Path], failures: list[str] | None = None, **options: Any
) -> Iterator[list[Scene]]:
    """The inputs' scenes, with a cluster to compute them on.

    A scene that cannot be opened raises, unless there is a list to add its message to.
    """
    addresses, options, _ = with_provider(as_inputs(inputs), options)
    running, reading = _options(options)
    scenes = []
    for source in discover(on_their_stores(addresses, reading), reading):
        try:
            scenes.append(_open(source, running, reading))
        except OutsideBoxError:
            continue
        except InputError as error:
            if failures is None:
                raise InputError(f"{source.name}: {error}") from error
            failures.append(f"{source.name}: {error}")
    if not scenes:
        raise InputError(
            "; ".join(failures or [f"no scene lies inside {OPTION.bbox} or fits the filters"])
        )
    with connect(running, len(scenes)) as cluster, scheduled_by(cluster.scheduler):
        yield scenes


def _options(options: dict[str, Any]) -> tuple[RunOptions, ReadOptions]:
    running, reading, others = sort_options(options)
    if others:
        known = ", ".join(["tile", *ReadOptions.model_fields])
        raise UsageError(f"there is no option {next(iter(others))!r}; the options are {known}")
    return validated(RunOptions, running), validated(ReadOptions, reading)


def _open(source: Source, running: RunOptions, reading: ReadOptions) -> Scene:
    product = open_product(source, reading)
    product = replace(product, attrs={**product.attrs, "source": urls.redact(source.url)})
    area = area_of(running)
    return keep_inside(
        assemble(cut_product(product, area) if area else product, running.tile), area
    )
