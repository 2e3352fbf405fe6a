"""The page beside a table by zone: each layer's series, and the zones ranked."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib import dates

from thermotile.report.figures import Picture, Table, literal, new_axes, plot_picture
from thermotile.report.page import Part, Section, render
from thermotile_store.times import parse_time

Row = dict[str, Any]

_MOST_LINES, _MOST_RANKED = 10, 200
_HALF_SEEN = 0.5


def zonal_page(title: str, rows: list[Row], notes: list[str]) -> str:
    groups: dict[tuple[str, str | None], list[Row]] = defaultdict(list)
    for row in rows:
        if row["count"]:
            groups[row["layer"], row["time_of_day"]].append(row)
    sections: list[Section] = [
        (layer + (f", by {when}" if when else ""), _parts(members))
        for (layer, when), members in list(groups.items())[:24]
    ]
    zones, passes = ({row[key] for row in rows} for key in ("zone", "items"))
    counts = f"Zones: {len(zones):,} · Dates: {len(passes):,}"
    return render(title, [*sections, ("Caveats", notes)], counts)


def _parts(rows: list[Row]) -> list[Part]:
    series: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        series[row["zone"]].append(row)
    has_rural = any(row.get("heat_island") is not None for row in rows)
    keys = {"mean": "Mean", "heat_island": "Excess over the rural ground"}
    keys = keys if has_rural else {"mean": "Mean"}
    # A zone that is clear only in summer is not thereby hot: it is set against each date's zones.
    by_date: dict[str, list[float]] = defaultdict(list)
    for row in rows:
        by_date[row["items"]].append(row["mean"])
    usual = {date: np.mean(means) for date, means in by_date.items()}
    excess = {z: np.mean([r["mean"] - usual[r["items"]] for r in own]) for z, own in series.items()}
    ranked = sorted(series, key=lambda zone: -excess[zone])
    unit = "" if rows[0]["unit"] == "1" else f" ({rows[0]['unit']})"
    shown = {zone: series[zone] for zone in ranked[:_MOST_LINES]}
    plots = [_plot(title, title + unit, key, shown) for key, title in keys.items()]
    table = [
        [
            zone,
            len(series[zone]),
            *(_mean(series[zone], key) for key in ("valid_share", *keys)),
            round(excess[zone], 3),
        ]
        for zone in ranked[:_MOST_RANKED]
    ]
    header = [
        "Zone",
        "Dates",
        "Valid share",
        *(t + unit for t in keys.values()),
        f"Above all zones{unit}",
    ]
    return [*filter(None, plots), Table("Zones, highest first", header, table, "Means over dates")]


def _mean(rows: list[Row], key: str) -> float | None:
    values = [row[key] for row in rows if row[key] is not None]
    return round(float(np.mean(values)), 3) if values else None


def _plot(title: str, label: str, key: str, series: dict[str, list[Row]]) -> Picture | None:
    axes = new_axes("", label, (5.6, 3.8))
    for zone, rows in series.items():
        if dated := [row for row in rows if row["datetime"] and row[key] is not None]:
            x = dates.date2num([parse_time(row["datetime"]) for row in dated])
            y = [row[key] for row in dated]
            (line,) = axes.plot(x, y, linewidth=1, label=literal(zone[:30]))
            faces = [line.get_color() if row["valid_share"] >= _HALF_SEEN else "w" for row in dated]
            axes.scatter(x, y, 14, faces, edgecolors=line.get_color(), zorder=3)
    if not axes.lines:
        return None
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.set_position((0.13, 0.13, 0.62, 0.83))
    axes.legend(frameon=False, fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    return plot_picture(title, axes, "A hollow mark: under half of the zone had a value.")
