"""Flag cloud, snow and water: from the user's files, the product's QA, or threshold tests."""

from functools import partial
from typing import Any, ClassVar

import dask.array as da
import numpy as np
from scipy import ndimage

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.methods.masking.distance import CLOUD_DISTANCE, distance_to
from thermotile.methods.masking.geometry import pixel_size
from thermotile.methods.masking.kernels import fine_resolution
from thermotile.methods.masking.options import WORDS, MaskOptions
from thermotile.methods.masking.thresholds import Tests, threshold_tests
from thermotile.readers.ancillary.at_points import PolygonsAt, is_vector
from thermotile.readers.ancillary.on_grid import polygons_on_grid
from thermotile.scene import Scene, assume, bands_of, grid_of, record, tile_of, with_layer, with_qa
from thermotile.steps.base import FittingStep
from thermotile.steps.output_grid import is_swath
from thermotile.steps.user_rasters import on_scene
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

_BITS = {"cloud": qa.CLOUD, "shadow": qa.SHADOW, "snow": qa.SNOW, "water": qa.WATER}


class Mask(MaskOptions, FittingStep):
    makes: ClassVar[tuple[str, ...]] = (CLOUD_DISTANCE.name,)
    version: ClassVar[int] = 2
    stored_is_input: ClassVar[bool] = True

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        choices = {"cloud": self.cloud_mask, "snow": "auto", "water": self.water_mask}
        dropped = {kind for kind, choice in choices.items() if choice in ("tests", "none")}
        dropped |= {"shadow"} if self.cloud_mask == "none" else set()
        kept = set(scene.attrs.get("masks", ())) - dropped
        files = {kind: choice for kind, choice in choices.items() if choice not in WORDS}
        wanted = {kind for kind, choice in choices.items() if choice != "none"} - kept
        tests = Tests(None, frozenset())
        if wanted:
            tests = threshold_tests(scene, "cloud" in wanted, self.cloud_mask == "tests", fit)
        tested = wanted & tests.finds

        flags = scene["qa"].data
        if dropped:
            flags = _map(partial(_without, sum(_BITS[kind] for kind in dropped)), flags)
        if tested:
            flags = _map(partial(_with_classes, tested), flags, tests.classes)
        for kind, url in files.items():
            flags = _map(partial(_with_file, _BITS[kind]), flags, _given_mask(scene, url))
        if self.cloud_buffer:
            flags = _map(partial(_widened, self.cloud_buffer), flags, halo=self.cloud_buffer)

        sources = dict.fromkeys(_BITS, "none") | dict.fromkeys(kept, "product")
        sources |= dict.fromkeys(tested, "tests") | {k: urls.basename(u) for k, u in files.items()}
        scene = with_qa(scene, flags).assign_attrs(masks=[k for k in _BITS if sources[k] != "none"])
        scene = scene.drop_vars(CLOUD_DISTANCE.name, errors="ignore")
        if sources["cloud"] != "none" and (size := pixel_size(scene, fit)):
            cloud = flags & qa.CLOUD > 0
            metres = distance_to(cloud, size) if fit else cloud
            (metres,) = map_tiles(_where_measured, metres, flags, out=[Out()])
            scene = with_layer(scene, CLOUD_DISTANCE, metres)
        for sentence in _assumptions(
            scene, tests, tested - files.keys(), wanted - tested - {*files}
        ):
            scene = assume(scene, sentence)
        used = (tests.used if tested else {}) | {"cloud_buffer": self.cloud_buffer}
        return record(scene, self.name, None, **sources, **used)


def _assumptions(scene: Scene, tests: Tests, tested: set[str], untested: set[str]) -> list[str]:
    sentences = []
    if tested:
        caveat = f"; {tests.cloud_caveat}" if "cloud" in tested else ""
        sentences.append(f"Threshold tests, not a QA band, flagged {_listed(tested)}{caveat}.")
    if untested := untested - {"snow"}:
        if all(band.quantity == "dn" for band in bands_of(scene)):
            reason = "the bands are not calibrated"
        else:
            needs = {"cloud": "a thermal band", "water": "red and near infrared by day"}
            reason = "the tests need " + ", and ".join(needs[kind] for kind in sorted(untested))
        options = " or ".join(OPTION[f"{kind}_mask"] for kind in sorted(untested))
        sentences.append(f"No {_listed(untested, 'or')} is flagged, as {reason}; give {options}.")
    return sentences


def _listed(kinds: set[str], word: str = "and") -> str:
    *others, last = sorted(kinds)
    return f"{', '.join(others)} {word} {last}" if others else last


def _given_mask(scene: Scene, url: str) -> da.Array:
    """The user's mask at each pixel: 0 for no, NaN for unknown, anything else for yes."""
    url = urls.normalise(url)
    if not urls.exists(url):
        raise InputError(f"the mask {urls.redact(url)} does not exist")
    if not is_vector(url):
        return on_scene(scene, url, "nearest")
    if is_swath(scene):
        return map_tiles(PolygonsAt(url), scene["latitude"], scene["longitude"], out=[Out(bool)])[0]
    return polygons_on_grid(url, grid_of(scene), tile_of(scene))


def _map(kernel: Any, *inputs: Any, halo: int = 0) -> da.Array:
    return map_tiles(kernel, *inputs, out=[Out(np.uint16)], halo=halo)[0]


def _without(bits: int, flags: np.ndarray) -> np.ndarray:
    return flags & ~np.uint16(bits)


def _with_classes(kinds: set[str], flags: np.ndarray, classes: np.ndarray) -> np.ndarray:
    found = classes[0 if "cloud" in kinds else 1]
    codes = {
        "cloud": fine_resolution.CLOUD,
        "snow": fine_resolution.SNOW,
        "water": fine_resolution.WATER,
    }
    seen = flags & (qa.FILL | qa.CLOUD | qa.SHADOW) == 0
    for kind in kinds:
        allowed = flags & qa.FILL == 0 if kind == "cloud" else seen
        flags = flags | ((found == codes[kind]) & allowed) * np.uint16(_BITS[kind])
    return flags


def _with_file(bit: int, flags: np.ndarray, given: np.ndarray) -> np.ndarray:
    decided = _without(bit, flags) | (given != 0) * np.uint16(bit)
    return np.where(np.isnan(given) | (flags & qa.FILL != 0), flags, decided)


def _widened(pixels: int, flags: np.ndarray) -> np.ndarray:
    near = ndimage.maximum_filter(flags & qa.CLOUD, 2 * pixels + 1, mode="constant")
    return np.where(flags & qa.FILL, flags, flags | near)


def _where_measured(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.where(flags & qa.FILL, np.float32(np.nan), values)
