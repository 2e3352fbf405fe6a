"""Pick the bands that the mask tests read, as reflectance or brightness temperature."""

import math
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from thermotile.errors import NotApplicableError
from thermotile.kernels.radiometry import planck, planck_constants
from thermotile.methods.masking.geometry import LOWEST_SUN
from thermotile.readers.layers import REFERENCE_LST
from thermotile.scene import Scene, bands_of, find_band, with_image
from thermotile.sensors.bands import Band
from thermotile.steps.conversions import Conversion, conversion

_WAVELENGTHS = {
    "blue": (0.45, 0.48, 0.515),
    "green": (0.52, 0.56, 0.60),
    "red": (0.62, 0.66, 0.69),
    "nir": (0.775, 0.86, 0.92),
    "cirrus": (1.365, 1.375, 1.385),
    "swir1": (1.55, 1.62, 1.75),
    "mwir": (3.5, 3.75, 4.0),
    "thermal": (10.2, 10.9, 11.6),
    "thermal2": (11.7, 12.0, 12.5),
}
"""The shortest, best and longest wavelength in um, for finding a band that has no role."""
_SOLID_ANGLE_OF_SUN = 6.8e-5


@dataclass(frozen=True)
class Input:
    """One band of the image, and the function that converts it for the tests."""

    index: int
    band: Band
    convert: Conversion


Inputs = dict[str, Input]
"""By role."""


def is_finished_temperature(scene: Scene) -> bool:
    """Tell whether the scene has its producer's surface temperature, and no thermal band."""
    measured = (b.is_thermal and b.quantity != "surface_temperature" for b in bands_of(scene))
    return REFERENCE_LST.name in scene and not any(measured)


def with_temperature_band(scene: Scene) -> Scene:
    """Append a finished surface temperature to the image, for the tests to read."""
    if not is_finished_temperature(scene):
        return scene
    bands = bands_of(scene)
    planes = [scene["image"].data] if bands else []
    image = da.concatenate([*planes, scene[REFERENCE_LST.name].data[None]]).rechunk({0: -1})
    band = Band(REFERENCE_LST.name, "thermal", quantity="brightness_temperature")
    return with_image(scene, image, [*bands, band])


def find_inputs(scene: Scene) -> Inputs:
    """Find the calibrated bands, by role or else by wavelength. At night, only thermal ones."""
    bands = bands_of(scene)
    night = "sun_zenith" not in scene and scene.attrs.get("sun_elevation", 90) < LOWEST_SUN
    found: Inputs = {}
    for role, (shortest, best, longest) in _WAVELENGTHS.items():
        index = find_band(scene, role)
        if index is None:
            near = [
                i for i, b in enumerate(bands) if b.usable and shortest <= b.wavelength <= longest
            ]
            index = min(near, key=lambda i: abs(bands[i].wavelength - best), default=None)
        if index is None or (night and best < 3) or index in (x.index for x in found.values()):
            continue
        # No light reaches the ground at 1.38 um, so its surface reflectance is noise.
        if role == "cirrus" and bands[index].quantity == "surface_reflectance":
            continue
        try:
            found[role] = Input(index, bands[index], _conversion(scene, bands[index]))
        except NotApplicableError:
            continue
    return found


def read_band(inputs: Inputs, role: str, image: np.ndarray, *zenith: np.ndarray) -> np.ndarray:
    """Convert one band of a block to a flat float32 array. A missing band gives an empty one."""
    if role not in inputs:
        return np.empty(0, np.float32)
    values = inputs[role].convert(image[inputs[role].index], *zenith)
    return np.require(values, np.float32, ["C", "W"]).ravel()


def _conversion(scene: Scene, band: Band) -> Conversion:
    if band.is_thermal:
        return conversion(scene, band, "brightness_temperature")
    if band.quantity == "surface_reflectance":
        return conversion(scene, band, "surface_reflectance")
    # A black-body sun at 50 degrees is close enough, since the tests rest mostly on ratios.
    if math.isnan(band.solar_irradiance):
        sun = float(planck(5778.0, *planck_constants(band.wavelength))) * _SOLID_ANGLE_OF_SUN
        band = replace(band, solar_irradiance=sun)
    elevation = scene.attrs.get("sun_elevation", 50.0)
    return conversion(scene.assign_attrs(sun_elevation=elevation), band, "toa_reflectance")
