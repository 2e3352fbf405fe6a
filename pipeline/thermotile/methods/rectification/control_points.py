"""From control points to a checked model, and to the record of how well it fits."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
import shapely
from odc.geo.geobox import GeoBox
from scipy.spatial import KDTree

from thermotile.errors import OPTION, InputError
from thermotile.kernels import warping
from thermotile.kernels.warping import PixelMap
from thermotile.methods.rectification.kernels import gcp_models as models
from thermotile.methods.rectification.kernels.gcp_checks import blunders, rms, simplest_good
from thermotile.methods.rectification.kernels.gcp_models import (
    FEWEST,
    MOST_FOR_SPLINE,
    ORDERS,
    Polynomial,
    at,
)
from thermotile.methods.rectification.read_control_points import ControlPoints
from thermotile.steps.output_grid import is_geographic

SUSPECT = 2.0
"""Pixels. A larger residual is suspect."""

_MOST_LISTED = 500
_METRES_A_DEGREE = 111_320.0


@dataclass(frozen=True)
class PointFit:
    to_pixels: PixelMap
    outline: np.ndarray
    """(2, n): the image's edge on the map."""
    hull: np.ndarray
    """(n, 2) pixels: the ring beyond which the model extrapolates."""
    used: dict[str, Any]
    details: dict[str, Any]
    notes: list[str]


def on_image(points: ControlPoints, grid: GeoBox) -> ControlPoints:
    """The points in the image's columns and rows, or an error if they belong to another image."""
    readings = [points.pixels]
    if points.form == "qgis":  # rows run negative, or both are the image's own map coordinates
        own = np.column_stack(warping.through(~grid.affine, *points.pixels.T))
        readings = [points.pixels * [1, -1], own]
    size = np.array(grid.shape[::-1])
    inside = [(np.abs(p / size - 0.5) <= 0.6).all(axis=1) for p in readings]
    best = int(np.argmax([found.sum() for found in inside]))
    if inside[best].sum() < len(points) / 2:
        low, high = points.pixels.min(axis=0), points.pixels.max(axis=0)
        raise InputError(
            f"{points.name}: columns {low[0]:g} to {high[0]:g} and rows {low[1]:g} to {high[1]:g} "
            f"lie mostly off the image, of {size[0]} columns and {size[1]} rows; check that the "
            "points are this image's, and the order of their columns"
        )
    return replace(points, pixels=readings[best])


def check_unit(points: ControlPoints, crs: str) -> None:
    """Refuse metres that are given as degrees, and degrees as metres."""
    fit_degrees = (np.abs(points.places) <= [360, 90]).all()
    tiny = np.ptp(points.places, axis=0).max() < 0.01 * np.ptp(points.pixels)
    if not fit_degrees if is_geographic(crs) else fit_degrees and tiny:
        (x, y), kind = points.places[0], "look like degrees" if fit_degrees else "are not degrees"
        raise InputError(
            f"{points.name}: x and y, such as {x:g} and {y:g}, {kind}, so their CRS is not "
            f"{crs:.60}; give it with {OPTION.gcps_crs}"
        )


def through_sheet(places: np.ndarray, coefficients: tuple[float, ...]) -> np.ndarray:
    """A map sheet's X = A0 + A1 x + A2 y + A3 x^2 + A4 y^2 + A5 x y, and Y likewise."""
    x, y = places.T
    terms = np.column_stack([np.ones_like(x), x, y, x * x, y * y, x * y])
    return terms @ np.reshape(coefficients, (2, 6)).T


def fit_points(
    given: ControlPoints, shape: tuple[int, int], crs: str | None, model: str, drop: bool
) -> PointFit:
    """Fit `model`, or for `auto` the one that best predicts each point from the others."""
    points = given[given.enabled]
    _check(points, "poly1" if model == "auto" else model)
    off = blunders(points.places, points.pixels, SUSPECT)
    doubted = np.isfinite(off)
    sound = points[~doubted]
    fitted = sound if drop else points
    table = {name: _tried(name, fitted, sound, shape) for name in FEWEST}
    name = model
    if model == "auto":
        errors = {n: row["left_out"] for n, row in table.items() if "refused" not in row}
        name = simplest_good(errors) if errors else "poly1"
    if reason := table[name].get("refused"):
        raise InputError(
            f"{points.name}: {name} {reason}; add points, or choose another {OPTION.model}"
        )
    to_pixels = models.fit_model(name, fitted.places, fitted.pixels)
    pixels = at(to_pixels, given.places) - given.pixels
    metres = _in_metres(to_pixels, given, pixels, crs)
    in_fit = given.enabled.copy()
    in_fit[given.enabled] = ~(doubted & drop)
    hull = shapely.MultiPoint(fitted.pixels).convex_hull
    spread = (hull & shapely.box(0, 0, shape[1], shape[0])).area / math.prod(shape)
    lengths = np.hypot(*pixels.T)
    used = {
        "model": name,
        "chosen_by": "leave-one-out error" if model == "auto" else "request",
        "points": len(fitted),
        "rms_pixels": round(rms(pixels[in_fit]), 4),
        "rms_metres": round(math.sqrt(np.mean(metres[in_fit] ** 2)), 3),
        "left_out_pixels": round(rms(models.left_out(name, fitted.places, fitted.pixels)), 4),
        "covered_share": round(spread, 3),
        "blunders": points.ids[doubted].tolist(),
        "suspects": given.ids[in_fit & (lengths > SUSPECT)].tolist()[:_MOST_LISTED],
    }
    rows = [
        {"id": i, "column": p[0], "row": p[1], "dx": r[0], "dy": r[1], "metres": m, "used": u}
        for i, p, r, m, u in zip(
            given.ids, given.pixels.round(2), pixels.round(3), metres.round(2), in_fit, strict=True
        )
    ]
    ring = shapely.get_coordinates(hull)[:-1]
    details = {"shape": shape, "hull": ring, "models": table, "points": rows[:_MOST_LISTED]}
    if given.form != "ties":
        used["residuals"] = dict(zip(given.ids[:_MOST_LISTED], lengths.round(3), strict=False))
    named = dict(zip(points.ids[doubted], off[doubted], strict=True))
    outline = _places(to_pixels, fitted, np.column_stack(warping.outline(shape)))
    outline = outline[np.isfinite(outline[:, 0])].T
    return PointFit(to_pixels, outline, ring, used, details, _notes(used, named, drop))


def _check(points: ControlPoints, model: str) -> None:
    if len(points) < FEWEST[model]:
        raise InputError(
            f"{points.name}: too few points: {model} needs {FEWEST[model]}, and there are "
            f"{len(points)} in use; add points, or choose a simpler {OPTION.model}"
        )
    for values, where in ((points.pixels, "in the image"), (points.places, "on the map")):
        if pairs := sorted(KDTree(values).query_pairs(1e-7 * np.ptp(values, axis=0).max())):
            first, second = points.ids[list(pairs[0])]
            raise InputError(
                f"{points.name}: the points {first} and {second} are duplicates {where}; remove one"
            )
    for values, where in ((points.pixels, "in the image"), (points.places, "on the map")):
        across, along = models.breadth(values)
        if across < 1e-4 * along or (values is points.pixels and across < min(2, along / 50)):
            raise InputError(
                f"{points.name}: the points are collinear {where}, so they do not fix it sideways; "
                "add points away from their line"
            )


def _tried(
    name: str, points: ControlPoints, sound: ControlPoints, shape: tuple[int, int]
) -> dict[str, Any]:
    """A model's errors, or why it is refused. Blunders would favour the stiffest model."""
    if len(points) < FEWEST[name]:
        return {"refused": f"needs {FEWEST[name]} points, and there are too few: {len(points)}"}
    if name in ORDERS and not models.determines(points.places, ORDERS[name]):
        return {"refused": "is not fixed by the points, which lie on too few lines"}
    if name == "tps" and len(points) > MOST_FOR_SPLINE:
        return {"refused": f"takes at most {MOST_FOR_SPLINE:,} points"}
    model = models.fit_model(name, points.places, points.pixels)
    if name in ORDERS and _folds(model, points, shape):
        return {"refused": "folds the image over, where it has no points"}
    left_out = math.nan
    if len(sound) > FEWEST[name]:
        left_out = rms(models.left_out(name, sound.places, sound.pixels))
    return {"rms": rms(at(model, points.places) - points.pixels), "left_out": left_out}


def _step(points: ControlPoints) -> float:
    """About one pixel, in the units of the map."""
    return float(np.hypot(*points.places.std(axis=0)) / np.hypot(*points.pixels.std(axis=0)))


def _places(model: PixelMap, points: ControlPoints, pixels: np.ndarray) -> np.ndarray:
    guess = at(Polynomial.fit(points.pixels, points.places, 1), pixels)
    return models.invert(model, pixels, guess, _step(points))


def _folds(model: PixelMap, points: ControlPoints, shape: tuple[int, int]) -> bool:
    lattice = np.stack(np.meshgrid(*(np.linspace(0, n, 17) for n in shape[::-1])), -1)
    places = _places(model, points, lattice.reshape(-1, 2))
    if np.isnan(places).any():
        return True
    areas = np.linalg.det(models.jacobians(model, places, _step(points)))
    return bool((areas / np.median(areas)).min() < 0.05)


def _in_metres(
    model: PixelMap, points: ControlPoints, residuals: np.ndarray, crs: str | None
) -> np.ndarray:
    if crs is None:
        return np.full(len(points), np.nan)
    east, north = models.solve(models.jacobians(model, points.places, _step(points)), residuals).T
    if is_geographic(crs):
        return np.hypot(east * np.cos(np.radians(points.places[:, 1])), north) * _METRES_A_DEGREE
    return np.hypot(east, north) * pyproj.CRS(crs).axis_info[0].unit_conversion_factor


def _notes(used: dict[str, Any], doubted: dict[str, float], dropped: bool) -> list[str]:
    fate = "It was left out." if dropped else f"Correct it, or give {OPTION.drop_blunders}."
    notes = [
        f"Point {name} is a suspected blunder: {distance:.1f} pixels from where the others put "
        f"it. {fate}"
        for name, distance in list(doubted.items())[:10]
    ]
    if used["suspects"] and (dropped or not doubted):
        notes.append(
            f"{len(used['suspects'])} of {used['points']} points have residuals over {SUSPECT:g} "
            f"pixels; their RMS is {used['rms_pixels']:.2f}."
        )
    if math.isnan(used["left_out_pixels"]):
        notes.append(f"No point is spare to check {used['model']}: its residuals prove nothing.")
    if used["covered_share"] < 0.5:
        notes.append(
            f"The points span {used['covered_share']:.0%} of the image. Beyond them the model "
            "extrapolates, and pixels are flagged."
        )
    return notes
