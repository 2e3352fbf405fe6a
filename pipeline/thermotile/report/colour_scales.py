"""The colours of a layer, the values that they span, and the ticks of their legend."""

import json
import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from thermotile import qa

DIVERGING = "RdBu_r"
NO_VALUE = "#d9dde1"
TABLES = Path(__file__).with_name("colormaps.json")

_COLORMAPS = {
    "lst": "inferno",
    "lst_sharpened": "inferno",
    "sst": "inferno",
    "amplitude": "plasma",
    "emissivity": "cividis",
    "fractions:vegetation": "YlGn",
    "shade": "BuPu",
    "image": "gray",
    "trend": DIVERGING,
    "heat_island": DIVERGING,
    "anomaly": DIVERGING,
    "difference": DIVERGING,
}
_SHARES = ("fractions", "shade")
_OF_LAND = ("lst", "lst_sharpened")
_MOST_SAMPLED = 20_000
_LEAST_LAND = 0.1
"""With a smaller share of land, a map is one of water, and its colours span all its pixels."""


@dataclass(frozen=True)
class ColourScale:
    """A matplotlib colormap, spread from `low` to `high`."""

    colormap: str
    low: float
    high: float
    unit: str = ""
    """As people read it, such as `°C per year`."""
    layer: str = ""

    @property
    def is_signed(self) -> bool:
        """Whether the values are differences, whose sign is always written."""
        return DIVERGING in (self.colormap, _COLORMAPS.get(self.layer))

    @property
    def water_colour(self) -> str:
        """The colour of water that has no value: blue, unless the scale has blues like it."""
        return "#8d979f" if self.is_signed else "#a9cbe8"

    def water_note(self, values: np.ndarray, flags: np.ndarray) -> str:
        """Say so, if much of a map is water whose values lie beyond the scale."""
        beyond = (flags & qa.WATER != 0) & ((values < self.low) | (values > self.high))
        is_much = self.layer in _OF_LAND and bool(beyond.mean() > 0.02)
        return "The colours span the land; water lies beyond them." * is_much

    def colours(self, count: int) -> np.ndarray:
        """Give (count, 3) bytes of red, green and blue, from `low` to `high`."""
        table = _colour_table(self.colormap)
        places = (np.linspace(0, 1, count) * len(table)).astype(int)
        return table[np.minimum(places, len(table) - 1)]

    def hex_colours(self, count: int = 17) -> list[str]:
        """Give evenly spaced colours as `#rrggbb`."""
        return [f"#{colour.tobytes().hex()}" for colour in self.colours(count)]

    def ticks(self, most: int = 7) -> list[tuple[float, str]]:
        """Give round values within the scale, each with its label."""
        values = round_ticks(self.low, self.high, most)
        if self.layer in ("count", "peak_day"):
            values = [value for value in values if value == round(value)]
        return [(value, self.label(value)) for value in values]

    def label(self, value: float) -> str:
        """Write a tick's value. A day of the year is written as a date."""
        if self.layer == "peak_day":
            day = date(2001, 1, 1) + timedelta(days=round(value - 1) % 365)
            return f"{day.day} {day:%b}"
        sign = "+" if self.is_signed and value > 0 else ""
        return f"{sign}{value:,.10g}"

    def position(self, value: Any) -> Any:
        """Give a value's or an array's place on the scale, from 0 to 1."""
        return (value - self.low) / (self.high - self.low)


@cache
def _colour_table(colormap: str) -> np.ndarray:
    """Give a colormap's (n, 3) bytes. The usual ones ship with us: matplotlib is slow to import."""
    shipped = json.loads(TABLES.read_bytes())
    if colormap not in shipped:
        return matplotlib_table(colormap)
    return np.frombuffer(bytes.fromhex(shipped[colormap]), np.uint8).reshape(-1, 3)


def matplotlib_table(colormap: str) -> np.ndarray:
    """Ask matplotlib for a colormap's (n, 3) bytes."""
    import matplotlib

    colours = matplotlib.colormaps[colormap]
    return np.asarray(colours(np.arange(colours.N), bytes=True))[:, :3]


def colour_scale(
    layer: str,
    values: np.ndarray,
    unit: str = "",
    flags: np.ndarray | None = None,
    percent: float = 2.0,
) -> ColourScale:
    """Choose the colours of a layer. Those of differences and trends are centred on zero.

    Parameters
    ----------
    layer
        An asset's name, or `asset:band`.
    values
        The values as they are shown, with NaN where there is none.
    unit
        Their unit, as people read it.
    flags
        The `qa` of the same pixels. With it, the colours of LST span the land alone, because a
        cold river would leave a city only a few of them.
    percent
        The percentage of values that may lie beyond each end.
    """
    asset = layer.partition(":")[0]
    usual = "magma" if asset.endswith(("uncertainty", "error", "residual")) else "viridis"
    colormap = _COLORMAPS.get(layer) or _COLORMAPS.get(asset, usual)
    if flags is not None and asset in _OF_LAND:
        valid = np.isfinite(values)
        land = valid & (flags & qa.WATER == 0)
        values = values[land] if land.sum() >= _LEAST_LAND * valid.sum() else values
    low, high = stretch(values, percent)
    if asset in _SHARES:
        low, high = 0.0, 1.0
    elif asset == "count":
        low, high = 0.0, max(stretch(values, 0)[1] // 1, 1.0)
    elif asset == "peak_day":
        # December and January are neighbours, so days from both ends need colours that join.
        wraps = high - low > 200
        colormap, low, high = ("twilight", 1, 366) if wraps else (colormap, low - 1, high + 1)
    elif colormap == DIVERGING:
        low, high = -max(abs(low), abs(high)), max(abs(low), abs(high))
    if colormap != "twilight" and asset != "count":
        low, high = round_outward(low, high)
    return ColourScale(colormap, low, high, unit, asset)


def stretch(values: np.ndarray, percent: float = 2.0) -> tuple[float, float]:
    """Find limits that leave `percent` of the valid values beyond each end. They always differ."""
    valid = values[np.isfinite(values)]
    if not valid.size:
        return 0.0, 1.0
    sample = valid[:: max(1, valid.size // _MOST_SAMPLED)] if percent else valid
    low, high = np.percentile(sample, [percent, 100 - percent])
    if high <= low:
        low, high = valid.min(), valid.max()
    return float(low), float(high if high > low else low + max(abs(low) * 1e-3, 1e-3))


def round_step(least: float) -> float:
    """Give the smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(n * power for n in (1, 2, 5, 10) if n * power >= least * (1 - 1e-9))


def round_ticks(low: float, high: float, most: int) -> list[float]:
    """Give at most `most` evenly spaced round values from `low` to `high`."""
    step = round_step((high - low) / (most + 1))
    while True:
        first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
        if last - first < most:
            return [float(f"{n * step:.12g}") for n in range(first, last + 1)]
        step = round_step(1.5 * step)


def round_outward(low: float, high: float) -> tuple[float, float]:
    """Widen limits a little, to round numbers."""
    step = round_step((high - low) / 20)
    ends = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
    return float(f"{ends[0] * step:.12g}"), float(f"{ends[1] * step:.12g}")
