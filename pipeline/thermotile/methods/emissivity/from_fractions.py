"""Emissivity as the mean of the endmembers' emissivities, weighted by their fractions."""

from functools import partial
from typing import Any

import numpy as np

from thermotile.errors import NotApplicableError
from thermotile.methods.emissivity.kernels.mixing import error_from_fractions, from_fractions
from thermotile.methods.emissivity.method import GIVEN_ERROR, Method, grey_caveat, in_all_bands
from thermotile.methods.thermal.bands import centre, cover_values
from thermotile.methods.unmixing.endmembers.read_csv import is_shade
from thermotile.scene import Scene, assume, last_record
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers, emitting_cover, find_cover

_MISFIT_ERROR = 0.05
"""The error that comes from a residual as large as the endmembers' mean value."""


def by_fractions(scene: Scene, bands: list[Band]) -> Method:
    """Prepare emissivity from the scene's fractions, or raise NotApplicableError."""
    unmixing = last_record(scene, "unmix")
    if "fractions" not in scene or unmixing is None:
        raise NotApplicableError("the scene was not unmixed")
    by_name = {member["name"]: member for member in unmixing["endmembers"]}
    members = [by_name[str(name)] for name in scene["fractions"]["endmember"].values]
    names = [emitting_cover(m["name"], unmixing.get("shade", "keep")) for m in members]
    values = np.array([_member_values(*pair, bands) for pair in zip(members, names, strict=True)])
    if np.isnan(values).all():
        raise NotApplicableError("no endmember has an emissivity")
    counted = {m["name"]: v for m, v in zip(members, values, strict=True) if np.isfinite(v[0])}
    if len(bands) > 1 and (grey := [name for name in counted if not find_cover(name)]):
        scene = assume(scene, grey_caveat(", ".join(grey), bands))
    reflected = np.abs(np.concatenate([member.get("spectrum") or [] for member in members]))
    kinds = [find_cover(name) for name in names]
    spreads = [kind.spread_at(centre(bands[0])) if kind else GIVEN_ERROR for kind in kinds]
    error = partial(
        error_from_fractions,
        values=values,
        spreads=np.maximum(spreads, [member.get("emissivity_error", 0) for member in members]),
        residual_gain=_MISFIT_ERROR / np.nanmean(reflected) if np.nansum(reflected) else 0.0,
        may_be_metal=[kind is covers()["high_albedo"] for kind in kinds],
    )
    offsets = _variant_offsets(members) if "variant" in scene else {}
    inputs = [scene[name] for name in ("fractions", "variant")[: 1 + bool(offsets)]]
    error_inputs = [scene[name] for name in ("fractions", "residual") if name in scene]
    kernel, used = partial(_mixed, values, offsets), {"endmembers": counted}
    return Method(
        "unmix", scene, kernel, inputs, used, falls_back=True, error=(error, error_inputs)
    )


def _member_values(member: dict[str, Any], cover_name: str, bands: list[Band]) -> np.ndarray:
    """Give an endmember's emissivity in each band; NaN for shade, which is no material."""
    if (given := member.get("emissivity")) is not None:
        return in_all_bands(cover_name, given, bands)
    if cover := find_cover(cover_name):
        return cover_values(cover, bands)
    if is_shade(member["name"], member.get("spectrum") or [1]):
        return np.full(len(bands), np.nan)
    raise NotApplicableError(
        f"the endmember {member['name']!r} has no emissivity (give it one in a column "
        f"`emissivity`, or name it one of {', '.join(covers())})"
    )


def _variant_offsets(members: list[dict[str, Any]]) -> dict[int, np.ndarray]:
    """Tabulate, by class and code in `variant`, a spectrum's emissivity minus its class's."""
    offsets = {}
    for index, member in enumerate(members):
        own = [member["emissivity"], *(v["emissivity"] for v in member.get("variants", []))]
        values = np.array(own, np.float32)
        if (differences := np.nan_to_num(values - values[0])).any():
            offsets[index] = differences
    return offsets


def _mixed(
    values: np.ndarray,
    offsets: dict[int, np.ndarray],
    fractions: np.ndarray,
    variants: np.ndarray | None = None,
) -> tuple[np.ndarray]:
    emissivity = from_fractions(fractions, values)
    if variants is not None:
        codes = np.nan_to_num(variants).astype(int)
        change = sum(fractions[k] * table[codes[k]] for k, table in offsets.items())
        emissivity += change / np.maximum(fractions[np.isfinite(values[:, 0])].sum(axis=0), 1e-3)
        np.clip(emissivity, 0.01, 1, out=emissivity)
    return (emissivity,)
