"""Lazy scenes, for Python and for commands that write no catalog."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

from thermotile.errors import AssumptionWarning, InputError, UsageError
from thermotile.readers.assemble import assemble
from thermotile.readers.crop import OutsideBoxError, crop_product
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Source
from thermotile.runner.cluster import connect
from thermotile.runner.options import RunOptions, sort_options, validated
from thermotile.runner.run import Path, as_inputs
from thermotile.scene import Scene
from thermotile.tiling import scheduled_by
from thermotile_store import urls


def open_scene(path: str | os.PathLike[str], **options: Any) -> Scene:
    """One scene as a lazy `xarray.Dataset`, in physical units and on one grid.

    `options` are `tile`, `bbox`, and those that describe an input, such as `sensor` or `gains`.
    """
    running, reading = _options(options)
    sources = list(islice(discover([path], reading), 4))
    if len(sources) != 1:
        names = ", ".join(source.name for source in sources[:3])
        held = f"several scenes ({names}); name a file of one" if sources else "no scene"
        raise InputError(f"{urls.redact(os.fspath(path))} holds {held}")
    scene = _open(sources[0], running, reading)
    for text in scene.attrs.get("assumptions", []):
        warnings.warn(text, AssumptionWarning, stacklevel=2)
    return scene


@contextmanager
def opened(
    inputs: Path | Iterable[Path], failures: list[str] | None = None, **options: Any
) -> Iterator[list[Scene]]:
    """The inputs' scenes, with a cluster to compute them on.

    A scene that cannot be opened raises, unless there is a list to add its message to.
    """
    running, reading = _options(options)
    scenes = []
    for source in discover(as_inputs(inputs), reading):
        try:
            scenes.append(_open(source, running, reading))
        except OutsideBoxError:
            continue
        except InputError as error:
            if failures is None:
                raise InputError(f"{source.name}: {error}") from error
            failures.append(f"{source.name}: {error}")
    if not scenes:
        raise InputError("; ".join(failures or ["no scene lies inside --bbox or fits the filters"]))
    with connect(running, len(scenes)) as cluster, scheduled_by(cluster.scheduler):
        yield scenes


def _options(options: dict[str, Any]) -> tuple[RunOptions, ReadOptions]:
    running, reading, others = sort_options(options)
    if others:
        known = ", ".join(["tile", "bbox", *ReadOptions.model_fields])
        raise UsageError(f"there is no option {next(iter(others))!r}; the options are {known}")
    return validated(RunOptions, running), validated(ReadOptions, reading)


def _open(source: Source, running: RunOptions, reading: ReadOptions) -> Scene:
    product = open_product(source, reading)
    product = replace(product, attrs={**product.attrs, "source": urls.redact(source.url)})
    return assemble(crop_product(product, running.bbox) if running.bbox else product, running.tile)
