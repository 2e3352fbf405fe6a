"""Retrieve LST by the radiative transfer equation, with a given or a modelled atmosphere."""

from functools import partial
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.kernels.radiometry import planck
from thermotile.methods.lst.kernels import retrievals as kernels
from thermotile.methods.lst.kernels.retrievals import ERROR_SOURCES, Estimate, ThermalBand
from thermotile.methods.lst.request import Flagged, ForErrors, Request, Retrieval, Surface, flag
from thermotile.methods.thermal import atmosphere
from thermotile.methods.thermal.options import TERMS
from thermotile.scene import bands_of

_LEAST_TRANSMITTANCE = 0.2
_OF_INPUTS = slice(ERROR_SOURCES.index("water_vapour"), ERROR_SOURCES.index("air_temperature") + 1)


def is_given(request: Request) -> bool:
    """Tell whether the terms are typed, or are the product's and no profiles replace them."""
    from_product = request.has_product_atmosphere and not request.air.options.profiles
    return bool(request.typed) or from_product


def radiative_transfer(request: Request) -> Retrieval:
    return _with_given(request) if is_given(request) else _with_model(request)


def _with_given(request: Request) -> Retrieval:
    """Typed terms go with the band's K1 and K2, as in the literature. USGS integrates Planck."""
    used: dict[str, Any] = {"bands": [request.bands[0].name], "atmosphere": "product"}
    terms: list[Any] = list(request.typed or (request.scene[term].data for term in TERMS))
    if request.typed:
        used |= {"atmosphere": "given", **dict(zip(TERMS, terms, strict=True))}
    kernel = partial(_given, request.constants(0, integrated=not request.typed))
    return Retrieval("rte", kernel, 1, lambda: terms, [], used, request.cautions(1))


def _given(band: ThermalBand, surface: Surface, *terms: Any) -> Flagged:
    if surface.emissivity_error is None:
        return _inverted(band, surface, terms, None)
    return _inverted(band, surface, terms, atmosphere.given_quantities(terms, band.k1, band.k2)[3:])


def _with_model(request: Request) -> Retrieval:
    air, passband = request.air, request.passbands[0]
    typical = atmosphere.quantities(request.typical_cases, passband).mean(axis=0)
    used, notes = atmosphere.describe(air, typical)

    def inputs() -> list[Any]:
        terms, changes = atmosphere.at_pixels(air, [passband])
        return [terms, ForErrors(changes), *atmosphere.gaps_of(air)]

    return Retrieval(
        "rte",
        partial(_inverted, request.constants(0, integrated=True)),
        1,
        inputs,
        [typical[:3], typical[3:]],
        {"bands": [passband.band.name], **used},
        [*request.cautions(1), *notes, *passband.notes],
    )


def _inverted(
    band: ThermalBand, surface: Surface, terms: Any, changes: Any, *gaps: np.ndarray
) -> Flagged:
    """Where a layer of `gaps` is NaN, the errors of the atmosphere's inputs are doubled."""
    emissivity = Estimate(surface.emissivities[0], surface.emissivity_error)
    quantities = [*terms, *([0.0] * (atmosphere.QUANTITIES - 3) if changes is None else changes)]
    lst, errors = kernels.radiative_transfer(surface.radiances[0], emissivity, quantities, band)
    flags = flag(terms[0] < _LEAST_TRANSMITTANCE)
    if gaps and (in_gap := np.isnan(sum(gaps))).any():
        if errors is not None:
            errors[_OF_INPUTS] *= 1 + in_gap.astype(np.float32)
        flags = flags | flag(in_gap, qa.FALLBACK)
    return lst, errors, flags


def from_tes(request: Request, record: dict[str, Any]) -> Retrieval:
    """Take TES's own temperature, with the errors of radiative transfer in the main band.

    `record` is what the step `emissivity` recorded of its atmosphere.
    """
    band = request.constants(0, integrated=record.get("atmosphere", "given") != "given")
    quantities = atmosphere.given_quantities([record[term][0] for term in TERMS], band.k1, band.k2)
    quantities[3:] = record.get("atmosphere_errors", quantities[3:])
    names = [bands_of(request.scene)[i].name for i in sorted(request.indexes)]
    used = {"bands": names, "atmosphere": record.get("atmosphere", "given")}
    inputs = [request.scene["tes_temperature"].data]
    kernel = partial(_from_tes, band, quantities)
    return Retrieval("tes", kernel, 1, lambda: inputs, [], used, request.cautions(1))


def _from_tes(
    band: ThermalBand, quantities: list[float], surface: Surface, kelvin: np.ndarray
) -> Flagged:
    (tau, up, down), e = quantities[:3], surface.emissivities[0]
    radiance = tau * (e * (planck(kelvin, band.k1, band.k2) - down) + down) + up
    surface = surface._replace(radiances=[radiance])
    return kelvin.copy(), *_inverted(band, surface, quantities[:3], quantities[3:])[1:]
