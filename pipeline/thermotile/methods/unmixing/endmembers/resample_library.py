"""Resample a spectral library to a sensor's bands."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from thermotile.errors import InputError
from thermotile.kernels.spectra import band_average
from thermotile.methods.unmixing.endmembers.read_csv import Endmember, Endmembers
from thermotile.methods.unmixing.endmembers.read_library import Spectrum
from thermotile.sensors.sensor_file import Sensor, SensorBand


def band_value(spectrum: Spectrum, band: SensorBand) -> float:
    """Compute emissivity in a thermal band, and reflectance in any other; NaN if not covered."""
    mean = band_average(spectrum.wavelength, spectrum.reflectance, band.wavelength, band.fwhm or 0)
    return 1 - mean if band.band().is_thermal else mean


def band_table(spectra: Sequence[Spectrum], band: SensorBand) -> dict[str, Any]:
    """List each spectrum's value, and each class's mean over the spectra that cover the band."""
    quantity = "emissivity" if band.band().is_thermal else "reflectance"
    values = np.array([band_value(spectrum, band) for spectrum in spectra])
    groups = np.array([spectrum.group for spectrum in spectra])
    classes = []
    for name in dict.fromkeys(groups.tolist()):
        if (own := values[(groups == name) & np.isfinite(values)]).size:
            spread = own.std(ddof=1) if own.size > 1 else math.nan
            classes.append({"class": name, quantity: own.mean(), "std": spread, "count": own.size})
    rows = [
        {"name": s.name, "class": s.group, "sample": s.sample, "file": s.file, quantity: value}
        for s, value in zip(spectra, values, strict=True)
    ]
    return {"band": band.name, "quantity": quantity, "spectra": rows, "classes": classes}


def sensor_endmembers(spectra: Sequence[Spectrum], sensor: Sensor, means: bool) -> Endmembers:
    """Make endmembers of the spectra that cover the sensor's bands, or of their class `means`."""
    bands = [
        band
        for band in sensor.bands.values()
        if not band.band().is_thermal and band.role not in ("pan", "cirrus", "coastal")
    ]
    thermal, members = sensor.with_role("thermal"), []
    for spectrum in spectra:
        values = tuple(round(band_value(spectrum, band), 6) for band in bands)
        emissivity = min(band_value(spectrum, thermal), 1.0) if thermal else math.nan
        if bands and np.isfinite(values).all():
            members.append(Endmember(spectrum.group, values, emissivity, "library", spectrum.name))
    names = tuple(band.name for band in bands)
    if not members:
        raise InputError(f"no spectrum covers the bands {', '.join(names)} of {sensor.name}")
    found = Endmembers(tuple(members), names, "surface_reflectance", sensor.name)
    return (
        Endmembers(tuple(map(_mean, found.by_class())), names, found.quantity, sensor.name)
        if means
        else found
    )


def _mean(members: list[Endmember]) -> Endmember:
    known = [member.emissivity for member in members if not math.isnan(member.emissivity)]
    spectrum = np.mean([member.spectrum for member in members], axis=0).round(6)
    emissivity = float(np.mean(known)) if known else math.nan
    return Endmember(members[0].name, tuple(spectrum.tolist()), emissivity, "library")
