"""Match a set of endmembers to a scene's bands, and convert it to the scene's quantity."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.files import table_cells
from thermotile.methods.unmixing.endmembers.band_space import (
    REFLECTANCES,
    Space,
    ground_bands,
    listed,
)
from thermotile.methods.unmixing.endmembers.read_csv import Endmembers
from thermotile.readers.band_names import role_named, sensor_band
from thermotile.scene import bands_of
from thermotile.sensors.sensor_file import Sensor, load_sensor, sensor_of, shipped_name

_WAVELENGTH = re.compile(r"(\d+(?:[.,]\d+)?)\s*(nm|[uµμ]m)?", re.IGNORECASE)
_BRIGHTEST = 1.6
_DARKEST = -0.2


@dataclass(frozen=True)
class Matched:
    """Endmembers that are ready for one scene."""

    space: Space
    endmembers: Endmembers
    """In the bands and the quantity of `space`."""
    caveats: tuple[str, ...] = ()


def match(given: Endmembers, space: Space, where: str) -> Matched:
    """Bring `given` to `space`, or raise InputError. `where` names the set in messages."""
    caveats: list[str] = []
    spectra = _in_bands(given, space, where, caveats)
    used = np.flatnonzero(np.isfinite(spectra).all(axis=0))
    if not used.size:
        raise InputError(f"{where} has no values for the scene's bands, {listed(space.names)}")
    space = space.only(used)
    spectra = _in_quantity(spectra[:, used], given.quantity, space, where, caveats)
    members = [
        replace(member, spectrum=tuple(spectrum))
        for member, spectrum in zip(given.members, spectra.tolist(), strict=True)
    ]
    return Matched(space, space.describe(members), tuple(caveats))


def _in_bands(given: Endmembers, space: Space, where: str, caveats: list[str]) -> np.ndarray:
    """Arrange the values as (spectrum, band of `space`). A band that the file lacks is NaN."""
    own = sensor_of(space.scene.attrs)
    theirs = load_sensor(given.sensor) if shipped_name(given.sensor) else own
    foreign = theirs is not None and (own is None or own.name != theirs.name)
    names = [_scene_band(heading, space, theirs, foreign) for heading in given.bands]
    if None in names and (wavelengths := _wavelengths(given.bands)) is not None:
        return _by_wavelength(given.spectra, wavelengths, space, where, caveats)
    unknown = [heading for heading, name in zip(given.bands, names, strict=True) if name is None]
    needed = ground_bands(space) | np.isnan(space.wavelengths)
    lacking = [n for n, need in zip(space.names, needed, strict=True) if need and n not in names]
    if unknown or (lacking and not given.sensor):
        raise InputError(_wrong_bands(where, unknown, lacking, space))
    if twice := [name for name in space.names if names.count(name) > 1]:
        raise InputError(f"{where} has two columns for band {twice[0]}; remove one")
    if theirs is not None and foreign:
        caveats.append(f"The endmembers are for {theirs.name}; the nearest bands were matched.")
    if spare := [h for h, name in zip(given.bands, names, strict=True) if name not in space.names]:
        caveats.append(f"The endmembers' {listed(spare)} are not among the bands that are unmixed.")
    if lacking:
        caveats.append(f"The endmembers lack {listed(lacking)}, so the unmixing leaves them out.")
    columns, absent = dict(zip(names, given.spectra.T, strict=True)), given.spectra[:, 0] * np.nan
    return np.array([columns.get(name, absent) for name in space.names]).T


def _scene_band(heading: str, space: Space, sensor: Sensor | None, foreign: bool) -> str | None:
    """Name the band that a heading means: "" if the scene lacks it, None if it is unknown."""
    bands = bands_of(space.scene)
    by_name = {table_cells.name_key(band.name): band.name for band in bands}
    key = table_cells.name_key(heading)
    if not foreign and key in by_name:
        return by_name[key]
    if sensor is not None and (known := sensor_band(sensor, heading)):
        if not foreign and table_cells.name_key(known.name) in by_name:
            return by_name[table_cells.name_key(known.name)]
        gaps = np.nan_to_num(abs(space.wavelengths / known.wavelength - 1), nan=1)
        nearest = space.bands[int(gaps.argmin())]
        same = nearest.role == known.role and known.role not in ("", "swir")
        return nearest.name if gaps.min() < (0.08 if same else 0.01) else ""
    if role := role_named(heading):
        return next((band.name for band in bands if band.role == role), None)
    numbers = {re.sub(r"^(band|b)?0*", "", name): by_name[name] for name in by_name}
    return numbers.get(re.sub(r"^(band|b)?0*", "", key))


def _wrong_bands(where: str, unknown: list[str], lacking: list[str], space: Space) -> str:
    problems = [f"has {listed(unknown)}, which the scene does not have"] * bool(unknown)
    problems += [f"lacks {listed(lacking)}"] * bool(lacking)
    return (
        f"the endmembers in {where} have the wrong bands: the file {' and '.join(problems)}. Give "
        f"it a column for each of {listed(space.names)} (an empty one leaves the band out), or "
        "name the file's own sensor in a column `sensor`"
    )


def _wavelengths(headings: tuple[str, ...]) -> np.ndarray | None:
    """Read the headings as wavelengths in um, if each is one in um or nm."""
    found = [match for heading in headings if (match := _WAVELENGTH.fullmatch(heading))]
    if len(found) < len(headings):
        return None
    values = np.array([float(match[1].replace(",", ".")) for match in found])
    if values.min() >= 300:
        return values / 1000
    return values if values.min() >= 0.3 and (values != values.round()).any() else None


def _by_wavelength(
    spectra: np.ndarray, wavelengths: np.ndarray, space: Space, where: str, caveats: list[str]
) -> np.ndarray:
    order = np.argsort(wavelengths)
    wavelengths, spectra = wavelengths[order], spectra[:, order]
    gaps = abs(space.wavelengths[:, None] - wavelengths)
    reach = np.fmax([band.fwhm / 2 for band in space.bands], 0.01 * space.wavelengths)
    near = gaps <= reach[:, None]
    result = np.where(near.any(axis=1), spectra[:, gaps.argmin(axis=1)], np.nan)
    fine = (near.sum(axis=1) > 1) & (gaps.min(axis=1) > 1e-4)
    if fine.any() or len(wavelengths) > 2 * len(space.bands):
        averaged = np.array([space.resampled(wavelengths, spectrum) for spectrum in spectra])
        result = np.where(np.isnan(averaged), result, averaged)
    absent = np.isnan(result).any(axis=0) & ground_bands(space)
    if absent.any() and not np.isnan(result).all():
        names = [name for name, gone in zip(space.names, absent, strict=True) if gone]
        caveats.append(f"{where} does not cover {listed(names)}, so the unmixing leaves them out.")
    return result


def _in_quantity(
    spectra: np.ndarray, stated: str, space: Space, where: str, caveats: list[str]
) -> np.ndarray:
    held = space.quantity
    quantity = (
        stated if stated not in ("", "reflectance") else _infer_quantity(spectra, stated, space)
    )
    if quantity in REFLECTANCES and not _DARKEST <= spectra.min() <= spectra.max() <= _BRIGHTEST:
        raise InputError(
            f"the endmembers in {where} run from {spectra.min():g} to {spectra.max():g}, and the "
            "scene is in reflectance from 0 to 1; if they are in percent or scaled, divide them, "
            "and if they are radiances, say so in a column `quantity`"
        )
    if quantity != stated and held != "dn":
        caveats.append(f"The endmembers were taken to be {_in_words(quantity)}.")
    if quantity == held or (held == "dn" and not stated):
        return spectra
    if (
        quantity == "radiance"
        and held == "toa_reflectance"
        and np.isfinite(_white_radiance(space)).all()
    ):
        if (spectra := spectra / _white_radiance(space)).max() > _BRIGHTEST:
            raise InputError(
                f"as radiances in W m-2 sr-1 um-1, the endmembers in {where} would have a "
                f"reflectance of {spectra.max():.3g} in this scene; check their unit and bands"
            )
        return spectra
    if quantity in REFLECTANCES and held in REFLECTANCES and np.isfinite(space.wavelengths).all():
        caveats.append(
            f"The endmembers were brought from {_in_words(quantity)} to {_in_words(held)} for a "
            "clear sky, with an error of a few hundredths."
        )
        if held == "toa_reflectance":
            return space.from_surface(spectra)
        above = tuple(replace(band, quantity="toa_reflectance") for band in space.bands)
        return replace(space, bands=above).to_surface(spectra).clip(0)
    raise InputError(
        f"the endmembers in {where} are {_in_words(quantity)}, and the scene is "
        f"{_in_words(held)}; give them in the scene's quantity, or describe the scene with "
        f"{OPTION.quantity} and {OPTION.sensor}"
    )


def _infer_quantity(spectra: np.ndarray, stated: str, space: Space) -> str:
    """Infer the quantity of spectra that state none, or only that they are a reflectance."""
    reflectance = space.quantity if space.quantity in REFLECTANCES else "surface_reflectance"
    if stated or (space.quantity != "dn" and spectra.max() <= _BRIGHTEST):
        return reflectance
    if space.quantity != "toa_reflectance":
        return space.quantity
    # Percentages read as radiances would be darker than the air alone at the shortest wavelength.
    implied, path = spectra / _white_radiance(space), space.atmosphere()[0]
    shortest = int(np.argmin(np.nan_to_num(space.wavelengths, nan=9)))
    lit = implied[spectra.any(axis=1), shortest]
    plausible = implied.max() <= 1.2 and np.median(lit) > 1.2 * path[shortest]
    return "radiance" if plausible and lit.min() > 0.7 * path[shortest] else reflectance


def _white_radiance(space: Space) -> np.ndarray:
    """Compute the radiance of a white surface in each band; NaN where it is not known."""
    sun = math.sin(math.radians(space.scene.attrs.get("sun_elevation", math.nan)))
    return np.array([band.solar_irradiance for band in space.bands]) * sun / math.pi


def _in_words(quantity: str) -> str:
    return {"dn": "uncalibrated numbers", "toa_reflectance": "top-of-atmosphere reflectance"}.get(
        quantity, quantity.replace("_", " ")
    )
