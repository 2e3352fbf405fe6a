"""Make the synthetic city, and the radiance that ASTER would measure over it.

The four covers are the endmembers of an ASTER scene of Heraklion, 2006-07-10 (Mitraka et al. 2012).
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from thermotile.demo.thermal import at_sensor, mixed_emissivity
from thermotile.sensors.sensor_file import load_sensor

COVERS = ("vegetation", "high_albedo", "low_albedo", "soil")

REFLECTED = {
    # Vegetation, high albedo, low albedo, soil, and the sea, in W m-2 sr-1 um-1.
    "B01": (65.832, 270.08, 70.896, 165.424, 48.0),
    "B02": (35.375, 224.985, 39.62, 162.725, 22.0),
    "B3N": (157.746, 142.23, 37.066, 133.61, 9.0),
    "B04": (15.95, 34.51, 14.21, 31.9, 0.9),
    "B05": (3.272, 8.18, 4.09, 7.771, 0.4),
    "B06": (2.73, 8.58, 3.51, 7.41, 0.4),
    "B07": (2.656, 5.976, 2.988, 5.976, 0.3),
    "B08": (1.715, 5.635, 1.225, 4.41, 0.25),
    "B09": (1.06, 2.65, 0.795, 2.385, 0.25),
}
_KELVIN = (301.0, 308.0, 321.0, 317.0, 297.0)
_THERMAL_NOISE = 0.02
_REFLECTED_NOISE = 0.005
"""As a share of the band's brightest cover."""


@dataclass(frozen=True)
class City:
    """The truth, in pixels of 15 m."""

    shares: np.ndarray
    """(5, y, x): the four covers, then the sea."""
    temperature: np.ndarray
    material: np.ndarray
    """From 0 to 1 for each plot: which of its materials each cover has there."""
    sky_view: np.ndarray

    @property
    def land(self) -> np.ndarray:
        return np.asarray(self.shares[4] == 0)

    def emissivity(self, band: str) -> np.ndarray:
        return mixed_emissivity(band, self.shares, self.material, self.sky_view)


def make_city(height: int = 721, width: int = 1081, seed: int = 0) -> City:
    """Draw a coastal city.

    Each side is one more than a multiple of 6, as ASTER's telescopes share their corner pixels.
    """
    rng = np.random.default_rng(seed)
    y, x = np.indices((height, width), np.float32)

    def field(size: float) -> np.ndarray:
        coarse = rng.normal(size=(int(height / size) + 4, int(width / size) + 4))
        return np.asarray(ndimage.map_coordinates(coarse, [y / size + 1, x / size + 1]))

    def plots(size: int, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.asarray(
            rng.random((97, 97))[(u // size).astype(int) % 97, (v // size).astype(int) % 97]
        )

    shore = height * (0.2 + 0.05 * np.sin(x / width * 7) + 0.02 * field(70))
    distance = np.hypot(x - width / 2, (y - 0.22 * height) * 1.1) / height
    built = np.clip((0.5 - distance + 0.05 * field(50)) * 8, 0, 1)
    u, v = 0.96 * x + 0.28 * y + 3 * field(90), 0.96 * y - 0.28 * x + 3 * field(90)
    green = np.clip(plots(30, u, v) * 1.1 + 0.3 * field(110), 0, 1)
    bright, trees = 0.1 + 0.5 * plots(6, v, u), np.clip(0.12 + 0.08 * field(25), 0, 0.3)
    town = np.array([trees, bright, 0.9 - bright - trees, 0.1 + 0 * x])
    shares = np.zeros((5, height, width))
    shares[:4] = built * town
    shares[[0, 3]] += (1 - built) * np.array([green, 1 - green])
    runway = (np.abs(y - 0.36 * height + 0.12 * (x - 0.85 * width)) < 5) & (
        np.abs(x - 0.85 * width) < 0.1 * width
    )
    pure = [
        (2, (built > 0.3) & ((u % 48 < 2) | (v % 36 < 2))),
        (1, (built > 0.5) & (plots(12, u, v) > 0.97)),
        (0, (built > 0.2) & (field(35) > 1.35)),
        (2, runway),
        (4, y < shore),
    ]
    for cover, where in pure:
        shares[:, where] = np.eye(5)[:, cover, None]
    warmth = (2 * built + 0.6 * field(20)) * (1 - shares[4])
    kelvin = np.tensordot(_KELVIN, shares, 1) + warmth
    return City(shares, kelvin, plots(12, u, v), 1 - 0.3 * built * (1 - shares[4]))


def observe(city: City, seed: int = 0) -> dict[str, np.ndarray]:
    """Compute each band's radiance at the sensor, with noise, in pixels of 15, 30 or 90 m."""
    rng, sensor, radiances = np.random.default_rng(seed), load_sensor("aster"), {}
    for name, band in sensor.bands.items():
        if name in REFLECTED:
            fine = np.tensordot(REFLECTED[name], city.shares, 1)
            noise = _REFLECTED_NOISE * max(REFLECTED[name])
        else:
            fine, noise = at_sensor(name, city.temperature, city.emissivity(name)), _THERMAL_NOISE
        coarse = coarsened(fine, round((band.resolution or 15) / 15))
        radiances[name] = coarse + rng.normal(0, noise, coarse.shape)
    return radiances


def coarsened(values: np.ndarray, factor: int) -> np.ndarray:
    """Average to pixels that are `factor` times as large. The first keeps its centre."""
    if factor == 1:
        return values
    weights = np.array([0.5, *[1.0] * (factor - 1), 0.5]) / factor
    for axis in (-2, -1):
        values = ndimage.correlate1d(values, weights, axis, mode="nearest")
    return values[..., ::factor, ::factor]
