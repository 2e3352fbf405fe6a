"""Find a scene's thermal bands, their coefficients, and each cover's emissivity in them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from thermotile.errors import OPTION, NotApplicableError
from thermotile.kernels.radiometry import C2
from thermotile.kernels.spectra import band_average
from thermotile.scene import Scene, bands_of
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import Cover, find_cover
from thermotile.sensors.sensor_file import Sensor, load_sensor, sensor_of

NOMINAL_BAND = Band("10.6um", "thermal", 10.6, 0.7)
"""ASTER's band 13, in which the covers' emissivities were published."""

_WINDOW = (7.5, 13.5)
_USUAL_NOISE = 0.2


def thermal_indexes(scene: Scene) -> list[int]:
    """List the usable bands from 7.5 to 13.5 um: the main one, its partner, then the others."""
    bands = bands_of(scene)
    found = [i for i, band in enumerate(bands) if band.usable and _in_window(band)]
    if not found:
        return []

    def with_role(role: str) -> list[int]:
        return [i for i in found if bands[i].role == role][:1]

    main = with_role("thermal") or [min(found, key=lambda i: abs(centre(bands[i]) - 10.8))]
    return list(dict.fromkeys([*main, *with_role("thermal2"), *found]))


def _in_window(band: Band) -> bool:
    return band.role in ("thermal", "thermal2") or _WINDOW[0] <= centre(band) <= _WINDOW[1]


def centre(band: Band) -> float:
    """Give the band's centre in um, or NaN if neither the wavelength nor K2 is known."""
    return band.wavelength if math.isfinite(band.wavelength) else C2 / band.k2


@dataclass(frozen=True)
class _RegressedBand(Band):
    from_aster: tuple[float, float, float] = (0.0, 0.0, 0.0)


def emissivity_bands(scene: Scene) -> list[Band]:
    """List the thermal bands, the main one first. A scene with none takes its sensor's."""
    own, sensor = bands_of(scene), sensor_of(scene.attrs)
    main = sensor and sensor.with_role("thermal")
    bands = [own[i] for i in thermal_indexes(scene)] or ([main.band()] if main else [])
    found = [sensor.find("from_aster", band, borrow=False) if sensor else None for band in bands]
    return [
        _RegressedBand(**asdict(band), from_aster=line.table.k) if line else band
        for band, line in zip(bands, found, strict=True)
    ]


def cover_values(cover: Cover, bands: Sequence[Band]) -> np.ndarray:
    """Compute the cover's emissivity in each of `emissivity_bands`.

    It is the mean of the cover's spectrum over the band. Where a regression on ASTER's bands is
    published, land takes that: it knows the band's true response, and more materials.
    """
    values = []
    for band in bands:
        if isinstance(band, _RegressedBand) and cover.name not in ("water", "snow"):
            aster = [load_sensor("aster").band(name) for name in ("B13", "B14")]
            values.append(np.dot([*cover_values(cover, aster), 1], band.from_aster))
            continue
        values.append(_mean_emissivity(cover, centre(band), band.fwhm if band.fwhm > 0 else 0.0))
        if math.isnan(values[-1]):
            raise NotApplicableError(
                f"the emissivity of covers is known from {_WINDOW[0]} to {_WINDOW[1]} um, and "
                f"band {band.name} has no wavelength there; give {OPTION.sensor} or "
                f"{OPTION.wavelengths}"
            )
    return np.round(values, 4)


@lru_cache(maxsize=1024)
def _mean_emissivity(cover: Cover, middle: float, width: float) -> float:
    return band_average(cover.wavelength, cover.emissivity, middle, width)


def default_emissivity(name: str, scene: Scene) -> float:
    """Give the shipped emissivity of a cover in the scene's main thermal band, or NaN."""
    cover, bands = find_cover(name), emissivity_bands(scene)[:1]
    known = bands and math.isfinite(centre(bands[0]))
    return float(cover_values(cover, bands)[0]) if cover and known else math.nan


def noise_of(scene: Scene, band: Band) -> float:
    """Give the band's noise in K."""
    sensor = sensor_of(scene.attrs)
    known = sensor and sensor.matching(band)
    return known.noise if known else _USUAL_NOISE


class Coefficients(NamedTuple):
    """A table of a sensor file, and whether it was made for the scene's own sensor."""

    table: Any
    sensor: str
    borrowed: bool

    @property
    def used(self) -> dict[str, Any]:
        """The table and its origin, for the step's record."""
        values = self.table.model_dump(exclude={"caveat"}, exclude_none=True)
        return {"sensor": self.sensor, "borrowed": self.borrowed, **values}

    def notes(self, purpose: str, scene: Scene) -> list[str]:
        own = scene.attrs.get("sensor") or scene.attrs.get("platform") or "this sensor"
        loan = f"The {purpose} coefficients are those of {self.sensor}, not of {own}."
        caveat = getattr(self.table, "caveat", "")
        return [loan] * self.borrowed + [f"{caveat.rstrip('.')}."] * bool(caveat)


def find_coefficients(
    scene: Scene, table: str, band: Band | None = None, asked: Sensor | None = None
) -> Coefficients | None:
    """Find a table of the sensor that was `asked` for, or else of the scene's sensor."""
    own = sensor_of(scene.attrs)
    sensor = asked or own
    found = sensor and sensor.find(table, band)
    return Coefficients(*found, own is None or found.sensor != own.name) if found else None
