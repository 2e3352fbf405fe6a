"""Regenerate the shipped statistics of the atmosphere from real profiles.

python -m scripts.climatology $THERMOTILE_TEST_DATA/thermal/lowtran7-profiles.npz
"""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from thermotile.methods.thermal.kernels import climatology as terms
from thermotile.methods.thermal.kernels.climatology import Climatology, Place, Regression
from thermotile.methods.thermal.kernels.profiles import Profile, standard_height
from thermotile.methods.thermal.tables import DATA

CREDIT = (
    "Regressions on 317 profiles of ECMWF, CKDMIP, AFGL and RFMIP. The RFMIP profiles (Pincus et "
    "al. 2016) are under CC BY-SA 4.0. No profile is copied here. "
    "Written by scripts/climatology.py."
)
MODES = 12
CLEAR_CM = 6.5
"""Wetter columns are storms, which the ECMWF sets hold on purpose. They are no climate."""


def profiles_of(cases: Mapping[str, np.ndarray]) -> Profile:
    names = "pressure_hpa", "kelvin", "h2o_mole_fraction", "o3_mole_fraction"
    return Profile(*(cases[name].astype(float) for name in names))


def place_of(cases: Mapping[str, np.ndarray]) -> Place:
    return Place(cases["latitude"], (cases["month"] - 0.5) * 365.25 / 12)


def _least_squares(x: np.ndarray, y: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    rows = np.isfinite(x).all(axis=1)
    scale = np.broadcast_to(weights, len(x))[rows]
    return np.linalg.lstsq((x[rows].T * scale).T, (y[rows].T * scale).T)[0]


def _spread(x: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Fit the logarithm of the residuals' standard deviation, by maximum likelihood."""
    x, squares = x[np.isfinite(residuals)], residuals[np.isfinite(residuals)] ** 2
    fit = np.append(np.log(squares.mean()) / 2, np.zeros(x.shape[1] - 1))
    for _ in range(50):
        fit += _least_squares(x, squares * np.exp(-2 * x @ fit) - 1) / 4
    return fit


def _regression(x: np.ndarray, y: np.ndarray, spread_terms: np.ndarray) -> Regression:
    spread = _spread(spread_terms, y - x @ _least_squares(x, y))
    mean = _least_squares(x, y, np.exp(-spread_terms @ spread))
    return Regression(mean, _spread(spread_terms, y - x @ mean))


def _vapour_regression(x: np.ndarray, vapour: np.ndarray) -> Regression:
    """Fit exp(x b) to the column itself. A fit to its logarithm overshoots in humid climates."""
    rows = np.isfinite(x).all(axis=1) & (vapour < CLEAR_CM)
    x, vapour = x[rows], vapour[rows]
    mean = least_squares(lambda b: np.exp(x @ b) - vapour, _least_squares(x, np.log(vapour))).x
    estimate = np.exp(x @ mean)
    return Regression(mean, _spread(terms.column_terms(estimate), vapour - estimate))


def fit(cases: Mapping[str, np.ndarray]) -> Climatology:
    """Fit the statistics to profiles on the model's levels. Latitude and month may be NaN."""
    true, place = profiles_of(cases), place_of(cases)
    vapour, air, height = true.column, true.kelvin[:, 0], standard_height(true.pressure[:, 0])
    humidity = terms.humidity_terms(vapour)
    shapes = true.kelvin - air[:, None], np.log(true.water / vapour[:, None]), np.log(true.ozone)
    # An error in a profile matters in proportion to the water in it.
    weights = np.sqrt(0.3 + vapour)
    found = Climatology(
        _vapour_regression(terms.vapour_terms(place, height), vapour),
        _vapour_regression(terms.vapour_terms(place, height, air), vapour),
        _regression(terms.air_terms(vapour, height), air, humidity),
        _regression(terms.air_terms(vapour, height, place), air, humidity),
        _least_squares(terms.profile_terms(vapour, air, height), np.hstack(shapes), weights),
        np.empty(0),
        np.empty(0),
    )
    usual = found.usual_profile(vapour, air, height)
    errors = (
        true.mean_by_water(true.kelvin) - usual.mean_by_water(usual.kelvin),
        np.log(true.mean_by_water(true.water) / usual.mean_by_water(usual.water)),
    )
    found = found._replace(shape_errors=np.array([_spread(humidity, error) for error in errors]))
    departures = np.array([true.kelvin - usual.kelvin, np.log(true.water / usual.water)])
    departures = np.hstack(list(departures / found.profile_errors(vapour)[..., None]))
    # The modes are those of the lower air, which holds the water, in the profiles that have some.
    moist = departures[vapour > 0.5]
    importance = np.tile(np.sqrt(usual.water.mean(axis=0)), 2)
    scores = np.linalg.svd(moist * importance, full_matrices=False)[0][:, :MODES]
    modes = scores.T @ moist / np.sqrt(len(moist))
    return found._replace(modes=modes * np.sign(modes[:, 5:6]))


def main(path: str) -> None:
    def rounded(values: Any) -> Any:
        return [rounded(x) for x in values] if np.iterable(values) else float(f"{values:.5g}")

    parts = {"source": CREDIT} | {
        k: rounded(v) for k, v in fit(dict(np.load(path)))._asdict().items()
    }
    lines = (f'"{name}": {json.dumps(part, separators=(",", ":"))}' for name, part in parts.items())
    (DATA / "climatology.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
