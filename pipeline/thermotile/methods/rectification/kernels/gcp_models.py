"""Maps from one plane to another, fitted to control points.

Points are float64 (n, 2). A model is fitted from the map to the image, as GDAL's are, since that is
the way in which resampling asks; its residuals are therefore in pixels. It is a `PixelMap`.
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
FEWEST: Final = {"poly1": 3, "poly2": 6, "poly3": 10, "tin": 3, "tps": 3}
"""The points that each model needs. The models are listed from the simplest."""
MOST_FOR_SPLINE = 2_000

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
    """The (n, terms) design matrix of a polynomial: 1, x, y, x^2, xy, y^2, ..."""
    x, y = points.T
    terms = [np.ones_like(x)]
    for degree in range(1, order + 1):
        terms += [term * x for term in terms[-degree:]] + [terms[-1] * y]
    return np.column_stack(terms)


def at(model: PixelMap, points: np.ndarray) -> np.ndarray:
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
        # Not a matrix product, whose rounding would depend on how many points come at once.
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

    Beyond them it is the points' affine trend, plus the departure from that trend at the nearest
    place on their hull, so that the image is not torn there.
    """

    trend: Polynomial
    mesh: Delaunay
    departures: np.ndarray

    @classmethod
    def fit(cls, source: np.ndarray, target: np.ndarray) -> "Triangles":
        trend = Polynomial.fit(source, target, 1)
        mesh = Delaunay(trend.frame(source))
        mesh.transform  # noqa: B018  (made on first use, which two threads must not do at once)
        return cls(trend.frame, trend, mesh, target - at(trend, source))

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
    if name in ORDERS:
        return Polynomial.fit(source, target, ORDERS[name])
    return Triangles.fit(source, target) if name == "tin" else Spline.fit(source, target)


def determines(points: np.ndarray, order: int) -> bool:
    """Whether the points fix a polynomial: they do not all lie on a curve of its order."""
    design = powers((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300), order)
    spread = np.linalg.svd(design, compute_uv=False)
    return len(points) >= design.shape[1] and bool(spread[-1] > _SINGULAR * spread[0])


def breadth(points: np.ndarray) -> tuple[float, float]:
    """The points' extent across the line that fits them best, and along it."""
    centred = points - points.mean(axis=0)
    across, along = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0)
    return float(across), float(along)


def least_squares(source: np.ndarray, target: np.ndarray, order: int) -> Pair:
    """A polynomial's (n, 2) residuals, and each point's freedom: 1 less its leverage.

    The freedom is NaN for a point without which the polynomial is not fixed.
    """
    basis = np.linalg.qr(powers(Frame.of(source)(source), order))[0]
    freedom = 1 - (basis**2).sum(axis=1)
    centred = target - target.mean(axis=0)
    return basis @ (basis.T @ centred) - centred, np.where(freedom > 1e-9, freedom, np.nan)


def left_out(name: str, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each point's (n, 2) error under the model fitted without it; NaN where there is none."""
    if name in ORDERS:
        residuals, freedom = least_squares(source, target, ORDERS[name])
        return residuals / freedom[:, None]
    errors = _left_out_of_mesh(source, target) if name == "tin" else _rippa(source, target)
    errors[np.isnan(least_squares(source, target, 1)[1])] = np.nan
    return errors


def _rippa(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """All of a spline's leave-one-out errors from one inverse (Rippa 1999)."""
    points, count = Frame.of(source)(source), len(source)
    distances, affine = cdist(points, points), powers(points, 1)
    system = np.block([[xlogy(distances**2, distances), affine], [affine.T, np.zeros((3, 3))]])
    inverse = np.linalg.inv(system)[:count, :count]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(-(inverse @ (target - target.mean(axis=0))) / np.diag(inverse)[:, None])


def _left_out_of_mesh(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A point's absence changes only the triangles near it, so only those are made again."""
    errors = np.full(source.shape, np.nan)
    nearest = KDTree(source).query(source, min(len(source), _NEIGHBOURS + 1))[1][:, 1:]
    for index, others in enumerate(nearest):
        try:
            model = Triangles.fit(source[others], target[others])
        except QhullError:
            continue
        errors[index] = at(model, source[index, None])[0] - target[index]
    return errors


def jacobians(model: PixelMap, points: np.ndarray, step: float) -> np.ndarray:
    """The model's (n, 2, 2) derivatives, over `step` in its own units."""
    offsets = np.eye(2) * step / 2
    return np.stack([at(model, points + d) - at(model, points - d) for d in offsets], 2) / step


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(n, 2) solutions of (n, 2, 2) systems; NaN for a singular one."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    x, y = vectors.T
    determinant = np.where(a * d != b * c, a * d - b * c, np.nan)
    return np.column_stack([d * x - b * y, a * y - c * x]) / determinant[:, None]


def invert(model: PixelMap, pixels: np.ndarray, guess: np.ndarray, step: float) -> np.ndarray:
    """The places that the model takes to `pixels`, by Newton's method; NaN where it finds none.

    `step` is about one pixel, in the units of the places.
    """
    places = guess.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(25):
            errors = at(model, places) - pixels
            if not (unsolved := np.hypot(*errors.T) > 1e-5).any():
                break
            slopes = jacobians(model, places[unsolved], step)
            places[unsolved] -= solve(slopes, errors[unsolved])
        places[~(np.hypot(*(at(model, places) - pixels).T) < 0.5)] = np.nan
    return places
