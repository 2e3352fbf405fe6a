"""The step `destripe`: equalise the detectors of a scanner or a pushbroom."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, ClassVar, Self

import numpy as np

from thermotile import qa
from thermotile.errors import InputError
from thermotile.methods.scan_lines import destripe_report
from thermotile.methods.scan_lines.kernels.line_pairs import (
    PairEquations,
    land_cover_edges,
    pair_equations,
)
from thermotile.methods.scan_lines.kernels.line_statistics import (
    Pieces,
    join_pieces,
    merge_pieces,
    sample_runs,
)
from thermotile.methods.scan_lines.kernels.stripe_patterns import (
    Pattern,
    find_pattern,
    harmonics,
    zero_errors,
)
from thermotile.methods.scan_lines.kernels.stripes import (
    HALO,
    add_pair_sums,
    entropy,
    pair_weights,
    undo_response,
)
from thermotile.methods.scan_lines.options import Axis, DestripeOptions
from thermotile.scene import Scene, assume, bands_of, record, with_image
from thermotile.steps.band_choice import require_image
from thermotile.steps.base import Step
from thermotile.steps.before_after import preview_band, with_before_after
from thermotile.steps.pixel_sample import PixelSample, scatter
from thermotile.tiling import Out, compute, map_tiles, reduction

_BANDS_PER_GROUP = 8
_LINE_PIXELS = 4096
"""About this many pixels of each line are measured."""
_REFITS = 2
_CURVE_KNOTS = [0.5, 5, 20, 40, 60, 80, 95, 99.5]
"""The percentiles of a band at which the method `histogram` can bend a response."""
_MAX_BEND = 0.3
_MIN_LINES = 8
_MAX_RECORDED_BANDS = 16


class Destripe(DestripeOptions, Step):
    makes_image: ClassVar[bool] = True
    figures = staticmethod(destripe_report.figures)

    def plan(self, scene: Scene) -> Scene:
        require_image(scene, "destriping")
        if not self._axes(scene):
            raise InputError(
                f"{scene.sizes['y']} x {scene.sizes['x']} pixels are too few to destripe; it needs "
                f"{_MIN_LINES} rows and columns, and two whole periods"
            )
        return record(scene, self.name, method=self.method)

    def apply(self, scene: Scene) -> Scene:
        self.plan(scene)
        sample = scatter(scene, 2**17, roughness=True)
        found = self._find_stripes(scene, sample)
        if found is None:
            text = "No stripes were found along rows or columns, so destriping changed nothing."
            return record(assume(scene, text), self.name, method=self.method, stripes=False)
        fit, pattern, cover_edges, first = found
        fit, last = _refit(scene, fit, pattern, cover_edges, _REFITS)
        if self.method == "histogram":
            bent, left = _refit(scene, fit.with_curve_knots(sample), pattern, cover_edges, _REFITS)
            fit, last = (bent, left) if bent.is_clearly_curved() else (fit, last)
        out = [Out(np.float32, scene.sizes["band"])]
        (image,) = map_tiles(fit.correct_block, scene["image"], out=out, origin=True)
        shown = preview_band(scene, [index for group in fit.groups for index in group])
        result = with_before_after(scene, with_image(scene, image), self.name, shown)
        details = _details(scene, sample, fit, pattern.period, (first, last), shown)
        periodic = pattern.period or (None if pattern.frequencies else "each")
        used: dict[str, Any] = {
            "method": self.method,
            "stripes": True,
            "axis": fit.axis,
            "period": periodic,
        }
        if self.method == "fourier":
            used["frequencies"] = harmonics(pattern.period or 0) or pattern.frequencies
        if len(details["bands"]) <= _MAX_RECORDED_BANDS:
            names = ["bands", "striping", "entropy", *["gains", "offsets"] * bool(pattern.period)]
            used |= {name: details[name] for name in names}
        return record(result, self.name, details, **used)

    def _axes(self, scene: Scene) -> list[Axis]:
        """List the axes along which the scene has enough lines to look for stripes."""
        sizes: dict[Axis, int] = {"rows": scene.sizes["y"], "columns": scene.sizes["x"]}
        needed = 2 * self.period if isinstance(self.period, int) else 0
        if min(sizes.values()) < _MIN_LINES:
            return []
        return [axis for axis in sizes if self.axis in (None, axis) and sizes[axis] >= needed]

    def _find_stripes(
        self, scene: Scene, sample: PixelSample
    ) -> tuple["_Responses", Pattern, list[np.ndarray], list[PairEquations]] | None:
        """Find the axis with the stronger stripes, or return None if neither has any.

        Returns the first fit and the pattern. For each group of bands, it also returns the edges of
        land cover and the equations.
        """
        fits = [_Responses.start(scene, sample, axis) for axis in self._axes(scene)]
        if not fits[0].groups:
            return None
        best, strongest = None, 0.0
        for fit, sums in zip(fits, compute(*(fit.sums(scene) for fit in fits)), strict=True):
            cover_edges = [land_cover_edges(*part) for part in fit.split(sums)]
            groups = fit.pairs(sums, cover_edges)
            pattern, power = find_pattern(groups, self.period, self.method == "fourier")
            if power > strongest:
                errors = [pattern.fit(pairs, zero_errors(pairs)) for pairs in groups]
                best, strongest = (
                    (fit.with_errors(groups, errors), pattern, cover_edges, groups),
                    power,
                )
        return best


@dataclass(frozen=True, eq=False)
class _Responses:
    """The response curve of each line's detector, in the units of the bands."""

    axis: Axis
    length: int
    """The number of pixels in a line."""
    middle: float
    """The position along a line at which its two halves meet."""
    groups: list[list[int]]
    """Groups of neighbouring bands. Each group is measured and solved together."""
    scales: np.ndarray
    """(band,) typical roughness."""
    knots: np.ndarray
    """(band, knot) true values, at which the errors are given."""
    base: np.ndarray
    """(band, line, knot) errors from the earlier linear fit. They are not fitted again."""
    errors: np.ndarray
    """(band, line, knot) total errors, including `base`."""

    @classmethod
    def start(cls, scene: Scene, sample: PixelSample, axis: Axis) -> Self:
        """Choose the bands, scales and knots from a sample, and start with no errors."""
        bands = bands_of(scene)
        lines, length = scene["qa"].shape[:: 1 if axis == "rows" else -1]
        scales, knots = np.ones(len(bands)), np.tile([0.0, 1.0], (len(bands), 1))
        fitted = []
        for index, (values, mixed) in enumerate(zip(sample.values, sample.roughness, strict=True)):
            values, mixed = values[np.isfinite(values)], np.abs(mixed[np.abs(mixed) > 0])
            if bands[index].usable and values.size >= 32 and np.ptp(values) > 0:
                low, high = np.percentile(values, [2, 98])
                knots[index] = (low, high) if high > low else (values.min(), values.max())
                typical = np.percentile(mixed, 35) if mixed.size else 0.0
                scales[index] = max(typical, 1e-4 * np.ptp(knots[index]))
                fitted.append(index)
        groups = []
        for _, alike in groupby(fitted, lambda index: str(bands[index].resolution)):
            members = list(alike)
            groups += [
                part.tolist()
                for part in np.array_split(members, -(-len(members) // _BANDS_PER_GROUP))
            ]
        along = sample.columns if axis == "rows" else sample.rows
        middle = float(np.median(along)) if along.size else 0.0
        zeros = np.zeros((len(bands), lines, 2))
        return cls(axis, length, middle, groups, scales, knots, zeros, zeros)

    def with_curve_knots(self, sample: PixelSample) -> Self:
        """Express the same responses on more knots, at percentiles of each band."""
        knots = np.tile(np.linspace(0, 1, len(_CURVE_KNOTS)), (len(self.knots), 1))
        for index in np.concatenate(self.groups):
            # Coarsely quantised bands would otherwise repeat a knot.
            apart = 0.05 * np.ptp(self.knots[index]) * (knots[index] - 0.5)
            knots[index] = (
                np.nanpercentile(self.correct_sample(sample, index), _CURVE_KNOTS) + apart
            )
        share = ((knots - self.knots[:, :1]) / np.diff(self.knots))[:, None]
        errors = self.errors[..., :1] * (1 - share) + self.errors[..., 1:] * share
        return replace(self, knots=knots, base=errors, errors=errors)

    def is_clearly_curved(self) -> bool:
        """Test whether the bends are large. Small ones come from land cover and from rounding."""
        bends, straight = (
            np.sqrt((x[..., 1:-1] ** 2).mean(axis=(1, 2)))
            for x in (self.errors - self.base, self.base)
        )
        return bool((bends > np.maximum(0.2 * straight, 0.5 * self.scales)).any())

    def correct_sample(self, sample: PixelSample, index: int) -> np.ndarray:
        """Correct one band of the sample."""
        lines = sample.rows if self.axis == "rows" else sample.columns
        before = sample.values[index][:, None].astype(np.float32)
        after = np.empty_like(before)
        undo_response(before, self.knots[index], self.errors[index, lines], after)
        return after[:, 0]

    def sums(self, scene: Scene) -> Any:
        """Measure the sums of `add_pair_sums` over the corrected scene, lazily."""
        inputs = scene["image"], scene["qa"]
        return reduction(self._measure, merge_pieces, *inputs, halo=HALO, origin=True)

    def _measure(self, image: np.ndarray, flags: np.ndarray, origin: tuple[int, int]) -> Pieces:
        if self.axis == "columns":
            image, flags, origin = image.transpose(0, 2, 1), flags.T, origin[::-1]
        columns, counted = sample_runs(origin[1], flags.shape[1], HALO, self.length, _LINE_PIXELS)
        halves = np.where(counted, columns + origin[1] > self.middle, -1)
        unusable = flags[:, columns] & (qa.UNUSABLE | qa.REPAIRED) != 0
        lines = np.clip(np.arange(len(flags)) + origin[0], 0, self.errors.shape[1] - 1)
        sums = np.zeros((len(image), len(flags) - 2 * HALO, 2, 3 * self.knots.shape[1] + 3))
        for group in self.groups:
            raw = np.array([image[band].take(columns, axis=1) for band in group])
            raw[:, unusable] = np.nan
            corrected = np.empty_like(raw)
            for band, source, target in zip(group, raw, corrected, strict=True):
                undo_response(source, self.knots[band], self.errors[band, lines], target)
                target /= np.float32(self.scales[band])
            weights = pair_weights(raw, corrected, bool(self.errors.any()))
            for band, values in zip(group, corrected, strict=True):
                knots = self.knots[band] / self.scales[band]
                add_pair_sums(values, weights, halves, knots, sums[band])
        return {origin[0] + HALO: sums.swapaxes(0, 1)}

    def split(self, sums: Pieces) -> list[tuple[np.ndarray, np.ndarray]]:
        """Split the sums by group of bands, and pair each part with its knots."""
        whole = join_pieces(sums)[:-1]
        return [(whole[:, g], self.knots[g] / self.scales[g, None]) for g in self.groups]

    def pairs(self, sums: Pieces, cover_edges: list[np.ndarray]) -> list[PairEquations]:
        """Build each group's equations, without the pairs of lines at edges of land cover."""
        parts = zip(self.split(sums), cover_edges, strict=True)
        return [pair_equations(*part, edges) for part, edges in parts]

    def fitted_terms(self, group: list[int], pairs: PairEquations) -> np.ndarray:
        """Express the errors beyond `base` as (line, band, term), for one group of bands."""
        errors = (self.errors - self.base)[group] / self.scales[group, None, None]
        return np.asarray(errors @ pairs.terms).swapaxes(0, 1) / self.knots.shape[1]

    def with_errors(self, groups: list[PairEquations], fitted: list[np.ndarray]) -> Self:
        """Return the responses with fitted (line, band, term) errors added to `base`."""
        errors = self.base.copy()
        for group, pairs, part in zip(self.groups, groups, fitted, strict=True):
            at_knots = part.swapaxes(0, 1) @ pairs.terms.swapaxes(1, 2)
            errors[group] += at_knots * self.scales[group, None, None]
        if self.knots.shape[1] > 2:  # a knot with few pixels near it is poorly determined
            gaps = np.pad(np.diff(self.knots), [(0, 0), (1, 1)], "edge")
            most = _MAX_BEND * np.minimum(gaps[:, 1:], gaps[:, :-1])[:, None]
            errors = np.clip(errors, self.base - most, self.base + most)
        # A response must rise, or it has no inverse.
        least = -0.8 * np.diff(self.knots)[:, None]
        errors[..., 1:] += np.maximum(least - np.diff(errors), 0).cumsum(axis=-1)
        return replace(self, errors=errors)

    def correct_block(self, image: np.ndarray, origin: tuple[int, int]) -> np.ndarray:
        result = image.copy()
        across = self.axis == "columns"
        lines = slice(origin[across], origin[across] + image.shape[1 + across])
        for band in np.flatnonzero(self.errors.any(axis=(1, 2))):
            source = np.ascontiguousarray(image[band].T if across else image[band])
            target, errors = np.empty_like(source), np.ascontiguousarray(self.errors[band, lines])
            undo_response(source, self.knots[band], errors, target)
            result[band] = target.T if across else target
        return result


def _refit(
    scene: Scene, fit: _Responses, pattern: Pattern, cover_edges: list[np.ndarray], passes: int
) -> tuple[_Responses, list[PairEquations]]:
    """Refit on the corrected lines, where smooth ground is easier to recognise.

    Returns the new responses, and the equations of the stripes that remain.
    """
    for _ in range(passes):
        groups = fit.pairs(compute(fit.sums(scene))[0], cover_edges)
        errors, left = [], []
        for group, pairs in zip(fit.groups, groups, strict=True):
            current = fit.fitted_terms(group, pairs)
            errors.append(pattern.fit(pairs.subtract(-current), current))
            left.append(pairs.subtract(errors[-1] - current))
        fit = fit.with_errors(groups, errors)
    return fit, left


def _details(
    scene: Scene,
    sample: PixelSample,
    fit: _Responses,
    period: int | None,
    measured: tuple[list[PairEquations], list[PairEquations]],
    shown: int,
) -> dict[str, Any]:
    """Collect each band's striping and entropy, before and after, and its gains and offsets."""
    bands, fitted = bands_of(scene), [index for group in fit.groups for index in group]
    striping = [np.concatenate([pairs.striping() for pairs in groups]) for groups in measured]
    entropies = [
        [
            entropy(values, tuple(fit.knots[i, [0, -1]]))
            for values in (sample.values[i], fit.correct_sample(sample, i))
        ]
        for i in fitted
    ]
    slopes = (fit.errors[..., -1] - fit.errors[..., 0]) / np.ptp(fit.knots, axis=1)[:, None]
    offsets = fit.errors[..., 0] - slopes * fit.knots[:, :1]
    return {
        "bands": [bands[index].name for index in fitted],
        "striping": (np.array(striping) * fit.scales[fitted]).T,
        "entropy": np.round(entropies, 4),
        "gains": np.round(1 + slopes[fitted, : period or 0], 5),
        "offsets": offsets[fitted, : period or 0],
        "band": bands[shown].name,
        "errors": fit.errors[shown, : period or 2048].mean(axis=-1),
    }
