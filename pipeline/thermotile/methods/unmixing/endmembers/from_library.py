"""Use a spectral library's spectra as a scene's endmembers, each with its own emissivity."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thermotile.errors import InputError
from thermotile.kernels.spectra import band_average
from thermotile.methods.thermal.bands import centre, default_emissivity, emissivity_bands
from thermotile.methods.unmixing.endmembers.band_space import (
    Space,
    ground_bands,
    listed,
    reference_members,
    require_reflectance,
)
from thermotile.methods.unmixing.endmembers.from_file import Matched
from thermotile.methods.unmixing.endmembers.read_csv import Endmember, Endmembers
from thermotile.methods.unmixing.endmembers.read_library import Spectrum
from thermotile.methods.unmixing.kernels.solve import solve
from thermotile.scene import Scene
from thermotile.sensors.cover_emissivity import covers, emitting_cover, find_cover
from thermotile_store import urls

_ENDINGS = (".sli", ".hdr", ".esl", ".lib", ".spectrum.txt")


def is_library(url: str) -> bool:
    """Tell whether this is a library's file or folder, and not a table of endmembers."""
    if url.partition("?")[0].lower().endswith(_ENDINGS):
        return True
    fs, path = urls.filesystem(url)
    return not url.startswith("http") and bool(urls.retry(fs.isdir, path))


def from_library(library: Sequence[Spectrum], space: Space, where: str) -> Matched:
    """Resample the spectra that cover the scene's bands. `where` names the library in messages."""
    require_reflectance(space, "a library's spectra")
    values = np.array([space.resampled(s.wavelength, s.reflectance) for s in library])
    covered = np.isfinite(values).sum(axis=0)
    used = ground_bands(space) & (2 * covered > covered.max())
    if not used.any():
        raise InputError(f"{where} covers none of the scene's bands, {listed(space.names)}")
    whole = np.isfinite(values[:, used]).all(axis=1)
    if not whole.any():
        raise InputError(f"no spectrum in {where} covers the bands {listed(space.names)}")
    caveats = list(dict.fromkeys(filter(None, (spectrum.assumption for spectrum in library))))
    if absent := [space.names[i] for i in np.flatnonzero(ground_bands(space) & ~used)]:
        caveats.append(f"The library does not cover {listed(absent)}, so those bands are left out.")
    if short := [library[i].name for i in np.flatnonzero(~whole).tolist()]:
        caveats.append(f"Spectra that do not cover the bands were left out: {listed(short)}.")
    if space.quantity != "surface_reflectance":
        caveats.append(
            "The library's spectra were brought to top-of-atmosphere reflectance for a clear sky, "
            "with an error of a few hundredths."
        )
    space = space.only(np.flatnonzero(used))
    kept = [library[i] for i in np.flatnonzero(whole).tolist()]
    members = [
        Endmember(s.group, tuple(row), _emissivity(space.scene, s), "library", s.name)
        for s, row in zip(kept, space.from_surface(values[whole][:, used]).tolist(), strict=True)
    ]
    return Matched(space, space.describe(_with_estimates(members, space, caveats)), tuple(caveats))


def _emissivity(scene: Scene, spectrum: Spectrum) -> float:
    if not (bands := emissivity_bands(scene)):
        return math.nan
    mean = band_average(spectrum.wavelength, spectrum.reflectance, centre(bands[0]), bands[0].fwhm)
    return min(1 - mean, 1.0)


def with_cover_emissivities(endmembers: Endmembers, scene: Scene) -> Endmembers:
    """Fill in each cover's emissivity in the scene's main thermal band, for people to edit."""
    members = (
        replace(m, emissivity=default_emissivity(emitting_cover(m.name, endmembers.shade), scene))
        for m in endmembers.members
    )
    return replace(endmembers, members=tuple(members))


def _with_estimates(members: list[Endmember], space: Space, caveats: list[str]) -> list[Endmember]:
    """Give a material with no thermal spectrum the emissivity of the covers that it resembles."""
    usual = with_cover_emissivities(space.describe(reference_members(space)), space.scene)
    levels = np.array([cover.emissivity for cover in usual.members])
    lacking = [math.isnan(m.emissivity) and not find_cover(m.name) for m in members]
    if not any(lacking) or np.isnan(levels).any() or len(space.bands) < len(levels) - 1:
        return members
    fractions = solve(space.describe(members).spectra.T.astype("f4"), usual.spectra)
    spreads = np.array([covers()[name].spread for name in usual.classes])
    estimates = zip((levels @ fractions).tolist(), (spreads @ fractions).tolist(), strict=True)
    caveats.append(
        f"{sum(lacking)} library spectra have no thermal range. Each takes the emissivity of the "
        "mixture of the four covers that looks most like it, which is far too high for bare metal."
    )
    return [
        replace(member, emissivity=value, emissivity_error=error) if lacks else member
        for member, (value, error), lacks in zip(members, estimates, lacking, strict=True)
    ]
