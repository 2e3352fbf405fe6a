"""The calibration of each Landsat band and Level-2 layer."""

import math
from dataclasses import dataclass, field, replace

from thermotile.errors import OPTION, InputError
from thermotile.kernels.radiometry import earth_sun_distance
from thermotile.readers import layers
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.product import Channel, Raster
from thermotile.readers.stored_bands import StoredBand, holding_counts
from thermotile.readers.user_metadata import DARK_BELOW_DEGREES
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import Sensor

_EXTRA_ROLES = ("coastal", "cirrus", "pan", "tir")
_LEVEL2_FILL = -9999
_RADIANCE_STEP = 0.001
ATMOSPHERE = {
    "ST_ATRAN": (layers.TRANSMITTANCE, 0.0001),
    "ST_URAD": (layers.UPWELLING, _RADIANCE_STEP),
    "ST_DRAD": (layers.DOWNWELLING, _RADIANCE_STEP),
}
_REFERENCES = {
    "ST_EMIS": (layers.REFERENCE_EMISSIVITY, 0.0001),
    "ST_QA": (layers.REFERENCE_LST_UNCERTAINTY, 0.01),
}


@dataclass
class Calibration:
    """Makes a product's rasters, and collects what it had to assume."""

    mtl: Mtl
    sensor: Sensor
    sun_elevation: float | None
    notes: list[str] = field(default_factory=list)

    def level1(self, name: str, stored: StoredBand) -> Raster:
        number = name[1:]
        band = self._band(name)
        gain, offset = radiance = self._line("RADIANCE", number)
        if band.is_thermal:
            band = replace(band, quantity="radiance", unit="")
        elif self.sun_elevation is None:
            raise InputError(f"{self.mtl.origin} lacks SUN_ELEVATION; give {OPTION.sun_elevation}")
        elif self.sun_elevation < DARK_BELOW_DEGREES:
            band = replace(band, quantity="radiance", unit="", usable=False)
        else:
            band = replace(band, quantity="toa_reflectance")
            sine = math.sin(math.radians(self.sun_elevation))
            gain, offset = (value / sine for value in self._reflectance(band, radiance))
        saturation = self.mtl.number(f"QUANTIZE_CAL_MAX_BAND_{number}") or math.nan
        if stored.dtype in ("uint8", "int8") and saturation > 255:
            raise InputError(
                f"{self.mtl.origin} gives {name} counts to {saturation:.0f}, but its file is "
                "8-bit, as a stretched picture would be; use the original file"
            )
        return _image(stored, Channel(band, gain, offset, stored.fill(0), saturation))

    def surface_reflectance(self, name: str, stored: StoredBand) -> Raster:
        band = replace(self._band(name), quantity="surface_reflectance")
        return _image(stored, Channel(band, *self._line("REFLECTANCE", name[1:]), stored.fill(0)))

    def thermal_radiance(self, name: str, stored: StoredBand) -> Raster:
        band = replace(self._band(name), quantity="radiance", unit="")
        return _image(stored, Channel(band, _RADIANCE_STEP, 0, stored.fill(_LEVEL2_FILL)))

    def layer(self, key: str, stored: StoredBand) -> Raster:
        if key.startswith("ST_B"):
            layer, line, fill = layers.REFERENCE_LST, self._line("TEMPERATURE", key), 0
        else:
            layer, step = (ATMOSPHERE | _REFERENCES)[key]
            line, fill = (step, 0.0), _LEVEL2_FILL
        channel = Channel(Band(key), *line, stored.fill(fill))
        return stored.raster(key, channel, target=layer, extra=key not in ATMOSPHERE)

    def _band(self, name: str) -> Band:
        """The sensor's band, with the constants that the MTL states or implies."""
        band = self.sensor.band(name, "dn", earth_sun_distance(self.mtl.time))
        source, number = self.mtl.source(), name[1:]
        if band.is_thermal:
            if not source.text(f"K1_CONSTANT_BAND_{number}"):
                return band
            k1 = source.required(f"K1_CONSTANT_BAND_{number}", band.k1 / 1.2, band.k1 * 1.2)
            k2 = source.required(f"K2_CONSTANT_BAND_{number}", band.k2 / 1.2, band.k2 * 1.2)
            return replace(band, k1=k1, k2=k2)
        radiance, reflectance = (source.line(kind, number) for kind in ("RADIANCE", "REFLECTANCE"))
        if radiance and reflectance:
            return replace(band, solar_irradiance=math.pi * radiance[0] / reflectance[0])
        return band

    def _line(self, quantity: str, number: str) -> tuple[float, float]:
        line = self.mtl.line(quantity, number)
        if line is None:
            raise InputError(
                f"{self.mtl.origin} lacks {quantity}_MULT_BAND_{number}, so the gain of band "
                f"{number} is unknown; get the product's own MTL again"
            )
        self.notes += filter(None, [self.mtl.disagreement(quantity, number)])
        return line

    def _reflectance(self, band: Band, radiance: tuple[float, float]) -> tuple[float, float]:
        if self.mtl.line("REFLECTANCE", band.name[1:]) or math.isnan(band.solar_irradiance):
            return self._line("REFLECTANCE", band.name[1:])
        self.notes.append(
            "The MTL has no reflectance gains, so the sensor's published solar irradiance was used."
        )
        factor = math.pi / band.solar_irradiance
        return radiance[0] * factor, radiance[1] * factor


def _image(stored: StoredBand, channel: Channel) -> Raster:
    role = channel.band.role
    target = "pan" if role == "pan" else "image"
    raster = stored.raster(channel.band.name, channel, target=target, extra=role in _EXTRA_ROLES)
    return holding_counts(raster, stored.url)
