"""Compute the sun's position and irradiance for a scene that does not state them."""

import math
from dataclasses import replace

import numpy as np

from thermotile.errors import OPTION
from thermotile.kernels import warping
from thermotile.kernels.radiometry import earth_sun_distance, sun_position
from thermotile.kernels.solar_spectrum import band_average
from thermotile.scene import Scene, assume, bands_of, grid_of, with_image
from thermotile.sensors.bands import Band
from thermotile.sensors.solar_spectrum import reference_daylight

_SOLAR_RANGE = (0.32, 2.6)
"""The wavelengths, in um, for which the reference spectrum gives a band's irradiance."""


def centre_of(scene: Scene) -> tuple[float, float] | None:
    """Return the latitude and longitude of the scene's centre, or None if it is not on a map."""
    grid = grid_of(scene)
    if grid.crs is None:
        return None
    middle = warping.through(grid.affine, np.array([grid.width / 2]), np.array([grid.height / 2]))
    (longitude,), (latitude,) = warping.reproject(*middle, str(grid.crs), "EPSG:4326")
    return (float(latitude), float(longitude)) if math.isfinite(latitude) else None


def with_sun_position(scene: Scene) -> Scene:
    """Add the sun's elevation and azimuth if they are missing, and the time and place are known."""
    time, centre = scene.attrs.get("datetime"), centre_of(scene)
    stated = {"sun_elevation", "sun_azimuth"} <= scene.attrs.keys() or "sun_zenith" in scene
    # Exactly midnight means that only a date was given.
    if stated or centre is None or not time or time.endswith("T00:00:00Z"):
        return scene
    zenith, azimuth = sun_position(time, *centre)
    found = {"sun_elevation": 90 - float(zenith), "sun_azimuth": float(azimuth)}
    found = {name: round(angle, 3) for name, angle in found.items() if name not in scene.attrs}
    listed = " and ".join(f"{name[4:]} {angle:.1f}" for name, angle in found.items())
    text = f"The sun's {listed} is computed from the scene's centre and its time, {time}."
    return assume(scene.assign_attrs(found), text)


def with_solar_irradiance(scene: Scene) -> Scene:
    """Add the solar irradiance, from ASTM G173, to each reflective band that lacks it."""
    bands, time = bands_of(scene), scene.attrs.get("datetime")
    lacking = [index for index, band in enumerate(bands) if _lacks_irradiance(band)]
    if not lacking:
        return scene
    nm, sun, _ = reference_daylight()
    centres, widths = (
        1000 * np.array([(bands[i].wavelength, band_width(bands, i)) for i in lacking]).T
    )
    distance = earth_sun_distance(time) if time else 1.0
    for index, value in zip(lacking, band_average(nm, sun, centres, widths), strict=True):
        bands[index] = replace(bands[index], solar_irradiance=1000 * float(value) / distance**2)
    date = "" if time else f", at the sun's mean distance (within 3.4%; give {OPTION.acquired})"
    text = f"Solar irradiance is that of ASTM G173 in Gaussian bands{date}."
    return assume(with_image(scene, scene["image"].data, bands), text)


def band_width(bands: list[Band], index: int) -> float:
    """Return a band's width in um. If unknown, use the gap to the nearest band, up to 0.05."""
    if bands[index].fwhm > 0:
        return bands[index].fwhm
    gaps = (abs(band.wavelength - bands[index].wavelength) for band in bands)
    return min([0.05, *(gap for gap in gaps if gap > 0)])


def _lacks_irradiance(band: Band) -> bool:
    solar = band.quantity in ("radiance", "toa_reflectance")
    covered = _SOLAR_RANGE[0] < band.wavelength < _SOLAR_RANGE[1]
    return solar and covered and math.isnan(band.solar_irradiance)
