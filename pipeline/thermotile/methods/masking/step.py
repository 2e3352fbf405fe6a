"""Flag cloud, shadow, snow and water, from the user's files, the product's QA band, or tests."""

from functools import partial
from typing import Any, ClassVar

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.methods.masking.bands import (
    find_inputs,
    is_finished_temperature,
    with_temperature_band,
)
from thermotile.methods.masking.coarse_tests import coarse_tests, is_coarse
from thermotile.methods.masking.distance import CLOUD_DISTANCE, with_distances
from thermotile.methods.masking.fine_tests import fine_tests
from thermotile.methods.masking.geometry import is_night, pixel_size
from thermotile.methods.masking.kernels.regions import widen
from thermotile.methods.masking.options import WORDS, MaskOptions
from thermotile.methods.masking.plan import BITS, Found, Request, Tests, bits_of
from thermotile.readers.ancillary.at_points import PolygonsAt, is_vector
from thermotile.readers.ancillary.contents import CLOUD_MASK, WATER_MASK
from thermotile.readers.ancillary.on_grid import polygons_on_grid
from thermotile.readers.ancillary.raster_band import find_band
from thermotile.readers.assemble import image_reader
from thermotile.scene import (
    Scene,
    assume,
    bands_of,
    grid_of,
    last_record,
    record,
    tile_of,
    with_layer,
    with_qa,
)
from thermotile.steps.base import FittingStep
from thermotile.steps.output_grid import is_swath
from thermotile.steps.user_rasters import on_scene
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls


class Mask(MaskOptions, FittingStep):
    makes: ClassVar[tuple[str, ...]] = (CLOUD_DISTANCE.name,)
    version: ClassVar[int] = 4
    stored_is_input: ClassVar[bool] = True

    def wants(self) -> set[str]:
        return {"none": set(), "tests": {"cirrus"}}.get(self.cloud_mask, {"cirrus_without_qa"})

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        choices = dict.fromkeys(("cloud", "shadow"), self.cloud_mask)
        choices |= {"snow": "auto", "water": self.water_mask}
        dropped = {kind for kind, choice in choices.items() if choice in ("tests", "none")}
        kept = set(scene.attrs.get("masks", ())) - dropped
        wanted = {kind for kind, choice in choices.items() if choice != "none"} - kept
        files = {kind: choices[kind] for kind in ("cloud", "water") if choices[kind] not in WORDS}
        given = {kind: _given_mask(scene, kind, url) for kind, url in files.items()}

        extends = "cloud" in kept and self._extends_product_cloud(scene)
        request = Request(kept, wanted, extends, self.cloud_mask == "tests")
        tests, bands = _plan_tests(scene, request)

        sources = dict.fromkeys(BITS, "none") | dict.fromkeys(kept, "product")
        sources |= dict.fromkeys(tests.finds, "tests")
        sources |= {kind: urls.basename(url) for kind, url in files.items()}
        found = Found(_map(request.trusted, scene["qa"].data))
        used: dict[str, Any] = {}
        if tests.run:
            found = tests.run() if fit else found
            used = {"bands": bands} | found.used
        size = pixel_size(scene, fit) if sources["cloud"] != "none" else None
        replaced = bits_of(dropped | files.keys())
        replaced |= qa.POSSIBLE_CLOUD if replaced & qa.CLOUD else 0
        scene = self._with_masks(scene, found, given, replaced, tests.finds, size, fit)

        scene = scene.assign_attrs(masks=[kind for kind in BITS if sources[kind] != "none"])
        untested = wanted - tests.finds - files.keys()
        caveats = _caveats(scene, tests, kept, tests.finds - files.keys(), untested)
        for sentence in (*caveats, *(() if "cloud" in files else found.caveats)):
            scene = assume(scene, sentence)
        return record(scene, self.name, None, **sources, **used, cloud_buffer=self.cloud_buffer)

    def _extends_product_cloud(self, scene: Scene) -> bool:
        """Tell whether medium confidence and cold pixels are to be added to the product's cloud."""
        if last_record(scene, self.name):  # a stored result would lose more pixels at each run
            return False
        if self.cloud_confidence == "auto":
            return not is_finished_temperature(scene)
        return self.cloud_confidence == "medium"

    def _with_masks(
        self,
        scene: Scene,
        found: Found,
        given: dict[str, da.Array],
        replaced: int,
        tested: set[str],
        size: tuple[float, float] | None,
        fit: bool,
    ) -> Scene:
        """Apply the user's files and buffer, and put the masks and the distance in the scene."""
        masks, shadow = found.masks, found.shadow
        if "cloud" in given:
            tested_shadow = qa.SHADOW if "shadow" in tested else 0
            masks = _map(partial(_with_file, qa.CLOUD, tested_shadow), masks, given["cloud"])
            if shadow is not None:
                shadow = _map(_outside_file, shadow, given["cloud"])
        if tested & {"snow", "water"}:
            masks = _map(partial(_visible_surface, bits_of(tested & {"snow", "water"})), masks)
        if "water" in given:
            masks = _map(partial(_with_file, qa.WATER, 0), masks, given["water"])
        if self.cloud_buffer:
            masks = _map(partial(_buffered, self.cloud_buffer), masks, halo=self.cloud_buffer)

        own = scene["qa"] if found.flags is None else found.flags
        (flags,) = map_tiles(partial(_merged, replaced), own, masks, out=[Out(np.uint16)])
        shade = partial(_with_shadow, bits_of(tested & {"snow", "water"} - given.keys()))
        # The flags are computed now, with the distances. If steps have changed the image, shadow
        # waits for a later pass, which computes that image anyway.
        if shadow is not None and image_reader(scene):
            (flags,), shadow = map_tiles(shade, flags, shadow, out=[Out(np.uint16)]), None
        scene = scene.drop_vars(CLOUD_DISTANCE.name, errors="ignore")
        if size:
            flags, distance = with_distances(flags, size) if fit else (flags, flags.astype("f4"))
            scene = with_layer(scene, CLOUD_DISTANCE, distance)
        if shadow is not None:
            (flags,) = map_tiles(shade, flags, shadow, out=[Out(np.uint16)])
        return with_qa(scene, flags)


def _plan_tests(scene: Scene, request: Request) -> tuple[Tests, dict[str, str]]:
    """Choose the tests that suit the scene. Also gives the names of their bands, by role."""
    scene = with_temperature_band(scene)
    inputs = find_inputs(scene)
    if "cloud" not in request.wanted:  # a run does not read this band then, and must give the same
        inputs.pop("cirrus", None)
    plan = coarse_tests if is_coarse(scene, inputs) else fine_tests
    return plan(scene, inputs, request), {role: x.band.name for role, x in inputs.items()}


def _caveats(
    scene: Scene, tests: Tests, kept: set[str], tested: set[str], untested: set[str]
) -> list[str]:
    sentences = []
    if tested:
        caveat = f"; {tests.cloud_caveat}" if "cloud" in tested and tests.cloud_caveat else ""
        sentences.append(f"Threshold tests, not a QA band, flagged {_listed(tested)}{caveat}.")
    if "cloud" in kept and scene.attrs.get("sensor", "").startswith("landsat") and is_night(scene):
        sentences.append("Landsat's QA band needs daylight, so low and thin cloud is missed.")
    if untested := untested & {"cloud", "water"}:
        bands = bands_of(scene)
        if bands and all(band.quantity == "dn" for band in bands):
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


def _given_mask(scene: Scene, kind: str, url: str) -> da.Array:
    """Read the user's mask at each pixel: 0 for no, NaN for unknown, anything else for yes."""
    url = urls.normalise(url)
    if not urls.exists(url):
        raise InputError(f"the mask {urls.redact(url)} does not exist")
    if not is_vector(url):
        return on_scene(
            scene, find_band(url, CLOUD_MASK if kind == "cloud" else WATER_MASK), "nearest"
        )
    if is_swath(scene):
        return map_tiles(PolygonsAt(url), scene["latitude"], scene["longitude"], out=[Out(bool)])[0]
    return polygons_on_grid(url, grid_of(scene), tile_of(scene))


def _map(kernel: Any, *inputs: Any, halo: int = 0) -> da.Array:
    return map_tiles(kernel, *inputs, out=[Out(np.uint8)], halo=halo)[0]


def _with_file(bit: int, overruled: int, masks: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Take `bit` from a file wherever the file has a value, and clear `overruled` there."""
    decided = masks & ~np.uint8(bit | overruled) | (given != 0) * np.uint8(bit)
    return np.where(np.isnan(given) | (masks & qa.FILL != 0), masks, decided)


def _outside_file(shadow: np.ndarray, given: np.ndarray) -> np.ndarray:
    return shadow & np.isnan(given)


def _visible_surface(bits: int, masks: np.ndarray) -> np.ndarray:
    """Clear the tests' snow and water under cloud and shadow, where they cannot be trusted."""
    return masks & ~((masks & (qa.CLOUD | qa.SHADOW) != 0) * np.uint8(bits))


def _buffered(pixels: int, masks: np.ndarray) -> np.ndarray:
    near = widen(masks & qa.CLOUD != 0, pixels) & (masks & qa.FILL == 0)
    return masks | near * np.uint8(qa.CLOUD)


def _with_shadow(surface: int, flags: np.ndarray, shadow: np.ndarray) -> np.ndarray:
    shaded = shadow.astype(bool, copy=False) & (flags & (qa.FILL | qa.CLOUD) == 0)
    return flags & ~(shaded * np.uint16(surface)) | shaded * np.uint16(qa.SHADOW)


def _merged(replaced: int, flags: np.ndarray, masks: np.ndarray) -> np.ndarray:
    return flags & ~np.uint16(replaced) | masks
