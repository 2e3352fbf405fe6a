"""Whether a spectrum is vegetation, high albedo, low albedo or soil.

Clusters always come out, whatever the scene holds, so each must earn its name. High albedo has the
strictest test: its emissivity is far the lowest, and haze, cloud and snow are bright too.
"""

from typing import NamedTuple


class Look(NamedTuple):
    """Surface reflectances. A band that the sensor lacks is NaN, and fails no test."""

    green: float
    red: float
    nir: float
    swir1: float
    chill: float
    """K by which the brightness temperature is under that of the scene's usual clear pixel."""

    @property
    def ndvi(self) -> float:
        red, nir = max(self.red, 0.005), max(self.nir, 0.005)
        return (nir - red) / (nir + red)

    @property
    def brightness(self) -> float:
        return (self.red + self.nir) / 2


def cover_of(look: Look) -> str | None:
    """The one cover whose test the spectrum passes, if any."""
    green, red, nir, swir1, chill = look
    if min(red, nir) < -0.03 or max(red, nir) > 1:
        return None
    if look.ndvi >= 0.65 and nir >= 0.2 and not (green > 0.16 or swir1 > 0.85 * nir):
        return "vegetation"
    if look.brightness <= 0.13 and nir - red <= 0.05 and look.ndvi > -0.3 and not green > 0.15:
        return None if swir1 > 0.25 else "low_albedo"
    cloudy, snowy = chill > 6, swir1 < 0.65 * red
    if cloudy or snowy:
        return None
    reddish = red > 1.13 * green and nir > 1.25 * green and not swir1 < nir
    if reddish and red >= 0.12 and 0 <= look.ndvi <= 0.3:
        return "soil"
    if red >= 0.3 and abs(look.ndvi) <= 0.1 and 0.85 * green <= red <= 1.13 * green:
        return None if swir1 > 1.35 * red else "high_albedo"
    return None


def merit(cover: str, look: Look) -> float:
    """Higher for the better endmember among spectra of one cover."""
    if cover == "vegetation":
        return look.ndvi + (look.nir - look.red)
    return -look.brightness if cover == "low_albedo" else look.brightness
