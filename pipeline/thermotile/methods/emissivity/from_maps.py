"""Emissivity from outside the scene: a land-cover map, a raster, a number, or the producer's."""

import math
from collections import Counter
from functools import partial

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.methods.emissivity.from_scene import (
    GIVEN_ERROR,
    Method,
    grey_note,
    in_all_bands,
    uniform,
)
from thermotile.methods.emissivity.kernels.mixing import Result, from_classes
from thermotile.methods.emissivity.read_class_table import LandClass, read_classes
from thermotile.methods.thermal.bands import cover_values
from thermotile.readers.rasters import open_raster
from thermotile.scene import Scene, assume
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers, find_cover
from thermotile.steps.user_rasters import on_scene, spread_of
from thermotile.tiling import reduce_tiles
from thermotile_store import urls

_MOST_CODES = 1000


def constant(scene: Scene, bands: list[Band], value: float) -> Method:
    if len(bands) > 1:
        scene = assume(scene, grey_note("the scene", bands))
    kernel = partial(uniform, np.full(len(bands), value), 2 * GIVEN_ERROR)
    return Method("constant", scene, kernel, [scene["qa"]], {"value": value}, land_only=False)


def from_product(scene: Scene, bands: list[Band]) -> Method:
    if "reference_emissivity" not in scene:
        raise InputError(
            f"{OPTION.emissivity} product needs the producer's own layer, such as a Landsat "
            "Level-2 product's ST_EMIS, and the scene has none"
        )
    kernel = partial(_stacked, [0] * len(bands))
    return Method("product", scene, kernel, [scene["reference_emissivity"]], {}, land_only=False)


def from_raster(scene: Scene, bands: list[Band], url: str, fit: bool) -> Method:
    url = urls.normalise(url)
    numbers = _band_numbers(url, bands)
    if len(set(numbers)) < len(bands):
        lacking = [b for b, n in zip(bands[1:], numbers[1:], strict=True) if n == numbers[0]]
        scene = assume(scene, grey_note(urls.basename(url), [bands[0], *lacking]))
    read = list(dict.fromkeys(numbers))
    layers = [on_scene(scene, url, "nearest", number) for number in read]
    for spread in map(partial(spread_of, scene), layers if fit else []):
        if spread.known and not 0.5 <= spread.mean <= spread.most <= 1.0005:
            raise InputError(
                f"{urls.redact(url)} has values from {spread.least:g} to {spread.most:g} on the "
                "scene, and emissivity is a fraction up to 1; set the file's scale and nodata"
            )
        if spread.missing and not spread.known:
            raise InputError(f"{urls.redact(url)} has no value on the scene's clear pixels")
        if spread.missing or spread.least <= 0:
            note = f"Where {urls.basename(url)} has no value, the flag is `no_result`."
            scene = assume(scene, note)
    kernel = partial(_stacked, [read.index(number) for number in numbers])
    return Method("raster", scene, kernel, layers, {"file": urls.basename(url)}, land_only=False)


def _band_numbers(url: str, bands: list[Band]) -> list[int]:
    """The raster's band for each of ours: by its description, else the main band's."""
    with open_raster(url) as dataset:
        described = [(text or "").lower() for text in dataset.descriptions]
    main = bands[0].name.lower()
    if len(described) > 1 and main not in described:
        raise InputError(
            f"{urls.redact(url)} has {len(described)} bands, and none is described as "
            f"{bands[0].name}; describe them so, or give a raster of one band"
        )
    first = described.index(main) if main in described else 0
    names = [band.name.lower() for band in bands]
    return [1 + (described.index(name) if name in described else first) for name in names]


def _stacked(order: list[int], *layers: np.ndarray) -> Result:
    emissivity = np.minimum(np.stack([layers[i] for i in order]), np.float32(1))
    emissivity[:, ~(emissivity > 0).all(axis=0)] = np.nan
    return emissivity, np.full(layers[0].shape, GIVEN_ERROR, np.float32)


def by_class(scene: Scene, bands: list[Band], url: str, table: str, fit: bool) -> Method:
    classes = read_classes(table, [band.name for band in bands])
    rows = [_class_values(entry, bands, table) for entry in classes]
    if grey := [
        c.code for c in classes if np.isnan(c.emissivity).any() and not find_cover(c.cover)
    ]:
        scene = assume(scene, grey_note(f"class {_some(grey)}", bands))
    codes = [entry.code for entry in classes]
    cover = on_scene(scene, urls.normalise(url), "nearest")
    if fit:
        counts = reduce_tiles(_count_codes, _add_counts, cover, scene["qa"])
        scene = _with_unlisted_noted(scene, counts, codes, urls.basename(url), urls.basename(table))
    spreads = [_class_spread(entry) for entry in classes]
    kernel = partial(from_classes, codes=codes, values=rows, spreads=spreads)
    used = {
        "classes": urls.basename(url),
        "class_table": urls.basename(table),
        "values": dict(zip(codes[:64], rows, strict=False)),
    }
    return Method("classes", scene, kernel, [cover], used)


def _class_values(entry: LandClass, bands: list[Band], table: str) -> np.ndarray:
    main, cover = entry.emissivity[0], find_cover(entry.cover)
    if math.isfinite(main):
        implied = in_all_bands(entry.cover, main, bands)
    elif cover:
        implied = cover_values(cover, bands)
    else:
        raise InputError(
            f"{urls.redact(table)}: class {entry.code} has no emissivity, and {entry.cover!r:.60} "
            f"is none of the covers {', '.join(covers())}"
        )
    return np.where(np.isnan(entry.emissivity), implied, entry.emissivity)


def _class_spread(entry: LandClass) -> float:
    cover = find_cover(entry.cover)
    return entry.sd if math.isfinite(entry.sd) else cover.spread if cover else GIVEN_ERROR


def _count_codes(cover: np.ndarray, flags: np.ndarray) -> Counter[float | None]:
    """Land pixels by code; None stands for no code."""
    land = cover[flags & (qa.UNUSABLE | qa.WATER | qa.SNOW) == 0]
    codes, counts = np.unique(land, return_counts=True)
    keys = [None if math.isnan(code) else code for code in codes[:_MOST_CODES].tolist()]
    return Counter(dict(zip(keys, counts.tolist(), strict=False)))


def _add_counts(a: Counter[float | None], b: Counter[float | None]) -> Counter[float | None]:
    return Counter(dict((a + b).most_common(_MOST_CODES)))


def _with_unlisted_noted(
    scene: Scene, counts: Counter[float | None], codes: list[int], raster: str, table: str
) -> Scene:
    unlisted = sorted(code for code in counts if code is not None and code not in codes)
    lost = counts[None] + sum(counts[code] for code in unlisted)
    lacks = [f"{table} lacks the class {_some(unlisted)} of {raster}"] * bool(unlisted)
    lacks += [f"{raster} does not cover all land"] * bool(counts[None])
    if lost and lost == counts.total():
        raise InputError(f"no land pixel has an emissivity: {' and '.join(lacks)}")
    note = f"{lost:,} pixels have no emissivity, and the flag `no_result`: {' and '.join(lacks)}."
    return assume(scene, note) if lost else scene


def _some(codes: list[float] | list[int]) -> str:
    return ", ".join(f"{code:.8g}" for code in codes[:12]) + ", ..." * (len(codes) > 12)
