"""The step `repair`: dropped lines, shifted lines and spikes."""

from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, ClassVar

import numpy as np

from thermotile import qa
from thermotile.methods.scan_lines import repair_report
from thermotile.methods.scan_lines.kernels import repair
from thermotile.methods.scan_lines.kernels.line_statistics import (
    Pieces,
    joined,
    merge_pieces,
    stretches,
)
from thermotile.methods.scan_lines.options import RepairOptions
from thermotile.scene import Scene, bands_of, grid_of, record, with_image, with_qa
from thermotile.steps.band_checks import require_image, shown_band, with_comparison
from thermotile.steps.base import Step
from thermotile.steps.output_grid import pixel_metres
from thermotile.steps.pixel_sample import scatter
from thermotile.tiling import Out, map_tiles, reduce_tiles

_LINE_PIXELS = 1024
_MOST_SEPARATE = 16
"""With more bands than this, a line is taken to shift in all of them at once."""
_MOST_LISTED = 200
_LOST = qa.FILL | qa.SATURATED


class Repair(RepairOptions, Step):
    makes_image: ClassVar[bool] = True
    figures = staticmethod(repair_report.figures)

    def plan(self, scene: Scene) -> Scene:
        require_image(scene, "repair")
        return record(scene, self.name, faults=self.faults)

    def apply(self, scene: Scene) -> Scene:
        require_image(scene, "repair")
        bands = bands_of(scene)
        usable = [index for index, band in enumerate(bands) if band.usable]
        dropped = _dropped(scene, usable) if "dropped" in self.faults else {}
        shifted = _shifted(scene, usable, self.max_shift) if "shifted" in self.faults else {}
        floors = _floors(scene, usable) if "spikes" in self.faults else {}
        mender = _Mender(dropped, shifted, floors, self.spike_threshold, self.line_fill == "copy")
        out = [Out(np.float32, len(bands)), Out(np.uint16)]
        inputs = scene["image"], scene["qa"]
        image, flags = map_tiles(mender, *inputs, out=out, halo=mender.halo, origin=True)
        shown = next(iter(dropped | shifted), shown_band(scene, usable or [0]))
        result = with_comparison(scene, with_qa(with_image(scene, image), flags), self.name, shown)
        lines = sorted({n for runs in dropped.values() for run in runs for n in range(*run)})
        moves = sorted({move for moves in shifted.values() for move in moves.items()})
        used = {
            "faults": self.faults,
            "dropped_count": len(lines),
            "dropped_lines": lines[:_MOST_LISTED],
            "shifted_count": len(moves),
            "shifted_lines": [line for line, _ in moves[:_MOST_LISTED]],
            "shifts": [pixels for _, pixels in moves[:_MOST_LISTED]],
        }
        return record(result, self.name, {"shown": bands[shown].name}, **used)


def _dropped(scene: Scene, indexes: list[int]) -> dict[int, list[tuple[int, int]]]:
    pixel, bands = pixel_metres(grid_of(scene)), bands_of(scene)
    sums = joined(reduce_tiles(_line_sums, merge_pieces, scene["image"], halo=1, origin=True))
    # A line of a coarser band is several of the grid's.
    longest = {i: 6 if bands[i].resolution >= 2 * pixel else 3 for i in indexes}
    return {i: runs for i in indexes if (runs := repair.dropped_runs(sums[:, i], longest[i]))}


def _line_sums(image: np.ndarray, origin: tuple[int, int]) -> Pieces:
    return {origin[0] + 1: np.stack([repair.line_sums(plane[1:-1, 1:]) for plane in image], 1)}


def _shifted(scene: Scene, indexes: list[int], most: int) -> dict[int, dict[int, int]]:
    reach = min(most, scene.sizes["x"] // 3)
    groups = [[i] for i in indexes] if len(indexes) <= _MOST_SEPARATE else [indexes]
    if not (reach and indexes):
        return {}
    per_tile = partial(_shift_costs, groups, reach, scene.sizes["x"])
    sums = joined(reduce_tiles(per_tile, merge_pieces, scene["image"], halo=reach, origin=True))
    found = [repair.shifted_lines(sums[:, number]) for number in range(len(groups))]
    # What most bands show holds for the others too, which may be too smooth to tell.
    every = [move for moves in found for move in moves.items()]
    shared = dict(move for move in set(every) if every.count(move) > max(len(groups) / 2, 1))
    for number, moves in enumerate(found):
        costs = sums[:, number, :, 0] / np.maximum(sums[:, number, :, 1], 1)
        for line, pixels in shared.items():
            step = np.clip(pixels - shared.get(line - 1, 0), -reach, reach)
            if costs[line, reach + step] <= costs[line, reach]:
                moves[line] = pixels
    return {i: moves for group, moves in zip(groups, found, strict=True) if moves for i in group}


def _shift_costs(
    groups: list[list[int]], reach: int, width: int, image: np.ndarray, origin: tuple[int, int]
) -> Pieces:
    columns, counted = stretches(origin[1], image.shape[2], reach, width, _LINE_PIXELS)
    marks = np.isin(np.arange(image.shape[2]), columns[counted])
    spans = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    lines = image[:, reach - 1 : -reach]
    sums = np.zeros((len(groups), lines.shape[1] - 1, 2 * reach + 1, 2))
    for group, out in zip(groups, sums, strict=True):
        plane = lines[group[0]] if len(group) == 1 else np.nansum(lines[group], axis=0)
        plane = plane if len(group) == 1 else np.where(plane == 0, np.nan, plane)
        repair.shift_costs(np.ascontiguousarray(plane), spans, reach, out)
    return {origin[0] + reach: sums.swapaxes(0, 1)}


def _floors(scene: Scene, indexes: list[int]) -> dict[int, float]:
    """Each band's usual change from pixel to pixel."""
    sample = scatter(scene, 2**16, roughness=True)
    sizes = {i: np.abs(sample.roughness[i][np.abs(sample.roughness[i]) > 0]) for i in indexes}
    return {i: float(np.percentile(size, 75)) for i, size in sizes.items() if size.size >= 16}


@dataclass(frozen=True)
class _Mender:
    dropped: dict[int, list[tuple[int, int]]]
    shifted: dict[int, dict[int, int]]
    floors: dict[int, float]
    threshold: float
    copy: bool

    @property
    def halo(self) -> int:
        moves = [abs(pixels) for moves in self.shifted.values() for pixels in moves.values()]
        return max([20 if moves else 8, *moves]) + 8

    def __call__(
        self, image: np.ndarray, flags: np.ndarray, origin: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        result, mended = image.copy(), np.zeros(flags.shape, bool)
        new = flags.copy()
        for band, moves in self.shifted.items():
            own = {n - origin[0]: by for n, by in moves.items() if 0 <= n - origin[0] < len(flags)}
            self._move_back(result[band], own, flags, new, mended)
        for band, runs in self.dropped.items():
            for start, stop in np.array(runs) - origin[0]:
                self._bridge(result[band], start, stop, np.True_, flags, new, mended)
        cloudy = new & qa.CLOUD != 0
        for band, floor in self.floors.items():
            plane = result[band]
            spikes = repair.mend_spikes(plane.copy(), cloudy, self.threshold, floor, plane)
            new[spikes] = new[spikes] & ~np.uint16(_LOST) | np.roll(new, 1, 1)[spikes] & _LOST
            mended |= spikes
        # Fill stays where another band still lacks a value.
        gaps = np.isnan(result[:, mended])
        lacking = gaps[~np.isnan(result).all(axis=(1, 2))].any(axis=0)
        new[mended] |= lacking * (flags[mended] & qa.FILL) | np.uint16(qa.REPAIRED)
        return result, new

    def _move_back(
        self,
        plane: np.ndarray,
        moves: dict[int, int],
        flags: np.ndarray,
        new: np.ndarray,
        mended: np.ndarray,
    ) -> None:
        for line, pixels in moves.items():
            plane[line] = np.roll(plane[line], -pixels)
            known = np.isfinite(plane[line])
            moved = flags[line] & ~np.uint16(_LOST) | np.roll(flags[line], -pixels) & _LOST
            new[line] = np.where(known, moved, flags[line] | qa.FILL)
            mended[line] |= known
        # The end of a line that was pushed off the image is lost, and one that was pushed in is no
        # part of the scene.
        for _, run in groupby(enumerate(sorted(moves)), lambda pair: pair[1] - pair[0]):
            lines = [line for _, line in run]
            start, stop = lines[0], lines[-1] + 1
            self._bridge(plane, start, stop, np.isnan(plane[start:stop]), flags, new, mended)
            if start > 0 and stop < len(plane):
                beyond = (flags[start - 1] & flags[stop] & flags[start:stop] & qa.FILL) != 0
                plane[start:stop][beyond], mended[start:stop][beyond] = np.nan, False
                new[start:stop][beyond] = flags[start:stop][beyond]

    def _bridge(
        self,
        plane: np.ndarray,
        start: int,
        stop: int,
        where: Any,
        flags: np.ndarray,
        new: np.ndarray,
        mended: np.ndarray,
    ) -> None:
        if start > 0 and stop < len(plane):
            filled = repair.bridge(plane, start, stop, self.copy, where)
            taken = flags[start:stop] & ~np.uint16(_LOST) | flags[start - 1] | flags[stop]
            new[start:stop][filled] = taken[filled]
            mended[start:stop] |= filled
