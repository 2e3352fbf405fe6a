"""The step `calibrate`: bands as radiance, reflectance or brightness temperature."""

from typing import ClassVar

from thermotile.errors import NotApplicableError
from thermotile.methods.calibration.options import CalibrateOptions
from thermotile.scene import Scene, assume, bands_of, record
from thermotile.sensors.bands import Band, Quantity
from thermotile.steps.band_checks import require_image
from thermotile.steps.base import Step
from thermotile.steps.conversions import conversion, convert
from thermotile.steps.sun_geometry import with_solar_irradiance, with_sun_position


class Calibrate(CalibrateOptions, Step):
    makes_image: ClassVar[bool] = True

    def apply(self, scene: Scene) -> Scene:
        require_image(scene, "calibration")
        wanted = {i: q for i, band in enumerate(bands_of(scene)) if (q := self._quantity(band))}
        if not wanted:
            kind = "thermal" if self.to == "brightness-temperature" else "reflective"
            raise NotApplicableError(f"the scene has no {kind} band to give {self.to}")
        bands = bands_of(scene)
        if any(
            {bands[i].quantity, q} == {"radiance", "toa_reflectance"} for i, q in wanted.items()
        ):
            scene = with_solar_irradiance(with_sun_position(scene))
        refusals = _refusals(scene, wanted)
        if refusals:
            first = next(iter(refusals.values()))
            if self.to != "auto" or all(band.quantity == "dn" for band in bands):
                raise first
            scene = assume(scene, f"{len(refusals)} bands are left as they were read: {first}.")
        for quantity in dict.fromkeys(wanted.values()):
            chosen = [i for i, q in wanted.items() if q == quantity and i not in refusals]
            scene = convert(scene, quantity, chosen)
        units = {band.quantity: band.unit for band in bands_of(scene)}
        return record(scene, self.name, to=self.to, units=units)

    def _quantity(self, band: Band) -> Quantity | None:
        if self.to == "radiance":
            return "radiance"
        if band.is_thermal:
            return None if self.to == "reflectance" else "brightness_temperature"
        if self.to == "brightness-temperature":
            return None
        return band.quantity if band.quantity == "surface_reflectance" else "toa_reflectance"


def _refusals(scene: Scene, wanted: dict[int, Quantity]) -> dict[int, NotApplicableError]:
    bands, refusals = bands_of(scene), {}
    for index, quantity in wanted.items():
        try:
            conversion(scene, bands[index], quantity)
        except NotApplicableError as error:
            refusals[index] = error
    return refusals
