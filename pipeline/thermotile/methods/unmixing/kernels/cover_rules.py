"""Tests for whether pixels are vegetation, high albedo, low albedo or soil.

High albedo has the strictest test: its emissivity is by far the lowest, and haze, cloud and snow
are bright too.
"""

from typing import NamedTuple

import numpy as np

_FULL_COVER_NDVI = 0.75
_BRIGHTEST_ROOF = 0.7
_MAX_TEMPERATURE_DEFICIT = 8.0


class Signature(NamedTuple):
    """Pixels' surface reflectance. A band that the sensor lacks is NaN, and fails no test."""

    green: np.ndarray
    red: np.ndarray
    nir: np.ndarray
    swir1: np.ndarray
    temperature_deficit: np.ndarray
    """K by which the brightness temperature is below the median of the scene's clear pixels."""

    @property
    def ndvi(self) -> np.ndarray:
        red, nir = np.maximum(self.red, 0.005), np.maximum(self.nir, 0.005)
        return np.asarray((nir - red) / (nir + red))

    @property
    def brightness(self) -> np.ndarray:
        return np.asarray((self.red + self.nir) / 2)


def candidates(pixels: Signature, has_cloud: bool) -> dict[str, np.ndarray]:
    """Mark, for each cover, the pixels that pass its test.

    Parameters
    ----------
    pixels
        Clear pixels of one scene.
    has_cloud
        Whether the scene's mask found cloud. Some may then have been missed, so a bright pixel
        must be known to be warm.
    """
    green, red, nir, swir1, deficit = pixels
    ndvi, brightness = pixels.ndvi, pixels.brightness
    not_cold = ~(deficit > _MAX_TEMPERATURE_DEFICIT)

    vegetation = (ndvi >= 0.65) & (nir >= 0.2) & (nir < 1) & ~(green > 0.16) & ~(swir1 > 0.85 * nir)

    white = (red >= 0.3) & (abs(ndvi) <= 0.1) & (red >= 0.85 * green) & (red <= 1.13 * green)
    may_be_cloud = has_cloud or (white & (red > _BRIGHTEST_ROOF)).any()
    high = white & (red <= _BRIGHTEST_ROOF) & ~(swir1 > 1.35 * red) & ~(swir1 < 0.65 * red)
    high &= (deficit <= 0) if may_be_cloud else not_cold

    # Anything darker than 0.04 is shadow or water more often than it is a material.
    low = (brightness >= 0.04) & (brightness <= 0.13) & (ndvi > -0.1) & (ndvi <= 0.25)
    low &= ~(green > 0.15) & ~(swir1 > 0.25) & ~(swir1 < 0.5 * red) & not_cold

    soil = (red > 1.13 * green) & (nir > 1.25 * green) & ~(swir1 < nir) & not_cold
    soil &= (red >= 0.12) & (nir < 1) & (ndvi >= 0) & (ndvi <= 0.3)
    return {"vegetation": vegetation, "high_albedo": high, "low_albedo": low, "soil": soil}


def purest_first(cover: str, pixels: Signature, indexes: np.ndarray) -> tuple[np.ndarray, float]:
    """Order a cover's candidates, and give the share of them that makes its endmember.

    Vegetation is the sunlit half of the closed canopy. The very greenest pixels would make all
    ordinary canopy look mixed. The other covers are their brightest or darkest tenth.
    """
    own = Signature(*(values[indexes] for values in pixels))
    if cover == "vegetation":
        ndvi = own.ndvi
        closed = indexes[ndvi >= min(_FULL_COVER_NDVI, np.quantile(ndvi, 0.9))]
        return closed[np.argsort(-pixels.nir[closed], kind="stable")], 0.5
    brightness = own.brightness
    order = np.argsort(brightness if cover == "low_albedo" else -brightness, kind="stable")
    return indexes[order], 0.1
