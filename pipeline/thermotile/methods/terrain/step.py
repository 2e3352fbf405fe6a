"""The step `terrain`: bring slopes to the brightness that they would have if they were flat."""

import math
from functools import partial
from typing import Any, ClassVar

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.methods.terrain import report
from thermotile.methods.terrain.illumination import (
    find_heights,
    height_unit,
    illumination,
    sun_angles,
)
from thermotile.methods.terrain.kernels import (
    MAX_FACTOR,
    Response,
    correlation,
    fit_c,
    fit_minnaert,
)
from thermotile.methods.terrain.options import TerrainOptions
from thermotile.scene import (
    Layer,
    Scene,
    assume,
    bands_of,
    last_record,
    record,
    with_image,
    with_layer,
    with_qa,
)
from thermotile.steps.band_choice import bands_are, reflective_bands
from thermotile.steps.base import Step
from thermotile.steps.before_after import preview_band, with_before_after
from thermotile.steps.pixel_sample import scatter
from thermotile.steps.sun_geometry import with_sun_position
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

ILLUMINATION = Layer("illumination", "Cosine of the sun's angle to the ground", use="support")

_SAMPLE = 2**19


class Terrain(TerrainOptions, Step):
    version: ClassVar[int] = 2
    makes_image: ClassVar[bool] = True
    figures = staticmethod(report.figures)

    def plan(self, scene: Scene) -> Scene:
        scene, _, used = self._prepared(scene)
        return record(scene, self.name, **used)

    def apply(self, scene: Scene) -> Scene:
        scene, cosine, used = self._prepared(scene)
        indexes, bands = reflective_bands(scene, "terrain correction"), bands_of(scene)
        flat = math.cos(math.radians(used["sun_zenith"]))
        scene, values, lit = self._sample(scene, cosine, flat)
        responses = {i: self._response(*_pairs(values[i], lit)) for i in indexes}
        fitted = {i: response for i, response in responses.items() if response}
        if left := [bands[i].name for i in indexes if i not in fitted]:
            text = "no brighter on slopes that face the sun, so not corrected for terrain"
            scene = assume(scene, f"{bands_are(left)} {text}.")

        if limited := _limited_share(fitted, lit, flat):
            scene = assume(
                scene,
                f"On {limited:.1%} of the lit slopes the sun is so low that the terrain correction "
                f"is limited to a factor of {MAX_FACTOR:g}; they are flagged out_of_range.",
            )

        out = [Out(np.float32, len(bands)), Out(np.uint16)]
        inputs = scene["image"], scene["qa"], cosine
        image, flags = map_tiles(partial(_corrected, fitted, flat), *inputs, out=out)
        shown = preview_band(scene, indexes, "nir")
        result = with_before_after(
            scene, with_qa(with_image(scene, image), flags), self.name, shown
        )
        result = with_layer(result, ILLUMINATION, cosine)
        after = {i: values[i] * fitted.get(i, Response(k=0)).factor(lit, flat) for i in indexes}
        used |= {"bands": [bands[i].name for i in indexes], **self._constants(responses)}
        used["correlation_before"] = [_rounded_correlation(values[i], lit) for i in indexes]
        used["correlation_after"] = [_rounded_correlation(after[i], lit) for i in indexes]
        details = {"shown": bands[shown].name, "curves": _curves(lit, values[shown], after[shown])}
        return record(result, self.name, details, **used)

    def _prepared(self, scene: Scene) -> tuple[Scene, da.Array, dict[str, Any]]:
        reflective_bands(scene, "terrain correction")
        if earlier := last_record(scene, self.name):
            raise InputError(
                f"the scene is already corrected for terrain (method {earlier['method']}); start "
                "from the uncorrected scene"
            )
        scene, dem = with_sun_position(scene), urls.normalise(self.dem)
        heights = find_heights(dem)
        stated = self.dem_unit or height_unit(heights)
        unit = stated or "m"
        cosine = illumination(scene, heights, unit)
        if not stated:
            scene = assume(
                scene, f"The DEM states no unit: metres are assumed (see {OPTION.dem_unit})."
            )
        zenith, azimuth = sun_angles(scene)
        used = {"method": self.method, "dem": urls.basename(dem), "dem_unit": unit}
        return scene, cosine, used | {"sun_zenith": zenith, "sun_azimuth": azimuth}

    def _sample(
        self, scene: Scene, cosine: da.Array, flat: float
    ) -> tuple[Scene, np.ndarray, np.ndarray]:
        """Sample the (band, pixel) values and the illumination of clear, lit, sloping ground."""
        sample = scatter(scene, _SAMPLE, [cosine], qa.UNUSABLE | qa.WATER)
        (lit,) = sample.layers
        if lit.size and np.isnan(lit).all():
            raise InputError(
                f"{urls.redact(self.dem)} has no heights under the scene, in the range of -500 to "
                "9,000 m; check its unit and its nodata value"
            )
        if (voids := np.isnan(lit).sum() / max(lit.size, 1)) > 0.001:
            text = "those pixels are not corrected for terrain, and are flagged no_result"
            scene = assume(scene, f"The DEM lacks {voids:.1%} of the scene: {text}.")
        # Unflagged seas and lakes are exactly level, and would pull the line down.
        sloping = (lit > 0) & (np.abs(lit - flat) > 1e-5)
        return scene, sample.values[:, sloping], lit[sloping]

    def _response(self, values: np.ndarray, cosine: np.ndarray) -> Response | None:
        if self.method == "cosine":
            return Response()
        return (fit_c if self.method == "c" else fit_minnaert)(values, cosine)

    def _constants(self, responses: dict[int, Response | None]) -> dict[str, Any]:
        name = {"c": "c", "minnaert": "k"}.get(self.method)
        return {name: [r and getattr(r, name) for r in responses.values()]} if name else {}


def _limited_share(responses: dict[int, Response], cosine: np.ndarray, flat: float) -> float:
    """Compute the share of slopes at the limit of the factor, to a tenth of a percent."""
    counts = ((r.factor(cosine, flat) >= MAX_FACTOR).sum() for r in set(responses.values()))
    return round(max(counts, default=0) / max(cosine.size, 1), 3)


def _pairs(values: np.ndarray, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(values)
    return values[known], cosine[known]


def _rounded_correlation(values: np.ndarray, cosine: np.ndarray) -> float:
    return round(correlation(*_pairs(values, cosine)), 4)


def _curves(cosine: np.ndarray, *values: np.ndarray) -> list[list[float]]:
    """Average the illumination and the values in up to 24 classes of illumination."""
    known = np.flatnonzero(np.isfinite(values[0]))
    classes = np.array_split(known[np.argsort(cosine[known], kind="stable")], 24)
    return [[row[part].mean() for part in classes if part.size] for row in (cosine, *values)]


def _corrected(
    responses: dict[int, Response],
    flat: float,
    image: np.ndarray,
    flags: np.ndarray,
    cosine: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    image, extreme = image.copy(), np.zeros(flags.shape, bool)
    for index, response in responses.items():
        factor = response.factor(cosine, flat)
        image[index] *= factor
        extreme |= factor >= MAX_FACTOR
    raised = (cosine <= 0) * np.uint16(qa.UNLIT) | np.isnan(cosine) * np.uint16(qa.NO_RESULT)
    raised |= extreme * np.uint16(qa.OUT_OF_RANGE)
    return image, flags | raised * (flags & qa.FILL == 0)
