"""Model the atmosphere's terms in a scene's thermal bands, with how their errors act.

The model runs at the scene's nodes. An input that is known at every pixel, such as a DEM, adds an
axis to that table, and each pixel is interpolated in it.
"""

import math
from collections.abc import Collection, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.kernels.radiometry import planck
from thermotile.methods.thermal import tables
from thermotile.methods.thermal.air import Air
from thermotile.methods.thermal.kernels.climatology import Place
from thermotile.methods.thermal.kernels.interpolation import multilinear
from thermotile.methods.thermal.kernels.profiles import LAPSE_RATE, Profile
from thermotile.methods.thermal.nodes import MOST_NODES, Field, Lattice, evenly
from thermotile.methods.thermal.options import TERMS
from thermotile.methods.thermal.passbands import SURFACE_WARMTH, Passband
from thermotile.tiling import Out, map_tiles

QUANTITIES = 8
"""For each band: the three terms; then the changes of transmittance and upwelling for one standard
error of water vapour; the change of radiance for one of the air's temperature; and the changes of
transmittance and upwelling for one of the model."""
CONTINUUM_ERROR = 0.1
"""The relative error of the model's water continuum. It is doubled if the response is a guess."""

_VAPOUR_SCALE_HEIGHT = 2200.0
_STEPS = {"water_vapour": 0.12, "air_temperature": 6.0, "ground_height": 250.0}
"""Along an axis of the table. That of water vapour is in its square root."""
_BATCH = 512


class Cases(NamedTuple):
    """Profiles, and the same with one standard error more and less of water vapour."""

    usual: Profile
    wetter: Profile
    drier: Profile
    kelvin_error: np.ndarray
    """Of the water vapour's mean temperature."""
    continuum_error: np.ndarray
    """The relative error of the continuum that comes from not knowing the profile's shape."""
    secant: np.ndarray


def given_quantities(terms: Sequence[Any], k1: float, k2: float) -> list[Any]:
    """Add their errors to given terms: 10% of what the air absorbs, and 1 K of its temperature."""
    tau, up, down = terms
    per_kelvin = float(planck(280.5, k1, k2) - planck(279.5, k1, k2))
    return [tau, up, down, 0.1 * (tau - 1), 0.1 * up, (1 - tau) * per_kelvin, 0.0, 0.0]


def typical_cases(air: Air) -> Cases:
    """Make the profiles at nine nodes that are spread over the scene."""
    rows, columns = (np.array([1, 3, 5]) * size // 6 for size in air.nodes.secant.shape)
    nodes = (rows[:, None] * air.nodes.secant.shape[1] + columns).ravel()
    given = {name: np.full(len(nodes), field.typical) for name, field in _by_pixel(air).items()}
    return _cases(air, nodes, given)


def quantities(cases: Cases, passband: Passband, with_errors: bool = True) -> np.ndarray:
    """Run the model for one band, as (case, QUANTITIES), or (case, 3) without the errors."""
    terms = passband.terms(cases.usual, cases.secant)
    if not with_errors:
        return np.stack(terms, axis=-1)

    def change(profile: Profile, continuum: float = 1.0) -> np.ndarray:
        changed = passband.terms(profile, cases.secant, continuum, with_sky=False)
        return np.subtract(changed[:2], terms[:2])

    by_vapour = (change(cases.wetter) - change(cases.drier)) / 2
    tau, up = change(cases.usual._replace(kelvin=cases.usual.kelvin + 1)) * cases.kelvin_error
    by_kelvin = tau * passband.black(cases.usual.kelvin[:, 0] + SURFACE_WARMTH) + up
    share = np.hypot(cases.continuum_error, CONTINUUM_ERROR * (1 if passband.is_measured else 2))
    by_model = change(cases.usual, 1 + CONTINUUM_ERROR) * share / CONTINUUM_ERROR
    return np.stack([*terms, *by_vapour, by_kelvin, *by_model], axis=-1)


def describe(air: Air, typical: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """Give the record and the caveats of a modelled atmosphere, whose `typical` terms are these."""
    used: dict[str, Any] = {"atmosphere": air.source, "air_temperature_source": "estimate"}
    for (name, field), digits in zip(air.fields.items(), (4, 2, 1), strict=False):
        used |= field.record(name, digits)
    used |= {name: typical[..., i].astype(float).round(4) for i, name in enumerate(TERMS)}
    return used, [note for field in air.fields.values() for note in field.notes]


def gaps_of(air: Air) -> list[da.Array]:
    """List the layers that are NaN where an input has no value, and another place's stands in."""
    fields = (field for name, field in air.fields.items() if name != "ground_height")
    holed = (f for f in fields if f.pixels is not None or np.isnan(f.nodes).any())
    return [da.asarray(field.on_scene(air.scene, air.nodes)) for field in holed]


def vapour_above_ground(air: Air) -> float | da.Array:
    """Give every pixel's water vapour, which falls with the height of a DEM as in the model."""
    scene, nodes, vapour, ground = air.scene, air.nodes, air.vapour, air.ground
    if ground.pixels is None or vapour.height is None:
        return vapour.on_scene(scene, nodes)
    at_sea_level = vapour.at_nodes(nodes) * np.exp(vapour.height / _VAPOUR_SCALE_HEIGHT)
    smooth = (nodes.lattice.on_scene(scene, x) for x in (at_sea_level, ground.at_nodes(nodes)))
    return map_tiles(_above, *smooth, ground.pixels, out=[Out()])[0]


def _above(at_sea_level: np.ndarray, stand_in: np.ndarray, height: np.ndarray) -> np.ndarray:
    height = np.where(np.isnan(height), stand_in, height)
    return np.asarray(at_sea_level * np.exp(height / -_VAPOUR_SCALE_HEIGHT))


def at_pixels(
    air: Air, passbands: Sequence[Passband], with_errors: bool = True, block: int = 1
) -> list[Any]:
    """Give the bands' `quantities` at every pixel: the terms, then, if asked, how their errors act.

    Each part has one band after the other. It is a lazy (quantity, y, x), or (quantity,) if all
    pixels have the same. With a `block`, the values change in small steps, so that neighbouring
    pixels often share them.
    """
    ends = [len(TERMS) * len(passbands), *[QUANTITIES * len(passbands)] * with_errors]
    parts = [slice(*pair) for pair in pairwise([0, *ends])]
    if not air.fit:
        return [np.ones(ends[-1], np.float32)[part] for part in parts]
    fields = _by_pixel(air)
    axes = {name: _axis(name, field) for name, field in fields.items()}
    rows, columns = _thinned(air, math.prod(map(len, axes.values())))
    grids = np.meshgrid(rows, columns, *axes.values(), indexing="ij")
    nodes = np.ravel_multi_index(grids[:2], air.nodes.secant.shape).ravel()
    given = {name: grid.ravel() for name, grid in zip(axes, grids[2:], strict=True)}
    if "water_vapour" in given:
        given["water_vapour"] = given["water_vapour"] ** 2
    batches = []
    for part in (slice(start, start + _BATCH) for start in range(0, len(nodes), _BATCH)):
        cases = _cases(air, nodes[part], {name: values[part] for name, values in given.items()})
        found = [quantities(cases, band, with_errors) for band in passbands]
        terms, changes = zip(*(np.hsplit(each, [len(TERMS)]) for each in found), strict=True)
        batches.append(np.hstack([*terms, *changes]))
    values = np.vstack(batches).astype(np.float32)
    if np.allclose(values, values[0], rtol=1e-5, atol=1e-6):
        return [values[0, part] for part in parts]
    lattice = air.nodes.lattice
    table = _Table(
        values.reshape(*grids[0].shape, -1),
        Lattice(lattice.rows[rows], lattice.columns[columns]),
        axes,
        lattice,
        [field.at_nodes(air.nodes) for field in fields.values()],
    )
    inputs = air.scene["qa"], *(da.asarray(field.pixels) for field in fields.values())
    out = [Out(np.float32, part.stop - part.start) for part in parts]
    look_up = partial(_look_up, table, parts, block)
    return list(map_tiles(look_up, *inputs, out=out, origin=True, selective=True))


class _Table(NamedTuple):
    values: np.ndarray
    lattice: Lattice
    axes: dict[str, np.ndarray]
    all_nodes: Lattice
    stand_ins: list[np.ndarray]
    """For each axis, the values at all nodes that fill the gaps of its pixels."""


def _look_up(
    table: _Table,
    parts: list[slice],
    block: int,
    flags: np.ndarray,
    *layers: np.ndarray,
    origin: tuple[int, int],
    wanted: Collection[int] = (-1,),
) -> list[np.ndarray]:
    """Interpolate the `parts` of a table's quantities, up to the last one that is wanted."""
    if (flags & qa.UNUSABLE).all():
        return [
            np.broadcast_to(np.float32(np.nan), (p.stop - p.start, *flags.shape)) for p in parts
        ]
    (top, left), (height, width) = origin, flags.shape
    window = slice(top, top + height), slice(left, left + width)
    positions = np.empty((len(layers), height, width), np.float32)
    for i, (name, axis) in enumerate(table.axes.items()):
        values = layers[i]
        if (gaps := np.isnan(values)).any():
            values = np.where(gaps, table.all_nodes.interpolate(table.stand_ins[i], window), values)
        values = np.sqrt(np.maximum(values, 0)) if name == "water_vapour" else values
        positions[i] = (values - float(axis[0])) / float(axis[1] - axis[0])
    if block > 1:
        positions[:] = np.rint(positions * 32) / 32
    needed = table.values[..., : parts[max(wanted)].stop]
    found = multilinear(needed, *table.lattice.places(window, block), positions)
    return [found[part] for part in parts]


def _by_pixel(air: Air) -> dict[str, Field]:
    return {name: field for name, field in air.fields.items() if field.pixels is not None}


def _axis(name: str, field: Field) -> np.ndarray:
    """Span a field's values, and those that fill its gaps, with whole steps."""
    ends = np.array([min(field.span[0], field.nodes.min()), max(field.span[2], field.nodes.max())])
    first, last = (np.sqrt(ends) if name == "water_vapour" else ends) / _STEPS[name]
    return np.arange(math.floor(first), math.floor(last) + 2) * _STEPS[name]


def _thinned(air: Air, cases_per_node: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose the rows and columns of nodes at which to run the model, to bound its time."""
    rows, columns = air.nodes.secant.shape
    excess = math.sqrt(max(rows * columns * cases_per_node / MOST_NODES, 1))
    across = max(columns / excess, 17 if np.ptp(air.nodes.secant) else 2)
    return evenly(rows, rows / excess), evenly(columns, across)


def _cases(air: Air, nodes: np.ndarray, given: dict[str, np.ndarray]) -> Cases:
    """Make the profiles at these flat indexes of nodes. `given` values replace the nodes' own."""

    def at(values: Any) -> np.ndarray:
        return np.asarray(np.broadcast_to(values, air.nodes.secant.shape).ravel()[nodes])

    own = {name: at(field.at_nodes(air.nodes)) for name, field in air.fields.items()} | given
    height, secant = own["ground_height"], at(air.nodes.secant)
    if air.profiles:
        return _from_profiles(air, nodes, height, secant)

    def rise(field: Field) -> np.ndarray | float:
        return 0.0 if field.height is None else height - at(field.height)

    statistics, place, measured = tables.climatology(), air.place, air.temperature
    place = place and Place(at(place.latitude), place.day)

    def air_at(cm: np.ndarray) -> tuple[np.ndarray, Any]:
        if measured:
            return own["air_temperature"] - LAPSE_RATE * rise(measured), measured.error
        return statistics.usual_air(cm, height, place)

    cm = own["water_vapour"] * np.exp(-rise(air.vapour) / _VAPOUR_SCALE_HEIGHT)
    error = air.vapour.error_at(cm)
    usual, wetter, drier = (
        statistics.usual_profile(each, air_at(each)[0], height)
        for each in (cm, cm + error, np.maximum(cm - error, 0))
    )
    kelvin, kelvin_error = air_at(cm)
    warmer = statistics.usual_profile(cm, kelvin + kelvin_error, height)
    by_air = warmer.mean_by_water(warmer.kelvin) - usual.mean_by_water(usual.kelvin)
    by_shape, continuum_error = statistics.profile_errors(cm)
    return Cases(usual, wetter, drier, np.hypot(by_air, by_shape), continuum_error, secant)


def _from_profiles(air: Air, nodes: np.ndarray, height: np.ndarray, secant: np.ndarray) -> Cases:
    """Cut the profiles at the ground."""
    assert air.profiles is not None and air.temperature is not None
    usual = tables.climatology().completed(*air.profiles.sounding.take(nodes).above(height))
    cm, water = usual.column, usual.water
    share = (air.vapour.error_at(cm) / cm)[:, None]
    wetter, drier = (usual._replace(water=water * np.maximum(1 + x, 0)) for x in (share, -share))
    errors = np.full(len(cm), air.temperature.error), np.zeros(len(cm))
    return Cases(usual, wetter, drier, *errors, secant)
