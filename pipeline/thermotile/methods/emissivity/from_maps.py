"""Emissivity from outside the scene: a land-cover map, a raster, a number, or the producer's."""

import math
from collections import Counter
from functools import partial

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.methods.emissivity.kernels.mixing import Result, from_classes
from thermotile.methods.emissivity.method import (
    GIVEN_ERROR,
    Method,
    grey_caveat,
    in_all_bands,
    uniform,
)
from thermotile.methods.emissivity.read_class_table import LandClass, read_classes
from thermotile.methods.thermal.bands import centre, cover_values
from thermotile.readers.ancillary.contents import CLASSES, EMISSIVITY
from thermotile.readers.ancillary.raster_band import RasterBand, archive_members, find_band
from thermotile.readers.rasters import open_raster
from thermotile.scene import Scene, assume
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers, find_cover
from thermotile.steps.user_rasters import on_scene, spread_of
from thermotile.tiling import reduce_tiles
from thermotile_store import urls

_MAX_CODES = 1000


def constant(scene: Scene, bands: list[Band], value: float) -> Method:
    """Prepare one emissivity for every pixel and band, water included."""
    if len(bands) > 1:
        scene = assume(scene, grey_caveat("the scene", bands))
    kernel = partial(uniform, np.full(len(bands), value), 2 * GIVEN_ERROR)
    return Method("constant", scene, kernel, [scene["qa"]], {"value": value}, land_only=False)


def from_product(scene: Scene, bands: list[Band]) -> Method:
    """Prepare the producer's own emissivity."""
    if "reference_emissivity" not in scene:
        raise InputError(
            f"{OPTION.emissivity} product needs the producer's own layer, such as a Landsat "
            "Level-2 product's ST_EMIS, and the scene has none"
        )
    kernel = partial(_stacked, [0] * len(bands))
    return Method("product", scene, kernel, [scene["reference_emissivity"]], {}, land_only=False)


def from_raster(scene: Scene, bands: list[Band], url: str, fit: bool) -> Method:
    """Prepare the emissivity of the raster at `url`. With `fit`, read it to check its values."""
    url = urls.normalise(url)
    sources = _raster_bands(url, bands)
    if lacking := [b for b, s in zip(bands[1:], sources[1:], strict=True) if s == sources[0]]:
        scene = assume(scene, grey_caveat(urls.basename(url), [bands[0], *lacking]))
    read = list(dict.fromkeys(sources))
    layers = [on_scene(scene, source, "nearest") for source in read]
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
    kernel = partial(_stacked, [read.index(source) for source in sources])
    return Method("raster", scene, kernel, layers, {"file": urls.basename(url)}, land_only=False)


def _raster_bands(url: str, bands: list[Band]) -> list[RasterBand]:
    """Find the raster's band for each thermal band by its description; else take the main one's."""
    described = []
    if archive_members(url) is None:
        with open_raster(url) as dataset:
            described = [(text or "").lower() for text in dataset.descriptions]
    found = {name: RasterBand(url, number) for number, name in enumerate(described, 1)}
    remedy = f"describe one as {bands[0].name}, or give a raster of one band"
    main = found.get(bands[0].name.lower()) or find_band(url, EMISSIVITY, remedy=remedy)
    return [found.get(band.name.lower(), main) for band in bands]


def _stacked(order: list[int], *layers: np.ndarray) -> Result:
    emissivity = np.minimum(np.stack([layers[i] for i in order]), np.float32(1))
    emissivity[:, ~(emissivity > 0).all(axis=0)] = np.nan
    return emissivity, np.full(layers[0].shape, GIVEN_ERROR, np.float32)


def by_class(scene: Scene, bands: list[Band], url: str, table: str, fit: bool) -> Method:
    """Prepare emissivity from the land-cover raster at `url` and the class table at `table`.

    With `fit`, the raster is read to check that the table has its classes.
    """
    classes = read_classes(table, [band.name for band in bands])
    rows = [_class_values(entry, bands, table) for entry in classes]
    if grey := [
        c.code for c in classes if np.isnan(c.emissivity).any() and not find_cover(c.cover)
    ]:
        scene = assume(scene, grey_caveat(f"class {_listed_codes(grey)}", bands))
    codes = [entry.code for entry in classes]
    cover = on_scene(scene, find_band(url, CLASSES), "nearest")
    if fit:
        counts = reduce_tiles(_count_codes, _add_counts, cover, scene["qa"])
        scene = _check_coverage(scene, counts, codes, urls.basename(url), urls.basename(table))
    spreads = [_class_spread(entry, bands[0]) for entry in classes]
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


def _class_spread(entry: LandClass, band: Band) -> float:
    if math.isfinite(entry.sd):
        return entry.sd
    return cover.spread_at(centre(band)) if (cover := find_cover(entry.cover)) else GIVEN_ERROR


def _count_codes(cover: np.ndarray, flags: np.ndarray) -> Counter[float | None]:
    """Count land pixels by their code. None stands for no code."""
    land = cover[flags & (qa.UNUSABLE | qa.WATER | qa.SNOW) == 0]
    codes, counts = np.unique(land, return_counts=True)
    keys = [None if math.isnan(code) else code for code in codes[:_MAX_CODES].tolist()]
    return Counter(dict(zip(keys, counts.tolist(), strict=False)))


def _add_counts(a: Counter[float | None], b: Counter[float | None]) -> Counter[float | None]:
    return Counter(dict((a + b).most_common(_MAX_CODES)))


def _check_coverage(
    scene: Scene, counts: Counter[float | None], codes: list[int], raster: str, table: str
) -> Scene:
    unlisted = sorted(code for code in counts if code is not None and code not in codes)
    lost = counts[None] + sum(counts[code] for code in unlisted)
    lacks = [f"{table} lacks the class {_listed_codes(unlisted)} of {raster}"] * bool(unlisted)
    lacks += [f"{raster} does not cover all land"] * bool(counts[None])
    if lost and lost == counts.total():
        raise InputError(f"no land pixel has an emissivity: {' and '.join(lacks)}")
    note = f"{lost:,} pixels have no emissivity, and the flag `no_result`: {' and '.join(lacks)}."
    return assume(scene, note) if lost else scene


def _listed_codes(codes: list[float] | list[int]) -> str:
    return ", ".join(f"{code:.8g}" for code in codes[:12]) + ", ..." * (len(codes) > 12)
