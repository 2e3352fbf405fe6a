"""Choose the bands and the quantity in which a scene is unmixed, and bring spectra to them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from thermotile.errors import OPTION, NotApplicableError
from thermotile.kernels.scattering import rayleigh_depth
from thermotile.kernels.spectra import band_average
from thermotile.methods.unmixing.endmembers.read_csv import Endmember, Endmembers
from thermotile.readers.band_names import ROLE_WAVELENGTHS
from thermotile.scene import Scene, bands_of
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_reflectance import reference_spectra
from thermotile.steps.conversions import LOWEST_SUN, can_convert, convert

REFLECTANCES = ("toa_reflectance", "surface_reflectance")

_WATER_VAPOUR_BANDS = ((1.34, 1.46), (1.79, 1.97))
"""In um. Almost no light passes through the atmosphere here."""
_DEFAULT_SUN_ELEVATION = 50.0
_AEROSOL_DEPTH = 0.1
"""At 550 nm, on a clear day."""


@dataclass(frozen=True)
class Space:
    """The bands of a scene's image in which it is unmixed. They hold one quantity."""

    scene: Scene
    """The scene, with its image converted to reflectance if that is possible."""
    indexes: tuple[int, ...]
    bands: tuple[Band, ...]

    @property
    def quantity(self) -> str:
        return self.bands[0].quantity

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(band.name for band in self.bands)

    @property
    def wavelengths(self) -> np.ndarray:
        """In um. A band known only by its role has that role's usual centre. NaN if unknown."""
        usual = [ROLE_WAVELENGTHS.get(band.role, [math.nan] * 3)[1] for band in self.bands]
        given = np.array([band.wavelength for band in self.bands])
        return np.where(np.isnan(given), usual, given)

    def only(self, positions: Sequence[int] | np.ndarray) -> "Space":
        """Keep the bands at these positions."""
        indexes = tuple(self.indexes[i] for i in positions)
        return replace(self, indexes=indexes, bands=tuple(self.bands[i] for i in positions))

    def describe(self, members: Sequence[Endmember]) -> Endmembers:
        """Label spectra with these bands, their quantity and the sensor."""
        sensor = str(self.scene.attrs.get("sensor", ""))
        return Endmembers(tuple(members), self.names, self.quantity, sensor)

    def resampled(self, wavelength: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Average a finely sampled spectrum over each band. NaN where it does not cover one."""
        pairs = zip(self.wavelengths, self.bands, strict=True)
        return np.array([band_average(wavelength, values, at, band.fwhm) for at, band in pairs])

    def atmosphere(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimate each band's path reflectance and two-way transmittance under a clear sky.

        The model is single scattering by air and a little aerosol, seen from straight above. Its
        error is a few hundredths: enough to tell covers apart, but not to correct an image.
        """
        if self.quantity == "surface_reflectance":
            return np.zeros(len(self.bands)), np.ones(len(self.bands))
        sun = math.sin(
            math.radians(max(self.scene.attrs.get("sun_elevation", _DEFAULT_SUN_ELEVATION), 10))
        )
        air = np.array([rayleigh_depth(wavelength) for wavelength in self.wavelengths])
        haze = _AEROSOL_DEPTH * (self.wavelengths / 0.55) ** -1.3
        path = (0.75 * (1 + sun**2) * air + 0.2 * haze) / (4 * sun)
        return path, np.exp(-(0.5 * air + 0.2 * haze + 0.015) * (1 + 1 / sun))

    def from_surface(self, reflectance: np.ndarray) -> np.ndarray:
        """Convert (..., band) surface reflectance to this space's kind of reflectance."""
        path, transmittance = self.atmosphere()
        return np.asarray(path + transmittance * reflectance)

    def to_surface(self, values: np.ndarray) -> np.ndarray:
        """Convert (..., band) values of this space to surface reflectance."""
        path, transmittance = self.atmosphere()
        return np.asarray((values - path) / transmittance)


def space_of(scene: Scene) -> Space:
    """Select all the usable reflective bands, or raise NotApplicableError."""
    bands = bands_of(scene)
    indexes = [
        index
        for index, band in enumerate(bands)
        if band.usable and not band.is_thermal and band.role not in ("cirrus", "pan")
        if band.quantity != "brightness_temperature"
    ]
    elevation = scene.attrs.get("sun_elevation", 90.0)
    if elevation < LOWEST_SUN and "sun_zenith" not in scene:
        raise NotApplicableError(f"it is night (sun elevation {elevation:.1f} degrees)")
    if not indexes:
        raise NotApplicableError("unmixing needs reflective bands, and the scene has none")
    radiances = [index for index in indexes if bands[index].quantity == "radiance"]
    if radiances and all(can_convert(scene, index, "toa_reflectance") for index in radiances):
        scene = convert(scene, "toa_reflectance", radiances)
        bands = bands_of(scene)
    if len(quantities := {bands[index].quantity for index in indexes}) > 1:
        raise NotApplicableError(
            f"the reflective bands mix {' and '.join(sorted(quantities))}; see {OPTION.quantity}"
        )
    return Space(scene, tuple(indexes), tuple(bands[index] for index in indexes))


def ground_bands(space: Space) -> np.ndarray:
    """Mark the bands that show the ground more than the air, within the reference spectra."""
    at = space.wavelengths
    opaque = np.any([(at > low) & (at < high) for low, high in _WATER_VAPOUR_BANDS], axis=0)
    coastal = np.array([band.role == "coastal" for band in space.bands])
    return np.asarray((at >= 0.42) & (at <= 2.45) & ~opaque & ~coastal)


def require_reflectance(space: Space, purpose: str) -> None:
    """Raise NotApplicableError, naming `purpose`, unless the bands hold reflectance."""
    if space.quantity not in REFLECTANCES:
        remedy = (
            f"{OPTION.quantity}"
            if space.quantity == "dn"
            else f"{OPTION.sensor} and {OPTION.sun_elevation}"
        )
        raise NotApplicableError(
            f"{purpose} need reflectance, and the bands hold {space.quantity}; describe them with "
            f"{remedy}, or give {OPTION.endmembers} a CSV in the bands' own values"
        )


def cover_space(scene: Scene) -> Space:
    """Select the bands in which the four covers are told apart, or raise NotApplicableError."""
    space = space_of(scene)
    require_reflectance(space, "automatic endmembers")
    ground = space.only(np.flatnonzero(ground_bands(space)))
    if len(ground.bands) < 3 or not {"red", "nir"} <= {band.role for band in ground.bands}:
        raise NotApplicableError(
            "unmixing four covers needs red, near infrared and a third reflective band, and the "
            f"scene has {listed(space.names)}"
        )
    return ground


def reference_members(space: Space, shade: str = "keep") -> list[Endmember]:
    """Compute the four covers' reference spectra as the scene would show them under a clear sky."""
    centres, widths = space.wavelengths.tolist(), np.nan_to_num([b.fwhm for b in space.bands])
    surface = _reference_in_bands(tuple(centres), tuple(widths.tolist()), shade)
    seen = space.from_surface(np.array(list(surface.values()))).round(6).tolist()
    pairs = zip(surface, seen, strict=True)
    return [Endmember(name, tuple(spectrum), origin="reference") for name, spectrum in pairs]


@lru_cache(maxsize=16)
def _reference_in_bands(
    centres: tuple[float, ...], widths: tuple[float, ...], shade: str
) -> dict[str, list[float]]:
    wavelength, spectra = reference_spectra(shade)
    # A broad band may reach past the spectra's ends, so their end values are repeated.
    ends = np.arange(wavelength[0] - max(widths), wavelength[-1] + max(widths) + 0.01, 0.01)
    extended = {name: np.interp(ends, wavelength, values) for name, values in spectra.items()}
    return {
        name: [band_average(ends, values, *band) for band in zip(centres, widths, strict=True)]
        for name, values in extended.items()
    }


def listed(names: Sequence[str]) -> str:
    """Join names for a message, shortening a long list."""
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(name[:40] for name in names[:12]) + more
