"""Small charts that a page draws as SVG. They need no plotting library, and stay sharp."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from thermotile.report.colour_scales import round_step, round_ticks

WIDTH, HEIGHT = 400, 260
LEFT, TOP, RIGHT, BOTTOM = 48, 8, 386, 238
"""The edges of the plotted area."""
WARM, COOL = "#c8502d", "#0b5cad"

Ticks = list[tuple[float, str]]
_DAY = 86400


@dataclass(frozen=True)
class Mark:
    """A dot at `point`, or else an SVG `path`."""

    point: tuple[float, float] | None = None
    path: str = ""
    colour: str = WARM
    opacity: float = 0.75
    """Of the fill. The outline is always drawn."""
    title: str = ""
    link: str = ""
    dashed: bool = False


@dataclass(frozen=True)
class Chart:
    title: str
    x: Ticks
    y: Ticks
    marks: Sequence[Mark]
    caption: str = ""
    key: Sequence[tuple[str, str]] = ()
    """Colours, each with its meaning."""


@dataclass(frozen=True)
class Axis:
    """Places values from `low` to `high` between `start` and `stop`."""

    low: float
    high: float
    start: float
    stop: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.stop - self.start), 1)

    def ticks(self) -> Ticks:
        return [(self(value), f"{value:,.10g}") for value in round_ticks(self.low, self.high, 7)]


def value_axis(values: Sequence[float], least_margin: float) -> Axis:
    """Make a vertical axis with a margin around the values."""
    margin = max((max(values) - min(values)) / 12, least_margin)
    return Axis(min(values) - margin, max(values) + margin, BOTTOM, TOP)


def time_axis(times: Sequence[datetime]) -> tuple[Axis, Ticks]:
    """Make a horizontal axis of POSIX times, with ticks on whole days, months or years."""
    first, last = min(times).timestamp(), max(times).timestamp()
    margin = max((last - first) / 20, 3 * _DAY)
    axis = Axis(first - margin, last + margin, LEFT, RIGHT)
    days, start = (axis.high - axis.low) / _DAY, datetime.fromtimestamp(axis.low, UTC)
    if days < 75:
        step, style = round_step(days / 4) * _DAY, "%d %b %Y"
        ticks = [datetime.fromtimestamp((axis.low // step + n) * step, UTC) for n in range(6)]
    else:
        months = next((n for n in (1, 2, 3, 6, 12) if days < 150 * n), 0)
        months = months or 12 * round(round_step(days / 365 / 6))
        style, zero = (
            "%b %Y" if months < 12 else "%Y",
            (start.year * 12 + start.month - 1) // months,
        )
        places = (divmod((zero + n) * months, 12) for n in range(8))
        ticks = [datetime(year, month + 1, 1, tzinfo=UTC) for year, month in places]
    inside = (tick for tick in ticks if axis.low <= tick.timestamp() <= axis.high)
    return axis, [(axis(tick.timestamp()), tick.strftime(style).lstrip("0")) for tick in inside]


def path_through(points: Iterable[tuple[float, float]]) -> str:
    """Write the SVG path of a line."""
    return "M" + " ".join(f"{x:g},{y:g}" for x, y in points)


def histogram(title: str, edges: Sequence[float], shares: Sequence[float], caption: str) -> Chart:
    """Draw bins that lie between `edges`, and hold these percentages."""
    x, y = Axis(edges[0], edges[-1], LEFT, RIGHT), Axis(0, max(shares) * 1.05, BOTTOM, TOP)
    tops = [(x(edges[i + side]), y(share)) for i, share in enumerate(shares) for side in (0, 1)]
    outline = path_through([(LEFT, BOTTOM), *tops, (RIGHT, BOTTOM)])
    heights = [(place, f"{label}%") for place, label in y.ticks()]
    return Chart(title, x.ticks(), heights, [Mark(path=outline)], caption)
