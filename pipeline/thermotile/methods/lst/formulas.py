"""Retrieve LST by the published formulas: split window, single channel and mono-window."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.methods.lst import simulation
from thermotile.methods.lst.kernels import retrievals as kernels
from thermotile.methods.lst.kernels.retrievals import Estimate, Result, ThermalBand
from thermotile.methods.lst.request import Flagged, Request, Retrieval, Surface, flag
from thermotile.methods.lst.simulation import MethodError, Simulation
from thermotile.methods.thermal.atmosphere import vapour_above_ground
from thermotile.methods.thermal.bands import Coefficients, find_coefficients
from thermotile.sensors.sensor_file import MonoWindow, SingleChannel, SplitWindow, sensor_of

Formula = Callable[[Surface, Estimate, Any], Result]
"""Takes the surface, the water vapour and the method's own error."""

_WETTEST = {"split-window": 6.0, "mono-window": 6.0, "single-channel": 3.0}
"""cm, up to which each method is valid."""
_WIDEST_VIEW = 45.0
_UNSIMULATED_ERROR = 1.0
"""K, of a split window whose bands have no response functions."""


def coefficients(request: Request, method: str) -> Coefficients | None:
    """Find the table for a method, if the scene's bands and sensor allow it."""
    scene, asked = request.scene, request.air.asked
    if method != "split-window":
        found = find_coefficients(scene, method.replace("-", "_"), request.bands[0], asked)
        # A one-band table has no second band to make up for another satellite's response.
        return None if found and found.borrowed and asked is None else found
    if len(request.bands) < 2:
        return None
    found = find_coefficients(scene, "split_window", None, asked)
    if request.row == "published":
        published = find_coefficients(scene, "published_split_window")
        return published or (
            found if found and not found.table.source.startswith("Fitted") else None
        )
    if found is None or request.row == "fitted":
        name = request.sensor.name if request.sensor else "this scene's bands"
        return Coefficients(simulation.fit_split_window(request.passbands)[0], name, borrowed=False)
    return found


def by_formula(request: Request, method: str, interpolated: bool = False) -> Retrieval:
    """Prepare one of the three methods, or raise an error that says what the scene lacks.

    If `interpolated`, a mono-window has no steps between its classes of water vapour, and the
    water vapour follows the heights of a DEM.
    """
    if (found := coefficients(request, method)) is None:
        raise _lacking(request, method)
    scene, air, vapour = request.scene, request.air, request.air.vapour
    count, wettest = 2 if method == "split-window" else 1, _WETTEST[method]
    bands = [request.constants(i) for i in range(count)]
    formula = partial(_formula, found.table, bands, interpolated)
    notes = [*found.notes(method, scene), *request.cautions(count), *vapour.notes]
    if vapour.typical > wettest:
        notes.append(
            f"Water vapour of {vapour.typical:.2f} cm is over the {wettest:g} cm for which "
            f"{method} LST holds; such pixels have the flag `out_of_range`."
        )
    used = {"bands": [band.name for band in request.bands[:count]], "coefficients": found.used}
    view = scene["view_zenith"].data if "view_zenith" in scene else scene.attrs.get("view_zenith")
    method_error = _method_error(request, found, formula, count)
    errors = vapour.error, vapour.relative_error

    def inputs() -> list[Any]:
        cm = vapour_above_ground(air) if interpolated else vapour.on_scene(scene, air.nodes)
        return [cm, 0.0 if view is None else view]

    return Retrieval(
        method,
        partial(_applied, formula, method_error, wettest, vapour.typical, errors),
        count,
        inputs,
        [vapour.typical, float(np.degrees(np.arccos(1 / request.typical_cases.secant.mean())))],
        used | vapour.record("water_vapour", 4),
        notes,
    )


def _formula(
    table: SplitWindow | SingleChannel | MonoWindow,
    bands: list[ThermalBand],
    interpolated: bool,
    surface: Surface,
    vapour: Estimate,
    method_error: Any,
) -> Result:
    if isinstance(table, SplitWindow):
        return kernels.split_window(*surface, vapour, bands, table.c, method_error)
    emissivity = Estimate(surface.emissivities[0], surface.emissivity_error)
    inputs = surface.radiances[0], emissivity, vapour, bands[0]
    if isinstance(table, SingleChannel):
        return kernels.single_channel(*inputs, table.psi, table.b, method_error)
    return kernels.mono_window(*inputs, table.rows, table.class_width, method_error, interpolated)


def _method_error(
    request: Request, found: Coefficients, formula: Formula, count: int
) -> MethodError:
    """Take the error that the table states, or else simulate the formula on the scene's bands."""
    passbands = request.passbands[:count]
    stated = getattr(found.table, "error", None)
    # A split window is too sensitive to its bands' shapes to be judged with a guess of them.
    if stated or not request.air.fit or (count == 2 and not all(p.is_measured for p in passbands)):
        return simulation.stated_error(stated or _UNSIMULATED_ERROR)

    def retrieve(cases: Simulation) -> np.ndarray:
        return formula(Surface(cases.radiances, cases.emissivities, 0), Estimate(cases.vapour), 0)[
            0
        ]

    return simulation.simulated_error(passbands, retrieve)


def _applied(
    formula: Formula,
    method_error: MethodError,
    wettest: float,
    typical: float,
    vapour_errors: tuple[float, float],
    surface: Surface,
    cm: Any,
    view: Any,
) -> Flagged:
    """Run a formula. A gap in the water vapour takes the typical value, and twice the error."""
    gaps = np.isnan(cm)
    cm = np.where(gaps, np.float32(typical), cm) if gaps.any() else cm
    view = np.abs(view, dtype=np.float32)
    vapour, own_error = Estimate(cm), 0.0
    if surface.emissivity_error is not None:
        error = vapour_errors[0] + vapour_errors[1] * cm
        vapour = Estimate(cm, np.where(gaps, 2 * error, error) if gaps.any() else error)
        own_error = method_error(cm, 1 / np.cos(np.radians(np.fmin(view, 70))))
    lst, errors = formula(surface, vapour, own_error)
    return lst, errors, flag(gaps, qa.FALLBACK) | flag(cm > wettest) | flag(view > _WIDEST_VIEW)


def _lacking(request: Request, method: str) -> InputError:
    sensor = request.air.asked or request.sensor
    if method == "split-window" and len(request.bands) < 2:
        return NotApplicableError(
            f"split-window LST needs two thermal bands, and {_missing_band(request)}; use "
            f"{OPTION.lst} rte"
        )
    if sensor is None:
        return InputError(
            f"{method} LST needs coefficients, and the sensor is not known; give {OPTION.sensor}, "
            f"or use {OPTION.lst} rte"
        )
    if method == "split-window":
        return NotApplicableError(
            f"no split-window row is published for {sensor.name}; leave out {OPTION.coefficients}"
        )
    others = [name for name in _WETTEST if coefficients(request, name)]
    return NotApplicableError(
        f"no {method} coefficients are known for {sensor.name}; use {OPTION.lst} "
        f"{' or '.join([*others, 'rte'])}, or name a sensor or sensor file with "
        f"{OPTION.coefficients}"
    )


def _missing_band(request: Request) -> str:
    sensor, main = sensor_of(request.scene.attrs), request.bands[0].name
    if partner := sensor and sensor.with_role("thermal2"):
        return f"the scene has no {_called(partner.name)}"
    following = f": it has no {_called(str(int(main) + 1))}" if main.isdigit() else ""
    return f"{sensor.name if sensor else 'the scene'} has only {_called(main)}{following}"


def _called(band: str) -> str:
    return f"channel {band}" if len(band) == 1 else f"band {band}"
