"""The step `atmosphere`: correct the reflective bands for the atmosphere."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.files import table_cells
from thermotile.methods.atmosphere import dark_object, radiative_transfer, report, sixs
from thermotile.methods.atmosphere.dark_object import Correction
from thermotile.methods.atmosphere.empirical_line import empirical_line, place_targets
from thermotile.methods.atmosphere.kernels import Terms
from thermotile.methods.atmosphere.options import AtmosphereOptions
from thermotile.scene import Scene, assume, bands_of, last_record, record, with_image, with_qa
from thermotile.steps.band_choice import reflective_bands
from thermotile.steps.base import Step
from thermotile.steps.before_after import preview_band, with_before_after
from thermotile.steps.conversions import can_convert, convert
from thermotile.steps.sun_geometry import with_solar_irradiance, with_sun_position
from thermotile.tiling import Out, map_tiles

_PHYSICAL = ("rayleigh", "6s")
_METHODS_OF = {
    **dict.fromkeys(("dark_percentile", "dark_reflectance", "dark_target"), ("dark-object",)),
    **dict.fromkeys(("aod", "aerosol", "profile"), ("6s",)),
    **dict.fromkeys(("elevation", "altitude"), _PHYSICAL),
    "targets": ("empirical-line",),
}
"""The methods to which each option applies."""
_MIN_REFLECTANCE = -0.01
"""A surface reflectance below this is flagged `out_of_range`."""


class Atmosphere(AtmosphereOptions, Step):
    version: ClassVar[int] = 2
    makes_image: ClassVar[bool] = True
    figures = staticmethod(report.figures)

    @field_validator("water_vapour", mode="before")
    @classmethod
    def _parse_water_vapour(cls, value: Any) -> Any:
        if value is None or not table_cells.is_number(str(value)):
            return value
        column = table_cells.parse_number(str(value))
        if not 0 <= column <= 10:
            raise ValueError(f"water vapour is 0 to 10 cm, not {column:g}; 10 kg/m2 are 1 cm")
        return column

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for option, methods in _METHODS_OF.items():
            given = getattr(self, option) != type(self).model_fields[option].default
            if given and self.method not in methods:
                raise ValueError(f"{option} is for {' and '.join(methods)}, not {self.method}")
        if self.method == "empirical-line" and self.targets is None:
            raise ValueError(
                f"the empirical line needs a table of field targets; give {OPTION.targets}"
            )
        if self.method == "6s":
            sixs.program()
        return self

    @property
    def counts_pixels(self) -> bool:  # type: ignore[override]
        """Crop only after this step, so that targets outside the box can still be used."""
        return bool(self.targets or self.dark_target)

    def plan(self, scene: Scene) -> Scene:
        scene, indexes = self._prepare(scene)
        if self.method == "regression":
            dark_object.infrared_band(scene, indexes)
        if self.dark_target:
            dark_object.target_area(scene, self.dark_target)
        if self.targets:
            place_targets(scene, self.targets)
        scene = self._correct(scene, dict.fromkeys(indexes, Terms(0.0)))
        return record(scene, self.name, method=self.method)

    def apply(self, scene: Scene) -> Scene:
        scene, indexes = self._prepare(scene)
        found = self._fit(scene, indexes)
        if not found.terms:
            raise InputError("the air absorbs every band, so none can be corrected")
        result = self._correct(scene, found.terms)
        for note in found.notes:
            result = assume(result, note)
        bands, shown = bands_of(scene), preview_band(scene, list(found.terms), "blue")
        used = {"method": self.method, "bands": [bands[i].name for i in found.terms], **found.used}
        constants = [terms for terms in found.terms.values() if isinstance(terms, Terms)]
        if constants and not self.targets:
            count = 3 if self.method in _PHYSICAL else 1
            names = ("path", "transmittance", "spherical_albedo")[:count]
            used |= dict(zip(names, zip(*constants, strict=True), strict=False))
        if self.method in _PHYSICAL:
            used |= {"elevation": self.elevation or 0.0, "altitude": self.altitude}
        details = {"shown": bands[shown].name, **found.details}
        details["wavelengths"] = [bands[i].wavelength for i in found.terms]
        used = {name: value for name, value in used.items() if value is not None}
        return record(
            with_before_after(scene, result, self.name, shown), self.name, details, **used
        )

    def _prepare(self, scene: Scene) -> tuple[Scene, list[int]]:
        """Convert to top-of-atmosphere reflectance if possible, and list the bands to correct."""
        indexes = reflective_bands(scene, "atmospheric correction")
        _refuse_corrected(scene, indexes)
        if self.method == "empirical-line":
            return scene, indexes
        if any(bands_of(scene)[i].quantity != "dn" for i in indexes):
            scene = with_solar_irradiance(with_sun_position(scene))
        if self.method not in _PHYSICAL:
            possible = [i for i in indexes if can_convert(scene, i, "toa_reflectance")]
            return convert(scene, "toa_reflectance", possible), indexes
        scene = convert(scene, "toa_reflectance", indexes)
        radiative_transfer.check_model_inputs(scene, indexes)
        if self.elevation is None:
            scene = assume(
                scene, f"The ground is assumed to be at sea level (see {OPTION.elevation})."
            )
        if not radiative_transfer.has_angles(scene) and "view_zenith" not in scene.attrs:
            scene = assume(scene, "The view is assumed to be straight down.")
        if self.method == "6s" and isinstance(self.water_vapour, str):
            text = "6S needs water vapour as one number, so the profile's own amount is used."
            scene = assume(scene, text)
        return scene, indexes

    def _fit(self, scene: Scene, indexes: list[int]) -> Correction:
        if self.targets:
            return empirical_line(scene, indexes, self.targets)
        if self.method == "dark-object":
            dark = self.dark_percentile, self.dark_reflectance, self.dark_target
            return dark_object.dark_objects(scene, indexes, *dark)
        if self.method == "regression":
            return dark_object.regression(scene, indexes)
        heights = self.elevation or 0.0, self.altitude
        if self.method == "rayleigh":
            return radiative_transfer.rayleigh(scene, indexes, *heights)
        vapour = None if isinstance(self.water_vapour, str) else self.water_vapour
        settings = radiative_transfer.SixsSettings(
            self.aod, self.aerosol, self.profile, vapour, *heights
        )
        return radiative_transfer.six_s(scene, indexes, settings)

    def _correct(self, scene: Scene, terms: Mapping[int, Terms | Callable[..., Terms]]) -> Scene:
        bands = bands_of(scene)
        surface = {i for i in terms if self.targets or bands[i].quantity == "toa_reflectance"}
        for index in surface:
            bands[index] = replace(bands[index], quantity="surface_reflectance", unit="")
        angles = radiative_transfer.ANGLES if any(map(callable, terms.values())) else ()
        inputs = (scene[name] for name in ("image", "qa", *angles))
        out = [Out(np.float32, len(bands)), Out(np.uint16)]
        image, flags = map_tiles(partial(_correct_block, terms, surface), *inputs, out=out)
        return with_qa(with_image(scene, image, bands), flags)


def _refuse_corrected(scene: Scene, indexes: list[int]) -> None:
    bands = bands_of(scene)
    if earlier := last_record(scene, Atmosphere.name):
        how = f"by {earlier['method']}"
    elif any(bands[index].quantity == "surface_reflectance" for index in indexes):
        how = "it holds surface reflectance, as Level-2 products do"
    else:
        return
    raise InputError(
        f"the scene is already corrected for the atmosphere ({how}); leave out "
        f"{OPTION.atmosphere}, or start from the Level-1 product"
    )


def _correct_block(
    terms: Mapping[int, Terms | Callable[..., Terms]],
    reflectances: set[int],
    image: np.ndarray,
    flags: np.ndarray,
    *angles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    image, out_of_range = image.copy(), np.zeros(flags.shape, bool)
    if angles:
        out_of_range = ~radiative_transfer.within_model_range(*angles[:2]) | np.isnan(angles[2])
        angles = tuple(np.where(out_of_range, np.float32(np.nan), angle) for angle in angles)
    for index, known in terms.items():
        image[index] = (known(*angles) if callable(known) else known).surface(image[index])
        if index in reflectances:
            out_of_range |= image[index] < _MIN_REFLECTANCE
    return image, flags | (out_of_range & (flags & qa.FILL == 0)) * np.uint16(qa.OUT_OF_RANGE)
