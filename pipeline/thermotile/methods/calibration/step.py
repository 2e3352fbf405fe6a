"""The step `calibrate`: convert bands to radiance, reflectance or brightness temperature."""

from typing import ClassVar

from thermotile.errors import NotApplicableError
from thermotile.methods.calibration.options import CalibrateOptions
from thermotile.scene import Scene, assume, bands_of, record
from thermotile.sensors.bands import Band, Quantity
from thermotile.steps.band_choice import require_image
from thermotile.steps.base import Step
from thermotile.steps.conversions import conversion, convert
from thermotile.steps.sun_geometry import with_solar_irradiance, with_sun_position


class Calibrate(CalibrateOptions, Step):
    makes_image: ClassVar[bool] = True

    def apply(self, scene: Scene) -> Scene:
        require_image(scene, "calibration")
        wanted = {
            i: q for i, band in enumerate(bands_of(scene)) if (q := self._target_quantity(band))
        }
        if not wanted:
            kind = "thermal" if self.to == "brightness-temperature" else "reflective"
            raise NotApplicableError(f"the scene has no {kind} band to convert to {self.to}")
        bands = bands_of(scene)
        if any(
            {bands[i].quantity, q} == {"radiance", "toa_reflectance"} for i, q in wanted.items()
        ):
            scene = with_solar_irradiance(with_sun_position(scene))
        errors = _conversion_errors(scene, wanted)
        if errors:
            first = next(iter(errors.values()))
            if self.to != "auto" or all(band.quantity == "dn" for band in bands):
                raise first
            scene = assume(scene, f"{len(errors)} bands were not converted: {first}.")
        for quantity in dict.fromkeys(wanted.values()):
            chosen = [i for i, q in wanted.items() if q == quantity and i not in errors]
            scene = convert(scene, quantity, chosen)
        units = {band.quantity: band.unit for band in bands_of(scene)}
        return record(scene, self.name, to=self.to, units=units)

    def _target_quantity(self, band: Band) -> Quantity | None:
        """Choose the quantity to convert a band to, or None to leave it unchanged."""
        if self.to == "radiance":
            return "radiance"
        if band.is_thermal:
            return None if self.to == "reflectance" else "brightness_temperature"
        if self.to == "brightness-temperature":
            return None
        return band.quantity if band.quantity == "surface_reflectance" else "toa_reflectance"


def _conversion_errors(scene: Scene, wanted: dict[int, Quantity]) -> dict[int, NotApplicableError]:
    """Collect the reason for each band that cannot be converted, by its index."""
    bands, errors = bands_of(scene), {}
    for index, quantity in wanted.items():
        try:
            conversion(scene, bands[index], quantity)
        except NotApplicableError as error:
            errors[index] = error
    return errors
