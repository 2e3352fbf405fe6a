"""Fit mappings from one plane to another through control points.

Points are float64 (n, 2). Each model is a `PixelMap`, and NaN stays NaN. As in GDAL, a model is
fitted from the map to the image, because resampling needs that direction. Its residuals are
therefore in pixels.
"""

from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from thermotile.kernels.warping import Pair, PixelMap

ORDERS: Final = {"poly1": 1, "poly2": 2, "poly3": 3}
MIN_POINTS: Final = {"poly1": 3, "poly2": 6, "poly3": 10, "tin": 3, "tps": 3}
"""The number of points that each model needs. The simplest model comes first."""
MAX_SPLINE_POINTS = 2_000

_SINGULAR = 1e-6
_NEIGHBOURS = 48


class Frame(NamedTuple):
    """Centres and scales coordinates, so that their powers stay near 1."""

    centre: np.ndarray
    scale: float

    @classmethod
    def of(cls, points: np.ndarray) -> "Frame":
        centre = points.mean(axis=0)
        return cls(centre, float(np.abs(points - centre).max()) or 1.0)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) / self.scale


def powers(points: np.ndarray, order: int) -> np.ndarray:
    """Build the (n, terms) design matrix of a polynomial: 1, x, y, x^2, xy, y^2, ..."""
    x, y = points.T
    terms = [np.ones_like(x)]
    for degree in range(1, order + 1):
        terms += [term * x for term in terms[-degree:]] + [terms[-1] * y]
    return np.column_stack(terms)


def map_points(model: PixelMap, points: np.ndarray) -> np.ndarray:
    """Apply a model to (n, 2) points."""
    return np.column_stack(model(points[:, 0], points[:, 1]))


@dataclass(frozen=True, eq=False)
class _Fitted:
    frame: Frame

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Pair:
        points = self.frame(np.column_stack([np.ravel(x), np.ravel(y)]))
        known = np.isfinite(points).all(axis=1)
        values = np.full(points.shape, np.nan)
        values[known] = self.evaluate(points[known])
        return values[:, 0].reshape(np.shape(x)), values[:, 1].reshape(np.shape(x))

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Polynomial(_Fitted):
    order: int
    coefficients: np.ndarray

    @classmethod
    def fit(cls, source: np.ndarray, target: np.ndarray, order: int) -> "Polynomial":
        frame = Frame.of(source)
        return cls(frame, order, np.linalg.lstsq(powers(frame(source), order), target)[0])

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        # A matrix product would round differently for different numbers of points.
        terms = zip(powers(points, self.order).T, self.coefficients, strict=True)
        return np.sum([np.outer(pair, term) for term, pair in terms], axis=0).T


@dataclass(frozen=True, eq=False)
class Spline(_Fitted):
    """The thin-plate spline (Bookstein 1989), which passes through every point."""

    interpolate: RBFInterpolator

    @classmethod
    def fit(cls, source: np.ndarray, target: np.ndarray) -> "Spline":
        frame = Frame.of(source)
        return cls(frame, RBFInterpolator(frame(source), target, kernel="thin_plate_spline"))

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.interpolate(points))


@dataclass(frozen=True, eq=False)
class Triangles(_Fitted):
    """An affine map on each Delaunay triangle.

    Outside the triangles, it is the points' affine trend plus the departure from that trend at the
    nearest point of the hull. This keeps the image continuous there.
    """

    trend: Polynomial
    mesh: Delaunay
    departures: np.ndarray

    @classmethod
    def fit(cls, source: np.ndarray, target: np.ndarray) -> "Triangles":
        trend = Polynomial.fit(source, target, 1)
        mesh = Delaunay(trend.frame(source))
        mesh.transform  # noqa: B018  (computed now, because first use is not thread-safe)
        return cls(trend.frame, trend, mesh, target - map_points(trend, source))

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        departures = LinearNDInterpolator(self.mesh, self.departures)(points)
        if (beyond := np.isnan(departures[:, 0])).any():
            departures[beyond] = self._on_hull(points[beyond])
        return np.asarray(self.trend.evaluate(points) + departures)

    def _on_hull(self, points: np.ndarray) -> np.ndarray:
        least, found = np.full(len(points), np.inf), np.empty(points.shape)
        for ends in self.mesh.convex_hull:
            (start, end), (first, last) = self.mesh.points[ends], self.departures[ends]
            (x, y), (dx, dy) = (points - start).T, end - start
            share = np.clip((x * dx + y * dy) / (dx * dx + dy * dy), 0, 1)
            distance = (x - share * dx) ** 2 + (y - share * dy) ** 2
            nearer = distance < least
            least[nearer] = distance[nearer]
            found[nearer] = first + share[nearer, None] * (last - first)
        return found


def fit_model(name: str, source: np.ndarray, target: np.ndarray) -> PixelMap:
    """Fit the model `name`, a key of MIN_POINTS, from `source` to `target`."""
    if name in ORDERS:
        return Polynomial.fit(source, target, ORDERS[name])
    return Triangles.fit(source, target) if name == "tin" else Spline.fit(source, target)


def determines(points: np.ndarray, order: int) -> bool:
    """Test whether the points determine a polynomial. They do not if all lie on one such curve."""
    design = powers((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300), order)
    singular_values = np.linalg.svd(design, compute_uv=False)
    return len(points) >= design.shape[1] and bool(
        singular_values[-1] > _SINGULAR * singular_values[0]
    )


def principal_extents(points: np.ndarray) -> tuple[float, float]:
    """Measure the points' extent across their best-fitting line, and along it."""
    centred = points - points.mean(axis=0)
    across, along = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0)
    return float(across), float(along)


def least_squares(source: np.ndarray, target: np.ndarray, order: int) -> Pair:
    """Fit a polynomial. Return its (n, 2) residuals and each point's redundancy, 1 - leverage.

    The redundancy is NaN for a point without which the polynomial is not determined.
    """
    basis = np.linalg.qr(powers(Frame.of(source)(source), order))[0]
    redundancy = 1 - (basis**2).sum(axis=1)
    centred = target - target.mean(axis=0)
    return basis @ (basis.T @ centred) - centred, np.where(redundancy > 1e-9, redundancy, np.nan)


def leave_one_out(name: str, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Compute each point's (n, 2) error under a fit to the others. NaN if no such fit exists."""
    if name in ORDERS:
        residuals, redundancy = least_squares(source, target, ORDERS[name])
        return residuals / redundancy[:, None]
    errors = (
        _leave_one_out_triangles(source, target)
        if name == "tin"
        else _leave_one_out_spline(source, target)
    )
    errors[np.isnan(least_squares(source, target, 1)[1])] = np.nan
    return errors


def _leave_one_out_spline(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Compute all of a spline's leave-one-out errors from one matrix inverse (Rippa 1999)."""
    points, count = Frame.of(source)(source), len(source)
    distances, affine = cdist(points, points), powers(points, 1)
    system = np.block([[xlogy(distances**2, distances), affine], [affine.T, np.zeros((3, 3))]])
    inverse = np.linalg.inv(system)[:count, :count]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(-(inverse @ (target - target.mean(axis=0))) / np.diag(inverse)[:, None])


def _leave_one_out_triangles(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Triangulate each point's neighbours without it. Triangles further away do not change."""
    errors = np.full(source.shape, np.nan)
    nearest = KDTree(source).query(source, min(len(source), _NEIGHBOURS + 1))[1][:, 1:]
    for index, others in enumerate(nearest):
        try:
            model = Triangles.fit(source[others], target[others])
        except QhullError:
            continue
        errors[index] = map_points(model, source[index, None])[0] - target[index]
    return errors


def jacobians(model: PixelMap, points: np.ndarray, step: float) -> np.ndarray:
    """Compute the model's (n, 2, 2) derivatives, by central differences over `step`."""
    offsets = np.eye(2) * step / 2
    return (
        np.stack(
            [map_points(model, points + d) - map_points(model, points - d) for d in offsets], 2
        )
        / step
    )


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve (n, 2, 2) linear systems for (n, 2) vectors. A singular system gives NaN."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    x, y = vectors.T
    determinant = np.where(a * d != b * c, a * d - b * c, np.nan)
    return np.column_stack([d * x - b * y, a * y - c * x]) / determinant[:, None]


def invert(model: PixelMap, pixels: np.ndarray, guess: np.ndarray, step: float) -> np.ndarray:
    """Find the (n, 2) map positions of `pixels` by Newton's method. Failures give NaN.

    `guess` holds the starting positions. `step` is about one pixel, in the units of the map.
    """
    places = guess.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(25):
            errors = map_points(model, places) - pixels
            if not (unsolved := np.hypot(*errors.T) > 1e-5).any():
                break
            slopes = jacobians(model, places[unsolved], step)
            places[unsolved] -= solve(slopes, errors[unsolved])
        places[~(np.hypot(*(map_points(model, places) - pixels).T) < 0.5)] = np.nan
    return places
