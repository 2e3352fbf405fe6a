"""Compute one tile of a composite. The dates are read once, one after another."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.composite.kernels import statistics
from thermotile.analysis.composite.kernels.cycle import Cycle, fit_cycle
from thermotile.analysis.observations import Observer
from thermotile.analysis.overpasses import Overpass, Variable
from thermotile_store.grid import Window

_MEMORY_BYTES = 2**26
"""A layer's dates stay in memory up to this size, and then go to a temporary file."""
_CHUNK = 4000
"""The number of pixels that are reduced at one time. Their sums fit in the processor's cache."""
_STRIP_VALUES = 2**22
"""The limit on one date's values. A tile of many bands is made in strips."""
_KEPT_FLAGS = qa.OUT_OF_RANGE | qa.FALLBACK | qa.REPAIRED | qa.EXTRAPOLATED


@dataclass(frozen=True)
class CompositeTile:
    """Reads a window: each variable, the first one's `fitted_names`, its count, and the flags."""

    passes: tuple[Overpass, ...]
    days: tuple[int, ...]
    """Each overpass's day of the year."""
    years: tuple[float, ...]
    """Each overpass's time, in years from the middle of the period."""
    variables: tuple[Variable, ...]
    stats: tuple[str, ...]
    """Each variable's statistic: mean, median, max, min, pNN or, for the first, cycle."""
    grid: GeoBox
    excluded: int

    @property
    def fitted_names(self) -> tuple[str, ...]:
        return Cycle._fields[1:] if self.stats[0] == "cycle" else ("trend",)

    def __call__(self, window: Window) -> list[np.ndarray]:
        rows, columns = window
        bands = sum(len(variable.labels) or 1 for variable in self.variables)
        height = max(1, _STRIP_VALUES // (bands * (columns.stop - columns.start)))
        strips = [
            self._strip((slice(top, min(top + height, rows.stop)), columns))
            for top in range(rows.start, rows.stop, height)
        ]
        return [np.concatenate(parts, axis=-2) for parts in zip(*strips, strict=True)]

    def _strip(self, window: Window) -> list[np.ndarray]:
        observer = Observer(self.grid, window, self.excluded)
        shape, pixels = observer.shape, math.prod(observer.shape)
        flags, line_sums = _Flags(shape, self.excluded), np.zeros((5, pixels))
        series = [
            (_Sum if stat == "mean" else _Stack)((len(variable.labels) or 1) * pixels)
            for variable, stat in zip(self.variables, self.stats, strict=True)
        ]
        for date, overpass in enumerate(self.passes):
            if not (observation := observer.observe(overpass)).parts:
                continue
            flags.add(observation.flags())
            for variable, own in zip(self.variables, series, strict=True):
                if (values := observation.values(variable)) is not None:
                    own.add(date, values.ravel())
                    if own is series[0]:
                        statistics.add_to_line(line_sums, self.years[date], values[0].ravel())
        reduced = [self._reduce(own, stat) for own, stat in zip(series, self.stats, strict=True)]
        fitted = reduced[0][1:] if self.stats[0] == "cycle" else [statistics.slope(line_sums)]
        layers = [
            values[0].reshape((-1, *shape) if variable.labels else shape)
            for variable, values in zip(self.variables, reduced, strict=True)
        ]
        planes = [plane.reshape(shape) for plane in (*fitted, line_sums[0])]
        return [*layers, *planes, flags.result(self.variables, layers)]

    def _reduce(self, series: "_Sum | _Stack", stat: str) -> np.ndarray:
        """Compute a (result, value) array. Only a cycle has more than one result."""
        if isinstance(series, _Sum):
            return series.mean()[None]
        if stat == "cycle":
            days, years = (
                np.array(times, float)[series.dates] for times in (self.days, self.years)
            )
            return series.reduce(lambda stack: np.array(fit_cycle(stack, days, years)))
        named = {"median": 0.5, "max": 1.0, "min": 0.0}
        share = named[stat] if stat in named else float(stat[1:]) / 100
        return series.reduce(lambda stack: statistics.percentile(stack, share)[None])


class _Sum:
    """The running sum and count of each value."""

    def __init__(self, size: int) -> None:
        self.total, self.count = np.zeros(size), np.zeros(size, np.int32)

    def add(self, date: int, values: np.ndarray) -> None:
        statistics.add_to_sum(self.total, self.count, values)

    def mean(self) -> np.ndarray:
        return (self.total / np.where(self.count, self.count, np.nan)).astype(np.float32)


class _Stack:
    """Every date's float32 values, in memory that does not grow with the number of dates."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.dates: list[int] = []
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115

    def add(self, date: int, values: np.ndarray) -> None:
        if not np.isnan(values).all():
            self.dates.append(date)
            self._file.write(values.data)

    def reduce(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply a function to (date, value) chunks and join its results. Then drop the values."""
        parts = []
        with self._file as file:
            for start in range(0, self.size, _CHUNK):
                chunk = np.empty((len(self.dates), min(_CHUNK, self.size - start)), np.float32)
                for index, row in enumerate(chunk):
                    file.seek(chunk.itemsize * (index * self.size + start))
                    file.readinto(row.data)
                parts.append(function(chunk))
        return np.concatenate(parts, axis=1)


class _Flags:
    """Gathers the flags of the dates into those of the composite."""

    def __init__(self, shape: tuple[int, int], excluded: int) -> None:
        self.excluded, self.seen = excluded, np.zeros(shape, bool)
        self.always = np.full(shape, 0xFFFF, np.uint16)
        self.kept, self.clear, self.water, self.snow = np.zeros((4, *shape), np.uint16)

    def add(self, flags: np.ndarray) -> None:
        inside, usable = flags & qa.FILL == 0, flags & self.excluded == 0
        self.seen |= inside
        np.bitwise_and(self.always, flags, out=self.always, where=inside)
        flags = flags * usable
        self.kept |= flags
        self.clear += usable
        self.water += flags & qa.WATER != 0
        self.snow += flags & qa.SNOW != 0

    def result(self, variables: tuple[Variable, ...], layers: list[np.ndarray]) -> np.ndarray:
        """Flag water or snow where most clear dates had it. With no clear date, keep the flags
        that all dates had."""
        flags = np.where(self.clear > 0, self.kept & _KEPT_FLAGS, self.always)
        for count, bit in ((self.water, qa.WATER), (self.snow, qa.SNOW)):
            flags |= (count > self.clear // 2) * np.uint16(bit)
        is_land = flags & (qa.WATER | qa.SNOW) == 0
        for variable, layer in zip(variables, layers, strict=True):
            missing = np.isnan(layer[0] if variable.labels else layer)
            if variable.name == "fractions":
                missing &= is_land
            flags |= missing * np.uint16(qa.NO_RESULT)
        return np.where(self.seen, flags, np.uint16(qa.FILL))
