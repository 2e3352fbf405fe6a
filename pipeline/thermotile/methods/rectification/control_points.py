"""Fit and check a geometric model from control points, and record how well it fits."""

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
from thermotile.methods.rectification.kernels.gcp_checks import choose_simplest, find_blunders, rms
from thermotile.methods.rectification.kernels.gcp_models import (
    MAX_SPLINE_POINTS,
    MIN_POINTS,
    ORDERS,
    Polynomial,
    map_points,
)
from thermotile.methods.rectification.read_control_points import ControlPoints
from thermotile.steps.output_grid import is_geographic

_SUSPECT_RESIDUAL = 2.0
"""In pixels. A point with a larger residual is reported as suspect."""

_MAX_LISTED = 500
_METRES_PER_DEGREE = 111_320.0


@dataclass(frozen=True)
class PointFit:
    """A fitted model, with what the step records about it."""

    to_pixels: PixelMap
    outline: np.ndarray
    """(2, n): the image's edge on the map."""
    hull: np.ndarray
    """(n, 2) pixels: the convex hull of the points. Outside it, the model extrapolates."""
    used: dict[str, Any]
    details: dict[str, Any]
    notes: list[str]


def to_image_pixels(points: ControlPoints, grid: GeoBox) -> ControlPoints:
    """Convert the points to the image's columns and rows.

    Raises InputError if most of them lie outside the image.
    """
    candidates = [points.pixels]
    if points.form == "qgis":  # QGIS gives negative rows, or the image's own map coordinates
        own = np.column_stack(warping.through(~grid.affine, *points.pixels.T))
        candidates = [points.pixels * [1, -1], own]
    size = np.array(grid.shape[::-1])
    inside = [(np.abs(p / size - 0.5) <= 0.6).all(axis=1) for p in candidates]
    best = int(np.argmax([found.sum() for found in inside]))
    if inside[best].sum() < len(points) / 2:
        low, high = points.pixels.min(axis=0), points.pixels.max(axis=0)
        raise InputError(
            f"{points.name}: columns {low[0]:g} to {high[0]:g} and rows {low[1]:g} to {high[1]:g} "
            f"lie mostly off the image, of {size[0]} columns and {size[1]} rows; check that the "
            "points belong to this image, and the order of the file's columns"
        )
    return replace(points, pixels=candidates[best])


def check_unit(points: ControlPoints, crs: str) -> None:
    """Raise InputError if the points are in metres and the CRS in degrees, or the reverse."""
    fit_degrees = (np.abs(points.places) <= [360, 90]).all()
    tiny = np.ptp(points.places, axis=0).max() < 0.01 * np.ptp(points.pixels)
    wrong_unit = not fit_degrees if is_geographic(crs) else fit_degrees and tiny
    if wrong_unit:
        (x, y), kind = points.places[0], "look like degrees" if fit_degrees else "are not degrees"
        raise InputError(
            f"{points.name}: x and y, such as {x:g} and {y:g}, {kind}, so their CRS is not "
            f"{crs:.60}; give it with {OPTION.gcps_crs}"
        )


def through_sheet(places: np.ndarray, coefficients: tuple[float, ...]) -> np.ndarray:
    """Apply a map sheet's polynomial to (n, 2) points.

    X = A0 + A1 x + A2 y + A3 x^2 + A4 y^2 + A5 x y, and Y is the same with B0 to B5. `coefficients`
    holds A0 to A5, then B0 to B5.
    """
    x, y = places.T
    terms = np.column_stack([np.ones_like(x), x, y, x * x, y * y, x * y])
    return terms @ np.reshape(coefficients, (2, 6)).T


def fit_points(
    given: ControlPoints, shape: tuple[int, int], crs: str | None, model: str, drop: bool
) -> PointFit:
    """Fit a model from the map to the image. Raises InputError if the points do not support it.

    Parameters
    ----------
    given
        The points, in the image's pixels and in `crs`. Disabled ones only get a residual.
    shape
        The image's height and width.
    crs
        The CRS of the points. With None, residuals are not given in metres.
    model
        A model's name, or `auto` to choose by leave-one-out error.
    drop
        Whether to leave blunders out of the fit.
    """
    points = given[given.enabled]
    _check_points(points, "poly1" if model == "auto" else model)
    blunder_errors = find_blunders(points.places, points.pixels, _SUSPECT_RESIDUAL)
    is_blunder = np.isfinite(blunder_errors)
    good = points[~is_blunder]
    fitted = good if drop else points
    table = {name: _score_model(name, fitted, good, shape) for name in MIN_POINTS}
    name = model
    if model == "auto":
        errors = {n: row["left_out"] for n, row in table.items() if "refused" not in row}
        name = choose_simplest(errors) if errors else "poly1"
    if reason := table[name].get("refused"):
        raise InputError(
            f"{points.name}: {name} {reason}; add points, or choose another {OPTION.model}"
        )
    to_pixels = models.fit_model(name, fitted.places, fitted.pixels)
    pixels = map_points(to_pixels, given.places) - given.pixels
    metres = _in_metres(to_pixels, given, pixels, crs)
    in_fit = given.enabled.copy()
    in_fit[given.enabled] = ~(is_blunder & drop)
    hull = shapely.MultiPoint(fitted.pixels).convex_hull
    spread = (hull & shapely.box(0, 0, shape[1], shape[0])).area / math.prod(shape)
    lengths = np.hypot(*pixels.T)
    used = {
        "model": name,
        "chosen_by": "leave-one-out error" if model == "auto" else "request",
        "points": len(fitted),
        "rms_pixels": round(rms(pixels[in_fit]), 4),
        "rms_metres": round(math.sqrt(np.mean(metres[in_fit] ** 2)), 3),
        "left_out_pixels": round(rms(models.leave_one_out(name, fitted.places, fitted.pixels)), 4),
        "covered_share": round(spread, 3),
        "blunders": points.ids[is_blunder].tolist(),
        "suspects": given.ids[in_fit & (lengths > _SUSPECT_RESIDUAL)].tolist()[:_MAX_LISTED],
    }
    rows = [
        {"id": i, "column": p[0], "row": p[1], "dx": r[0], "dy": r[1], "metres": m, "used": u}
        for i, p, r, m, u in zip(
            given.ids, given.pixels.round(2), pixels.round(3), metres.round(2), in_fit, strict=True
        )
    ]
    ring = shapely.get_coordinates(hull)[:-1]
    details = {"shape": shape, "hull": ring, "models": table, "points": rows[:_MAX_LISTED]}
    if given.form != "ties":
        used["residuals"] = dict(zip(given.ids[:_MAX_LISTED], lengths.round(3), strict=False))
    named = dict(zip(points.ids[is_blunder], blunder_errors[is_blunder], strict=True))
    outline = _to_map(to_pixels, fitted, np.column_stack(warping.outline(shape)))
    outline = outline[np.isfinite(outline[:, 0])].T
    return PointFit(to_pixels, outline, ring, used, details, _caveats(used, named, drop))


def _check_points(points: ControlPoints, model: str) -> None:
    """Raise InputError if the points are too few, repeated or collinear."""
    if len(points) < MIN_POINTS[model]:
        raise InputError(
            f"{points.name}: too few points: {model} needs {MIN_POINTS[model]}, and there are "
            f"{len(points)} in use; add points, or choose a simpler {OPTION.model}"
        )
    for values, where in ((points.pixels, "in the image"), (points.places, "on the map")):
        if pairs := sorted(KDTree(values).query_pairs(1e-7 * np.ptp(values, axis=0).max())):
            first, second = points.ids[list(pairs[0])]
            raise InputError(
                f"{points.name}: the points {first} and {second} are duplicates {where}; remove one"
            )
    for values, where in ((points.pixels, "in the image"), (points.places, "on the map")):
        across, along = models.principal_extents(values)
        if across < 1e-4 * along or (values is points.pixels and across < min(2, along / 50)):
            raise InputError(
                f"{points.name}: the points are collinear {where}, so they do not determine a "
                "model; add points away from their line"
            )


def _score_model(
    name: str, points: ControlPoints, good: ControlPoints, shape: tuple[int, int]
) -> dict[str, Any]:
    """Compute a model's RMS and leave-one-out errors, or give the reason why it is refused.

    The leave-one-out error uses only the `good` points, because blunders would favour the simplest
    model.
    """
    if len(points) < MIN_POINTS[name]:
        return {"refused": f"needs {MIN_POINTS[name]} points, and there are too few: {len(points)}"}
    if name in ORDERS and not models.determines(points.places, ORDERS[name]):
        return {"refused": "is not determined by the points, which lie on too few lines"}
    if name == "tps" and len(points) > MAX_SPLINE_POINTS:
        return {"refused": f"takes at most {MAX_SPLINE_POINTS:,} points"}
    model = models.fit_model(name, points.places, points.pixels)
    if name in ORDERS and _folds(model, points, shape):
        return {"refused": "folds the image over, where it has no points"}
    left_out = math.nan
    if len(good) > MIN_POINTS[name]:
        left_out = rms(models.leave_one_out(name, good.places, good.pixels))
    return {"rms": rms(map_points(model, points.places) - points.pixels), "left_out": left_out}


def _pixel_size(points: ControlPoints) -> float:
    """Estimate the size of a pixel, in the units of the map."""
    return float(np.hypot(*points.places.std(axis=0)) / np.hypot(*points.pixels.std(axis=0)))


def _to_map(model: PixelMap, points: ControlPoints, pixels: np.ndarray) -> np.ndarray:
    """Invert the model at (n, 2) pixels. The result is NaN where that fails."""
    guess = map_points(Polynomial.fit(points.pixels, points.places, 1), pixels)
    return models.invert(model, pixels, guess, _pixel_size(points))


def _folds(model: PixelMap, points: ControlPoints, shape: tuple[int, int]) -> bool:
    """Test whether the model folds or collapses any part of the image."""
    lattice = np.stack(np.meshgrid(*(np.linspace(0, n, 17) for n in shape[::-1])), -1)
    places = _to_map(model, points, lattice.reshape(-1, 2))
    if np.isnan(places).any():
        return True
    areas = np.linalg.det(models.jacobians(model, places, _pixel_size(points)))
    return bool((areas / np.median(areas)).min() < 0.05)


def _in_metres(
    model: PixelMap, points: ControlPoints, residuals: np.ndarray, crs: str | None
) -> np.ndarray:
    """Convert (n, 2) residuals in pixels to their lengths in metres."""
    if crs is None:
        return np.full(len(points), np.nan)
    east, north = models.solve(
        models.jacobians(model, points.places, _pixel_size(points)), residuals
    ).T
    if is_geographic(crs):
        return np.hypot(east * np.cos(np.radians(points.places[:, 1])), north) * _METRES_PER_DEGREE
    return np.hypot(east, north) * pyproj.CRS(crs).axis_info[0].unit_conversion_factor


def _caveats(used: dict[str, Any], distances: dict[str, float], dropped: bool) -> list[str]:
    advice = "It was left out." if dropped else f"Correct it, or give {OPTION.drop_blunders}."
    notes = [
        f"Point {name} is a suspected blunder: {distance:.1f} pixels from where the others put "
        f"it. {advice}"
        for name, distance in list(distances.items())[:10]
    ]
    if used["suspects"] and (dropped or not distances):
        notes.append(
            f"{len(used['suspects'])} of {used['points']} points have residuals over "
            f"{_SUSPECT_RESIDUAL:g} pixels; the RMS of all points is {used['rms_pixels']:.2f}."
        )
    if math.isnan(used["left_out_pixels"]):
        notes.append(f"No spare point checks {used['model']}, so its error is unknown.")
    if used["covered_share"] < 0.5:
        notes.append(
            f"The points span {used['covered_share']:.0%} of the image. Beyond them the model "
            "extrapolates, and pixels are flagged."
        )
    return notes
