"""The step `repair`: repair dropped lines, shifted lines and spikes."""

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
    join_pieces,
    merge_pieces,
    sample_runs,
)
from thermotile.methods.scan_lines.options import RepairOptions
from thermotile.scene import Scene, bands_of, grid_of, record, with_image, with_qa
from thermotile.steps.band_choice import require_image
from thermotile.steps.base import Step
from thermotile.steps.before_after import preview_band, with_before_after
from thermotile.steps.output_grid import pixel_metres
from thermotile.steps.pixel_sample import scatter
from thermotile.tiling import Out, map_tiles, reduce_tiles

_LINE_PIXELS = 1024
"""About this many pixels of each line are searched for shifts."""
_MAX_SEPARATE_BANDS = 16
"""With more bands than this, a line is assumed to shift in all of them together."""
_MAX_LISTED = 200
_VALUE_FLAGS = qa.FILL | qa.SATURATED
"""The flags that describe a stored value, and so move with it."""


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
        dropped = _find_dropped(scene, usable) if "dropped" in self.faults else {}
        shifted = _find_shifted(scene, usable, self.max_shift) if "shifted" in self.faults else {}
        floors = _typical_changes(scene, usable) if "spikes" in self.faults else {}
        repairer = _Repairer(
            dropped, shifted, floors, self.spike_threshold, self.line_fill == "copy"
        )
        out = [Out(np.float32, len(bands)), Out(np.uint16)]
        inputs = scene["image"], scene["qa"]
        image, flags = map_tiles(repairer, *inputs, out=out, halo=repairer.halo, origin=True)
        shown = next(iter(dropped | shifted), preview_band(scene, usable or [0]))
        result = with_before_after(
            scene, with_qa(with_image(scene, image), flags), self.name, shown
        )
        lines = sorted({n for runs in dropped.values() for run in runs for n in range(*run)})
        moves = sorted({move for moves in shifted.values() for move in moves.items()})
        used = {
            "faults": self.faults,
            "dropped_count": len(lines),
            "dropped_lines": lines[:_MAX_LISTED],
            "shifted_count": len(moves),
            "shifted_lines": [line for line, _ in moves[:_MAX_LISTED]],
            "shifts": [pixels for _, pixels in moves[:_MAX_LISTED]],
        }
        return record(result, self.name, {"shown": bands[shown].name}, **used)


def _find_dropped(scene: Scene, indexes: list[int]) -> dict[int, list[tuple[int, int]]]:
    """Find the starts and stops of dropped lines, by band."""
    pixel, bands = pixel_metres(grid_of(scene)), bands_of(scene)
    sums = join_pieces(reduce_tiles(_line_sums, merge_pieces, scene["image"], halo=1, origin=True))
    # One line of a coarser band covers several lines of the grid.
    longest = {i: 6 if bands[i].resolution >= 2 * pixel else 3 for i in indexes}
    return {i: runs for i in indexes if (runs := repair.dropped_runs(sums[:, i], longest[i]))}


def _line_sums(image: np.ndarray, origin: tuple[int, int]) -> Pieces:
    return {origin[0] + 1: np.stack([repair.line_sums(plane[1:-1, 1:]) for plane in image], 1)}


def _find_shifted(scene: Scene, indexes: list[int], most: int) -> dict[int, dict[int, int]]:
    """Find each shifted line and its shift in pixels, by band."""
    reach = min(most, scene.sizes["x"] // 3)
    groups = [[i] for i in indexes] if len(indexes) <= _MAX_SEPARATE_BANDS else [indexes]
    if not (reach and indexes):
        return {}
    per_tile = partial(_shift_costs, groups, reach, scene.sizes["x"])
    sums = join_pieces(
        reduce_tiles(per_tile, merge_pieces, scene["image"], halo=reach, origin=True)
    )
    found = [repair.shifted_lines(sums[:, number]) for number in range(len(groups))]
    # A shift that most bands show is also tried on the others, which may be too smooth to show it.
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
    columns, counted = sample_runs(origin[1], image.shape[2], reach, width, _LINE_PIXELS)
    marks = np.isin(np.arange(image.shape[2]), columns[counted])
    spans = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    lines = image[:, reach - 1 : -reach]
    sums = np.zeros((len(groups), lines.shape[1] - 1, 2 * reach + 1, 2))
    for group, out in zip(groups, sums, strict=True):
        plane = lines[group[0]] if len(group) == 1 else np.nansum(lines[group], axis=0)
        plane = plane if len(group) == 1 else np.where(plane == 0, np.nan, plane)
        repair.shift_costs(np.ascontiguousarray(plane), spans, reach, out)
    return {origin[0] + reach: sums.swapaxes(0, 1)}


def _typical_changes(scene: Scene, indexes: list[int]) -> dict[int, float]:
    """Measure each band's typical change from pixel to pixel."""
    sample = scatter(scene, 2**16, roughness=True)
    sizes = {i: np.abs(sample.roughness[i][np.abs(sample.roughness[i]) > 0]) for i in indexes}
    return {i: float(np.percentile(size, 75)) for i, size in sizes.items() if size.size >= 16}


@dataclass(frozen=True)
class _Repairer:
    """A kernel that repairs one block and updates its flags."""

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
        result, repaired = image.copy(), np.zeros(flags.shape, bool)
        new_flags = flags.copy()
        for band, moves in self.shifted.items():
            own = {n - origin[0]: by for n, by in moves.items() if 0 <= n - origin[0] < len(flags)}
            self._move_back(result[band], own, flags, new_flags, repaired)
        for band, runs in self.dropped.items():
            for start, stop in np.array(runs) - origin[0]:
                self._fill_lines(result[band], start, stop, np.True_, flags, new_flags, repaired)
        cloudy = new_flags & qa.CLOUD != 0
        for band, floor in self.floors.items():
            plane = result[band]
            spikes = repair.repair_spikes(plane.copy(), cloudy, self.threshold, floor, plane)
            neighbours = np.roll(new_flags, 1, 1)[spikes]
            new_flags[spikes] = (
                new_flags[spikes] & ~np.uint16(_VALUE_FLAGS) | neighbours & _VALUE_FLAGS
            )
            repaired |= spikes
        # Fill stays where another band still lacks a value.
        gaps = np.isnan(result[:, repaired])
        lacking = gaps[~np.isnan(result).all(axis=(1, 2))].any(axis=0)
        new_flags[repaired] |= lacking * (flags[repaired] & qa.FILL) | np.uint16(qa.REPAIRED)
        return result, new_flags

    def _move_back(
        self,
        plane: np.ndarray,
        moves: dict[int, int],
        flags: np.ndarray,
        new_flags: np.ndarray,
        repaired: np.ndarray,
    ) -> None:
        for line, pixels in moves.items():
            plane[line] = np.roll(plane[line], -pixels)
            known = np.isfinite(plane[line])
            moved = (
                flags[line] & ~np.uint16(_VALUE_FLAGS)
                | np.roll(flags[line], -pixels) & _VALUE_FLAGS
            )
            new_flags[line] = np.where(known, moved, flags[line] | qa.FILL)
            repaired[line] |= known
        # The pixels that were shifted out of the image are lost, so fill them from the lines beside
        # them. Pixels that were shifted in from outside the scene stay fill.
        for _, run in groupby(enumerate(sorted(moves)), lambda pair: pair[1] - pair[0]):
            lines = [line for _, line in run]
            start, stop = lines[0], lines[-1] + 1
            self._fill_lines(
                plane, start, stop, np.isnan(plane[start:stop]), flags, new_flags, repaired
            )
            if start > 0 and stop < len(plane):
                beyond = (flags[start - 1] & flags[stop] & flags[start:stop] & qa.FILL) != 0
                plane[start:stop][beyond], repaired[start:stop][beyond] = np.nan, False
                new_flags[start:stop][beyond] = flags[start:stop][beyond]

    def _fill_lines(
        self,
        plane: np.ndarray,
        start: int,
        stop: int,
        where: Any,
        flags: np.ndarray,
        new_flags: np.ndarray,
        repaired: np.ndarray,
    ) -> None:
        if start > 0 and stop < len(plane):
            filled = repair.fill_lines(plane, start, stop, self.copy, where)
            taken = flags[start:stop] & ~np.uint16(_VALUE_FLAGS) | flags[start - 1] | flags[stop]
            new_flags[start:stop][filled] = taken[filled]
            repaired[start:stop] |= filled
