"""Choose the method of LST for `auto`."""

from functools import partial
from typing import Any

import numpy as np

from thermotile.errors import OPTION
from thermotile.methods.lst.formulas import by_formula, coefficients
from thermotile.methods.lst.kernels.retrievals import combined
from thermotile.methods.lst.radiative_transfer import is_given, radiative_transfer
from thermotile.methods.lst.request import Flagged, Request, Retrieval, Surface
from thermotile.methods.lst.simulation import SURFACE_WARMTHS

_TYPICAL_EMISSIVITY, _TYPICAL_EMISSIVITY_ERROR = 0.975, 0.01
_HUMID_CM = 2.0
_MIXED_RATIOS = {"split-window": (0.65, 0.85), "mono-window": (0.9, 1.0)}
"""The model's expected error over a formula's. Below this range the model is used, above it the
formula, and within it a mix. The model must be clearly better than a split window, because its
error rests on the stated errors of the weather data, and the split window's on the scene's own
bands. The mono-window's range was chosen on the profiles of the climatology."""


def best_method(request: Request) -> Retrieval:
    """Take a given atmosphere, then the user's coefficients, then the least expected error."""
    if request.typed or (is_given(request) and request.air.asked is None):
        return radiative_transfer(request)
    if method := _users_method(request):
        return by_formula(request, method)
    model = radiative_transfer(request)
    if is_given(request) or (formula := _best_formula(request)) is None:
        return model
    expected = {found.name: _expected_error(request, found) for found in (model, formula)}
    ratio = expected[model.name] / expected[formula.name]
    weight = float(np.interp(ratio, _MIXED_RATIOS[formula.name], (1, 0)))
    chosen = model if weight == 1 else formula if weight == 0 else _mixed(model, formula, weight)
    rounded = {name: round(kelvin, 2) for name, kelvin in expected.items()}
    return chosen._replace(used=chosen.used | {"expected_errors": rounded})


def _best_formula(request: Request) -> Retrieval | None:
    """Prepare the formula that may beat the model, if there is one.

    With no weather data, the model holds the air at the climatology's, however warm or cold the
    ground is. A mono-window is a regression, so it expects warmer air over warmer ground.
    """
    air, row = request.air, coefficients(request, "split-window")
    if row and not row.table.caveat and not request.cautions(2):
        return by_formula(request, "split-window")
    knows_weather = air.source not in ("climatology", "default") or air.temperature
    if knows_weather or not coefficients(request, "mono-window"):
        return None
    found = by_formula(request, "mono-window", interpolated=True)
    used = {"atmosphere": air.source, **found.used, "interpolated": True}
    used |= air.ground.record("ground_height", 1)
    notes = [*found.notes, *air.ground.notes]
    if air.vapour.typical > _HUMID_CM:
        notes.append(
            "With one thermal band and no weather data, differences within the scene can be a "
            f"fifth too small in humid air; give {OPTION.profiles}."
        )
    return found._replace(used=used, notes=notes)


def _users_method(request: Request) -> str | None:
    """Name the method for which the user brought coefficients, if there is one."""
    asked, options = request.air.asked, request.air.options
    if request.row:
        return "split-window"
    knows_air = options.profiles or options.air_temperature
    if asked is None and (knows_air or "sensor_file" not in request.scene.attrs):
        return None
    sensor = asked or request.sensor
    if sensor and sensor.split_window and len(request.bands) > 1 and not request.cautions(2):
        return "split-window"
    # With a response function, the model knows the band as well as a one-band table does.
    one_band = (
        ("mono-window", "single-channel") if asked or not request.passbands[0].is_measured else ()
    )
    return next((method for method in one_band if coefficients(request, method)), None)


def _expected_error(request: Request, retrieval: Retrieval) -> float:
    """Find a method's uncertainty for typical surfaces, under the scene's typical air."""
    cases, passbands = request.typical_cases, request.passbands[: retrieval.band_count]
    kelvin = cases.usual.kelvin[:, 0] + np.linspace(*SURFACE_WARMTHS, 4)[:, None]
    e = np.full(kelvin.shape, _TYPICAL_EMISSIVITY)
    radiances = [band.radiance(cases.usual, cases.secant, kelvin, e) for band in passbands]
    surface = Surface(radiances, [e] * len(passbands), _TYPICAL_EMISSIVITY_ERROR)
    errors = combined(retrieval.kernel(surface, *retrieval.typical_inputs)[1])
    return float(np.sqrt(np.nan_to_num(errors**2, nan=1e4).mean()))


def _mixed(model: Retrieval, formula: Retrieval, weight: float) -> Retrieval:
    """Mix the two methods, so that LST has no jump where one overtakes the other."""
    main = model if weight > 0.5 else formula
    weights = {model.name: round(weight, 3), formula.name: round(1 - weight, 3)}
    # A mono-window is mixed only where its errors are near the model's, so they serve for both.
    mix, count = (_mix, None) if formula.name == "split-window" else (_mix_lst, 1)
    return Retrieval(
        main.name,
        partial(mix, model.kernel, formula.kernel, weight),
        formula.band_count,
        lambda: [*formula.inputs(), *model.inputs()[:count]],
        [],
        model.used | formula.used | {"weights": weights},
        [*model.notes, *formula.notes],
    )


def _mix_lst(
    model: Any, formula: Any, weight: float, surface: Surface, cm: Any, view: Any, terms: Any
) -> Flagged:
    """Average LST, and keep the formula's errors."""
    modelled, _, model_flags = model(surface._replace(emissivity_error=None), terms, None)
    lst, errors, flags = formula(surface, cm, view)
    return weight * modelled + (1 - weight) * lst, errors, flags | model_flags


def _mix(
    model: Any, window: Any, weight: float, surface: Surface, cm: Any, view: Any, *atmosphere: Any
) -> Flagged:
    """Average LST, and the errors too: the largest, that of emissivity, is common to both."""
    first, second = model(surface, *atmosphere), window(surface, cm, view)
    lst, errors = weight * first[0] + (1 - weight) * second[0], first[1]
    for source in range(0 if errors is None else len(errors)):
        errors[source] = weight * np.abs(errors[source]) + (1 - weight) * np.abs(second[1][source])
    return lst, errors, first[2] | second[2]
