"""Find tie points between two images by orientation correlation (Fitch et al. 2002).

The angles of the gradients are doubled, so an edge matches whichever of its sides is brighter.
Different bands, seasons and sensors can therefore be compared. Images are float32 (y, x), with NaN
for pixels to ignore. Points are (n, 2) columns and rows. A chip is a small square of samples from
an image.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from affine import Affine
from scipy import fft, ndimage
from scipy.spatial import KDTree

from thermotile.kernels import warping
from thermotile.kernels.resampling import resample
from thermotile.kernels.warping import Pair, PixelMap
from thermotile.methods.rectification.kernels.gcp_checks import choose_simplest, rms
from thermotile.methods.rectification.kernels.gcp_models import (
    MIN_POINTS,
    ORDERS,
    Polynomial,
    determines,
    leave_one_out,
    map_points,
)

SEARCH = 10
"""The greatest distance of a chip from its predicted position, in samples."""
MIN_SIDE = 40
"""The shortest side that an image may have, in pixels."""

_CHIP_SIZE = 48
_COARSE_SIZE = 96
_MIN_SIGNIFICANCE = 7.0
"""The lowest correlation x sqrt(pixel count) of a match. Unrelated chips seldom reach it."""
_MAX_DISAGREEMENT = 1.5
"""The greatest distance of a tie point from a model that it agrees with, in samples."""
_MIN_TIES = 6


class Chips(NamedTuple):
    """Squares of `size` samples, `step` pixels apart, around each of `centres`."""

    centres: np.ndarray
    size: int
    step: float

    @classmethod
    def over(cls, box: Sequence[float], step: float, most: int) -> "Chips":
        """Spread up to `most` chips over a (left, top, right, bottom) box. They overlap by half."""
        start, sides = np.array(box[:2]), np.subtract(box[2:], box[:2])
        size = int(np.clip(sides.min() / step / 2.5, 16, _CHIP_SIZE)) // 2 * 2
        room = np.maximum(sides - size * step, 0)
        spacing = size * step / 2
        while np.prod(room // spacing + 1) > most:
            spacing *= 1.03
        axes = [np.linspace(0, r, int(r // spacing) + 1) for r in room]
        centres = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2) + start + size * step / 2
        return cls(np.round(centres), size, step)

    def samples(self, index: int, margin: int = 0) -> Pair:
        """List the columns and rows of one chip's samples, with `margin` more on each side."""
        offsets = (np.arange(-margin, self.size + margin) + 0.5 - self.size / 2) * self.step
        columns, rows = np.meshgrid(*(centre + offsets for centre in self.centres[index]))
        return columns, rows


class Ties(NamedTuple):
    """Matching points in two images, and the polynomial from the first image to the second."""

    first: np.ndarray
    second: np.ndarray
    model: PixelMap


def sample(
    image: np.ndarray, positions: Pair, footprint: float, origin: tuple[int, int] = (0, 0)
) -> np.ndarray:
    """Sample an image at positions that lie `footprint` pixels apart, without aliasing."""
    columns, rows = (np.ascontiguousarray(part) for part in positions)
    if footprint < 1.5:
        return resample(image, columns, rows, "cubic", origin)
    return resample(image, columns, rows, "average", origin, (footprint, footprint))


def orientations(image: np.ndarray) -> np.ndarray:
    """Compute the orientation field: complex values with twice the gradient's angle.

    Their length is up to about 1, and is 0 near NaN.
    """
    valid = np.isfinite(image)
    inner = ndimage.minimum_filter(valid, 5, mode="constant")
    if not inner.any():
        return np.zeros(image.shape, np.complex64)
    centred = np.where(valid, image - image[valid].mean(), 0).astype(np.float64)
    smooth, weight = (ndimage.gaussian_filter(x, 0.8) for x in (centred, valid.astype(float)))
    down, across = np.gradient(smooth / np.maximum(weight, 1e-6))
    power = down**2 + across**2
    floor = np.median(power[inner]) + 1e-12 * np.mean(image[valid].astype(float) ** 2) + 1e-300
    field = (across + 1j * down) ** 2 / (power + floor)
    return np.asarray((field - field[inner].mean()) * inner, np.complex64)


def _correlation(small: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Compute the normalised correlation at each position of `small` inside `large`."""
    shape = [fft.next_fast_len(size) for size in large.shape]
    height, width = np.subtract(large.shape, small.shape) + 1

    def correlate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.asarray(fft.ifft2(fft.fft2(b, shape) * fft.fft2(a, shape).conj()).real)

    energy = (
        correlate((small != 0).astype(np.float32), np.abs(large) ** 2) * (np.abs(small) ** 2).sum()
    )
    return (correlate(small, large) / np.sqrt(np.maximum(energy, 1e-3)))[:height, :width]


def match(chip: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Find a chip in `around`, an image that is SEARCH samples wider on each side.

    Returns the chip's shift from the centre, in columns and rows. It is infinite if the two do not
    match, and NaN if either has too few values.
    """
    first_field = orientations(chip)
    middle = around[SEARCH:-SEARCH, SEARCH:-SEARCH]
    count = np.count_nonzero((first_field != 0) & np.isfinite(middle))
    if count < 0.35 * chip.size:
        return np.full(2, np.nan)
    scores = _correlation(first_field, orientations(around))
    peak = np.array(np.unravel_index(scores.argmax(), scores.shape), float)
    if scores.max() * math.sqrt(count) < _MIN_SIGNIFICANCE or np.abs(peak - SEARCH).max() == SEARCH:
        return np.full(2, np.inf)
    # A parabola's vertex is biased towards whole pixels, so resample at the peak and fit again.
    steps = np.arange(-1, len(chip) + 1) + 0.5
    for _ in range(3):
        moved = sample(around, tuple(np.meshgrid(steps + peak[1], steps + peak[0])), 1)
        near = _correlation(first_field, orientations(moved))
        peak += _vertex(near[:, 1]), _vertex(near[1])
    return np.asarray(peak[::-1] - SEARCH)


def _vertex(three: np.ndarray) -> float:
    """Locate the peak of a parabola through three values, relative to the middle one."""
    bend = three[0] - 2 * three[1] + three[2]
    return float(np.clip((three[0] - three[2]) / (2 * bend), -0.7, 0.7)) if bend < 0 else 0.0


def consistent_ties(chips: Chips, shifts: np.ndarray, predict: PixelMap) -> Ties | None:
    """Keep the matches that agree with each other. Return None if there are too few.

    Parameters
    ----------
    chips
        The chips of the first image.
    shifts
        (chip, 2) results of `match`.
    predict
        The map from the first image to the second, from which the shifts were measured.
    """
    matched = np.isfinite(shifts[:, 0])
    first = chips.centres[matched]
    second = map_points(predict, first + shifts[matched] * chips.step)
    needed = max(_MIN_TIES, 0.2 * np.count_nonzero(~np.isnan(shifts[:, 0])))
    if len(first) < needed:
        return None
    kept = _ransac(first, shifts[matched])
    for _ in range(4):
        if kept.sum() < needed or not determines(first[kept], 1):
            return None
        offsets = shifts[matched] - map_points(
            _polynomial(first[kept], shifts[matched][kept]), first
        )
        kept = np.hypot(*offsets.T) < _MAX_DISAGREEMENT
    if kept.sum() < needed:
        return None
    kept = _median_test(first, offsets)
    if kept.sum() < needed or not determines(first[kept], 1):
        return None
    return Ties(first[kept], second[kept], _polynomial(first[kept], second[kept]))


def _ransac(points: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Mark the largest set of shifts that one affine map explains."""
    design = np.column_stack(
        [np.ones(len(points)), (points - points.mean(axis=0)) / np.ptp(points)]
    )
    trios = np.random.default_rng(0).integers(len(points), size=(400, 3))
    fitted = design @ (np.linalg.pinv(design[trios]) @ shifts[trios])
    near = np.linalg.norm(fitted - shifts, axis=2) < _MAX_DISAGREEMENT
    return np.asarray(near[near.sum(axis=1).argmax()])


def _median_test(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Mark the offsets that agree with their neighbours (Westerweel & Scarano 2005).

    Unlike a test against a global model, this keeps local distortions.
    """
    neighbours = KDTree(points).query(points, min(len(points), 9))[1][:, 1:]
    deviations = np.hypot(*(offsets - np.median(offsets[neighbours], axis=1)).T)
    return np.asarray(deviations < np.clip(4 * np.median(deviations), 0.25, _MAX_DISAGREEMENT))


def _polynomial(source: np.ndarray, target: np.ndarray) -> PixelMap:
    """Fit the simplest polynomial that has a low leave-one-out error."""
    errors = {
        name: rms(leave_one_out(name, source, target))
        for name, order in ORDERS.items()
        if order == 1 or (len(source) >= 4 * MIN_POINTS[name] and determines(source, order))
    }
    return Polynomial.fit(source, target, ORDERS[choose_simplest(errors, 0.1)])


def overlap_box(
    shape: Sequence[int], predict: PixelMap, other: Sequence[int]
) -> list[float] | None:
    """Find the (left, top, right, bottom) box of an image that `predict` maps into another.

    `shape` and `other` are the shapes of the two images. The result is None if they do not overlap.
    """
    x, y = np.meshgrid(np.linspace(0, shape[1], 129), np.linspace(0, shape[0], 129))
    columns, rows = predict(x, y)
    on = (columns >= 0) & (columns <= other[1]) & (rows >= 0) & (rows <= other[0])
    return [x[on].min(), y[on].min(), x[on].max(), y[on].max()] if on.any() else None


def scale_of(predict: PixelMap, shape: Sequence[int]) -> float:
    """Measure how many pixels of the second image span one pixel of the first."""
    return math.sqrt(math.prod(warping.footprint(predict, (shape[0], shape[1]))))


def align(first: np.ndarray, second: np.ndarray, same_scale: bool) -> PixelMap | None:
    """Find the map from one overview's pixels to another's, at any shift and rotation.

    Unless `same_scale` is set, the first may also be mirrored, or be half to twice the size. The
    result is None if no match is found.
    """
    coarse = max(1, math.sqrt(min(first.size, second.size)) / _COARSE_SIZE, max(second.shape) / 384)
    coarse = min(coarse, max(1, min(first.shape) / 24))
    small = [_downsample(image, coarse) for image in (first, second)]
    for poses in _poses(same_scale):
        pose = (
            Affine.scale(coarse) @ _best_pose(small[0], small[1], poses) @ Affine.scale(1 / coarse)
        )
        if model := _refine(first, second, warping.Chain((pose,)), coarse):
            return model
    return None


def _downsample(image: np.ndarray, factor: float) -> np.ndarray:
    axes = (np.arange(factor / 2, size, factor) for size in image.shape[::-1])
    return sample(image, tuple(np.meshgrid(*axes)), factor)


def _poses(same_scale: bool) -> Iterator[list[Affine]]:
    """Yield sets of linear transforms to try, the most likely set first."""
    rotations = [Affine.rotation(angle) for angle in range(0, 360, 4)]
    yield rotations[:1]
    yield rotations
    if not same_scale:
        yield [rotation @ Affine.scale(-1, 1) for rotation in rotations]
        scales = [Affine.scale(2 ** (n / 10)) for n in range(-10, 11) if n]
        yield scales
        yield [rotation @ scale for scale in scales for rotation in rotations]


def _best_pose(first: np.ndarray, second: np.ndarray, poses: list[Affine]) -> Affine:
    """Find the transform in `poses`, and the shift, that correlate the two images best."""
    second_field, spectra = orientations(second), {}
    best, found = -np.inf, Affine.identity()
    for pose in poses:
        x, y = warping.through(pose, *warping.outline(first.shape, 1))
        placed = Affine.translation(-x.min(), -y.min()) @ pose
        canvas = np.meshgrid(np.arange(np.ptp(x)) + 0.5, np.arange(np.ptp(y)) + 0.5)
        first_field = orientations(
            sample(first, warping.through(~placed, *canvas), 1 / _scale(pose))
        )
        shape = tuple(
            -(-(a + b) // 32) * 32
            for a, b in zip(first_field.shape, second_field.shape, strict=True)
        )
        if shape not in spectra:
            spectra[shape] = fft.fft2(second_field, shape)
        scores = fft.ifft2(spectra[shape] * fft.fft2(first_field, shape).conj()).real
        score = scores.max() / math.sqrt(
            min((np.abs(f) ** 2).sum() for f in (first_field, second_field)) + 1e-9
        )
        if score > best:
            peak = np.array(np.unravel_index(scores.argmax(), shape))
            down, across = np.where(peak < second_field.shape, peak, peak - shape)
            best, found = score, Affine.translation(across, down) @ placed
    return found


def _scale(pose: Affine) -> float:
    return math.sqrt(abs(pose.determinant))


def _refine(
    first: np.ndarray, second: np.ndarray, predict: PixelMap, coarse: float
) -> PixelMap | None:
    """Refine a first map by matching chips at finer and finer steps. Return None on failure."""
    for step in (max(1, coarse / 2), max(1, coarse / 4), 1):
        if (box := overlap_box(first.shape, predict, second.shape)) is None:
            return None
        chips, scale = Chips.over(box, step, 64), scale_of(predict, first.shape)
        shifts = [
            match(
                sample(first, chips.samples(index), step),
                sample(second, predict(*chips.samples(index, SEARCH)), step * scale),
            )
            for index in range(len(chips.centres))
        ]
        if (ties := consistent_ties(chips, np.array(shifts), predict)) is None:
            return None
        predict = ties.model
    return predict
