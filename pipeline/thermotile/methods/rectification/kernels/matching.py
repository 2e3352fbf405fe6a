"""Tie points between two images, by the correlation of their edges' orientations.

Orientations are those of Fitch et al. (2002), with doubled angles, so an edge matches whichever of
its sides is the brighter: other bands, seasons and sensors can be compared. Images are float32
(y, x) with NaN for what is not to be matched. Points are (n, 2) columns and rows.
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
from thermotile.methods.rectification.kernels.gcp_checks import rms, simplest_good
from thermotile.methods.rectification.kernels.gcp_models import (
    FEWEST,
    ORDERS,
    Polynomial,
    at,
    determines,
    left_out,
)

SEARCH = 10
"""Samples by which a chip may lie from its predicted place."""
SMALLEST = 40
"""Pixels along an image's shorter side."""

_CHIP = 48
_COARSE = 96
_SIGNIFICANT = 7.0
"""A correlation times the root of its pixel count. Unrelated chips seldom reach it."""
_AGREE = 1.5
"""Samples within which ties agree with a model."""
_FEWEST_TIES = 6


class Chips(NamedTuple):
    """Squares of `size` samples, `step` pixels apart, around each of `centres`."""

    centres: np.ndarray
    size: int
    step: float

    @classmethod
    def over(cls, box: Sequence[float], step: float, most: int) -> "Chips":
        """At most `most`, evenly over a (left, top, right, bottom) box, overlapping by half."""
        start, sides = np.array(box[:2]), np.subtract(box[2:], box[:2])
        size = int(np.clip(sides.min() / step / 2.5, 16, _CHIP)) // 2 * 2
        room = np.maximum(sides - size * step, 0)
        spacing = size * step / 2
        while np.prod(room // spacing + 1) > most:
            spacing *= 1.03
        axes = [np.linspace(0, r, int(r // spacing) + 1) for r in room]
        centres = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2) + start + size * step / 2
        return cls(np.round(centres), size, step)

    def samples(self, index: int, margin: int = 0) -> Pair:
        offsets = (np.arange(-margin, self.size + margin) + 0.5 - self.size / 2) * self.step
        columns, rows = np.meshgrid(*(centre + offsets for centre in self.centres[index]))
        return columns, rows


class Ties(NamedTuple):
    """Points of the first image and of the second, and the polynomial from those to these."""

    first: np.ndarray
    second: np.ndarray
    model: PixelMap


def sample(
    image: np.ndarray, positions: Pair, footprint: float, origin: tuple[int, int] = (0, 0)
) -> np.ndarray:
    """The image at positions that lie `footprint` pixels apart, without aliasing."""
    columns, rows = (np.ascontiguousarray(part) for part in positions)
    if footprint < 1.5:
        return resample(image, columns, rows, "cubic", origin)
    return resample(image, columns, rows, "average", origin, (footprint, footprint))


def orientations(image: np.ndarray) -> np.ndarray:
    """Complex values whose angle is twice the gradient's, of length up to 1; 0 near a gap."""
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
    """Normalised, for each place of `small` that lies within `large`."""
    shape = [fft.next_fast_len(size) for size in large.shape]
    height, width = np.subtract(large.shape, small.shape) + 1

    def slid(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.asarray(fft.ifft2(fft.fft2(b, shape) * fft.fft2(a, shape).conj()).real)

    energy = slid((small != 0).astype(np.float32), np.abs(large) ** 2) * (np.abs(small) ** 2).sum()
    return (slid(small, large) / np.sqrt(np.maximum(energy, 1e-3)))[:height, :width]


def match(chip: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The columns and rows by which a chip lies from the middle of one `SEARCH` wider each side.

    Infinite where the two do not match; NaN where either has too few values to tell.
    """
    ours = orientations(chip)
    middle = around[SEARCH:-SEARCH, SEARCH:-SEARCH]
    count = np.count_nonzero((ours != 0) & np.isfinite(middle))
    if count < 0.35 * chip.size:
        return np.full(2, np.nan)
    scores = _correlation(ours, orientations(around))
    peak = np.array(np.unravel_index(scores.argmax(), scores.shape), float)
    if scores.max() * math.sqrt(count) < _SIGNIFICANT or np.abs(peak - SEARCH).max() == SEARCH:
        return np.full(2, np.inf)
    # A parabola's vertex is drawn to whole pixels, so it is sought again until it lies on one.
    steps = np.arange(-1, len(chip) + 1) + 0.5
    for _ in range(3):
        moved = sample(around, tuple(np.meshgrid(steps + peak[1], steps + peak[0])), 1)
        near = _correlation(ours, orientations(moved))
        peak += _vertex(near[:, 1]), _vertex(near[1])
    return np.asarray(peak[::-1] - SEARCH)


def _vertex(three: np.ndarray) -> float:
    bend = three[0] - 2 * three[1] + three[2]
    return float(np.clip((three[0] - three[2]) / (2 * bend), -0.7, 0.7)) if bend < 0 else 0.0


def agreeing(chips: Chips, shifts: np.ndarray, predict: PixelMap) -> Ties | None:
    """The matches that agree with each other, if they are enough to be no accident."""
    matched = np.isfinite(shifts[:, 0])
    first = chips.centres[matched]
    second = at(predict, first + shifts[matched] * chips.step)
    needed = max(_FEWEST_TIES, 0.2 * np.count_nonzero(~np.isnan(shifts[:, 0])))
    if len(first) < needed:
        return None
    kept = _consensus(first, shifts[matched])
    for _ in range(4):
        if kept.sum() < needed or not determines(first[kept], 1):
            return None
        offsets = shifts[matched] - at(_polynomial(first[kept], shifts[matched][kept]), first)
        kept = np.hypot(*offsets.T) < _AGREE
    if kept.sum() < needed:
        return None
    kept = _like_neighbours(first, offsets)
    if kept.sum() < needed or not determines(first[kept], 1):
        return None
    return Ties(first[kept], second[kept], _polynomial(first[kept], second[kept]))


def _consensus(points: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The most shifts that one affine map explains (RANSAC)."""
    design = np.column_stack(
        [np.ones(len(points)), (points - points.mean(axis=0)) / np.ptp(points)]
    )
    trios = np.random.default_rng(0).integers(len(points), size=(400, 3))
    fitted = design @ (np.linalg.pinv(design[trios]) @ shifts[trios])
    near = np.linalg.norm(fitted - shifts, axis=2) < _AGREE
    return np.asarray(near[near.sum(axis=1).argmax()])


def _like_neighbours(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The median test (Westerweel and Scarano 2005), which keeps a distortion that is local."""
    neighbours = KDTree(points).query(points, min(len(points), 9))[1][:, 1:]
    strays = np.hypot(*(offsets - np.median(offsets[neighbours], axis=1)).T)
    return np.asarray(strays < np.clip(4 * np.median(strays), 0.25, _AGREE))


def _polynomial(source: np.ndarray, target: np.ndarray) -> PixelMap:
    errors = {
        name: rms(left_out(name, source, target))
        for name, order in ORDERS.items()
        if order == 1 or (len(source) >= 4 * FEWEST[name] and determines(source, order))
    }
    return Polynomial.fit(source, target, ORDERS[simplest_good(errors, 0.1)])


def shared_box(shape: Sequence[int], predict: PixelMap, other: Sequence[int]) -> list[float] | None:
    """The box of an image's pixels that `predict` puts on another of shape `other`."""
    x, y = np.meshgrid(np.linspace(0, shape[1], 129), np.linspace(0, shape[0], 129))
    columns, rows = predict(x, y)
    on = (columns >= 0) & (columns <= other[1]) & (rows >= 0) & (rows <= other[0])
    return [x[on].min(), y[on].min(), x[on].max(), y[on].max()] if on.any() else None


def scale_of(predict: PixelMap, shape: Sequence[int]) -> float:
    return math.sqrt(math.prod(warping.footprint(predict, (shape[0], shape[1]))))


def align(first: np.ndarray, second: np.ndarray, same_scale: bool) -> PixelMap | None:
    """The map from one overview's pixels to another's, at any shift and rotation.

    Unless they have the `same_scale`, the first may also be mirrored, or be from half to twice
    the size.
    """
    coarse = max(1, math.sqrt(min(first.size, second.size)) / _COARSE, max(second.shape) / 384)
    coarse = min(coarse, max(1, min(first.shape) / 24))
    small = [_reduced(image, coarse) for image in (first, second)]
    for poses in _poses(same_scale):
        pose = (
            Affine.scale(coarse) @ _best_pose(small[0], small[1], poses) @ Affine.scale(1 / coarse)
        )
        if model := _refined(first, second, warping.Chain((pose,)), coarse):
            return model
    return None


def _reduced(image: np.ndarray, factor: float) -> np.ndarray:
    axes = (np.arange(factor / 2, size, factor) for size in image.shape[::-1])
    return sample(image, tuple(np.meshgrid(*axes)), factor)


def _poses(same_scale: bool) -> Iterator[list[Affine]]:
    """Sets of linear maps, the likeliest first."""
    turns = [Affine.rotation(angle) for angle in range(0, 360, 4)]
    yield turns[:1]
    yield turns
    if not same_scale:
        yield [turn @ Affine.scale(-1, 1) for turn in turns]
        scales = [Affine.scale(2 ** (n / 10)) for n in range(-10, 11) if n]
        yield scales
        yield [turn @ scale for scale in scales for turn in turns]


def _best_pose(first: np.ndarray, second: np.ndarray, poses: list[Affine]) -> Affine:
    theirs, spectra = orientations(second), {}
    best, found = -np.inf, Affine.identity()
    for pose in poses:
        x, y = warping.through(pose, *warping.outline(first.shape, 1))
        placed = Affine.translation(-x.min(), -y.min()) @ pose
        canvas = np.meshgrid(np.arange(np.ptp(x)) + 0.5, np.arange(np.ptp(y)) + 0.5)
        ours = orientations(sample(first, warping.through(~placed, *canvas), 1 / _scale(pose)))
        shape = tuple(-(-(a + b) // 32) * 32 for a, b in zip(ours.shape, theirs.shape, strict=True))
        if shape not in spectra:
            spectra[shape] = fft.fft2(theirs, shape)
        scores = fft.ifft2(spectra[shape] * fft.fft2(ours, shape).conj()).real
        score = scores.max() / math.sqrt(min((np.abs(f) ** 2).sum() for f in (ours, theirs)) + 1e-9)
        if score > best:
            peak = np.array(np.unravel_index(scores.argmax(), shape))
            down, across = np.where(peak < theirs.shape, peak, peak - shape)
            best, found = score, Affine.translation(across, down) @ placed
    return found


def _scale(pose: Affine) -> float:
    return math.sqrt(abs(pose.determinant))


def _refined(
    first: np.ndarray, second: np.ndarray, predict: PixelMap, coarse: float
) -> PixelMap | None:
    for step in (max(1, coarse / 2), max(1, coarse / 4), 1):
        if (box := shared_box(first.shape, predict, second.shape)) is None:
            return None
        chips, scale = Chips.over(box, step, 64), scale_of(predict, first.shape)
        shifts = [
            match(
                sample(first, chips.samples(index), step),
                sample(second, predict(*chips.samples(index, SEARCH)), step * scale),
            )
            for index in range(len(chips.centres))
        ]
        if (ties := agreeing(chips, np.array(shifts), predict)) is None:
            return None
        predict = ties.model
    return predict
