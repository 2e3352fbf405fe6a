"""The page beside a zonal table: the zones on a map, ranked, and as series."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely
from rasterio.features import rasterize

from thermotile.analysis.maps.frame import frame_zones, label_point
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.analysis.zonal.summary import Row
from thermotile.analysis.zonal.table import ZonalTable
from thermotile.report import charts, figures, words
from thermotile.report.charts import Chart, Mark
from thermotile.report.colour_scales import NO_VALUE, ColourScale, colour_scale
from thermotile.report.figures import Map, Table
from thermotile.report.ground import measure
from thermotile.report.page import Page, Part, Section
from thermotile.report.words import quantity
from thermotile_store.times import parse_time

_MOST_GROUPS, _MOST_RANKED, _MOST_LABELS = 24, 200, 30
_MAP_PIXELS, _LABEL_ROOM = 1200, 70
_HALF_SEEN = 0.5
_LINE_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
"""Okabe and Ito's colours, which readers with colour blindness can tell apart."""


def zonal_report(title: str, table: ZonalTable) -> str:
    """Write the page of a zonal result, as HTML. It leads with the first layer."""
    groups = ranked_groups(table.summary)
    sections: list[Section] = []
    for (layer, when), ranked in list(groups.items())[:_MOST_GROUPS]:
        rows = [row for row in table.rows if (row["layer"], row["time_of_day"]) == (layer, when)]
        parts = [_ranking(ranked), *_cooling(ranked[0], table)[1:], *_series(ranked, rows)]
        if sections:
            parts = [" ".join(_summary(ranked, table)), _map(ranked, table.zones), *parts]
        sections.append((layer_title(ranked[0]), parts))
    first = next(iter(groups.values()), None)
    facts = words.counted(len(table.zones.names), "zone"), words.counted(table.overpasses, "date")
    return Page(
        title,
        " · ".join(filter(None, [*facts, period_of(first or [])])),
        _summary(first, table) if first else ["No zone has a valid pixel on any date."],
        _map(first, table.zones) if first else None,
        table.notes,
        [(name, _content(name)) for name in table.files],
        sections,
    ).render()


def ranked_groups(summary: Sequence[Row]) -> dict[tuple[str, str | None], list[Row]]:
    """Group the zones that have a value by layer and time of day, each with the highest first.

    Day comes first. Zones are ranked by `anomaly`, since one that was clear only in summer is
    not thereby hot.
    """
    groups = defaultdict(list)
    for row in summary:
        if row["mean"] is not None:
            groups[row["layer"], row["time_of_day"]].append(row)
    ordered = sorted(groups.items(), key=lambda group: group[0][1] == "night")
    return {key: sorted(rows, key=lambda row: -(row["anomaly"] or 0)) for key, rows in ordered}


def layer_title(row: Row) -> str:
    """Name a row's layer and time of day."""
    return words.layer_title(row["layer"]) + " at night" * (row["time_of_day"] == "night")


def period_of(rows: Sequence[Row]) -> str:
    """Write the period of some rows of the summary. Give nothing if they have no dates."""
    ends = [row[end] for row in rows for end in ("first_date", "last_date") if row[end]]
    times = [parse_time(part) for end in ends for part in str(end).split("/")]
    months = {int(month) for row in rows for month in str(row.get("months") or "").split()}
    return words.span_text(min(times), max(times), months) if times else ""


def mapped_column(rows: Sequence[Row]) -> str:
    """Choose the column that compares the zones most fairly."""
    if any(row.get("heat_island") is not None for row in rows):
        return "heat_island"
    return "mean" if len({row["dates"] for row in rows}) == 1 else "anomaly"


def column_title(column: str, row: Row) -> str:
    """Name a column of the summary, for a row's layer."""
    named = {
        "mean": layer_title(row),
        "heat_island": f"{layer_title(row)}, above the rural reference",
        "anomaly": f"{layer_title(row)}, above the average zone",
        "cooling_association": "Cooling that goes with 10% more vegetation (an association)",
    }
    if column.endswith("_error"):
        return f"Standard error of {words.in_sentence(column_title(column[:-6], row))}"
    plain = column.replace("fraction_", "fraction of ").replace("_", " ")
    return named.get(column) or plain[0].upper() + plain[1:]


def has_unit(column: str) -> bool:
    """Tell whether a column of the summary is in the layer's unit, and not a share or a count."""
    return column.removesuffix("_error") in (
        "mean",
        "heat_island",
        "anomaly",
        "cooling_association",
    )


def column_scale(column: str, rows: Sequence[Row]) -> ColourScale:
    """Choose the colours of a column of the summary. They span every zone's value."""
    values = np.array([row[column] for row in rows], float)
    name = rows[0]["layer"] if column == "mean" else column.replace("fraction_", "fractions:")
    return colour_scale(
        name, values, words.unit_text(rows[0]["unit"]) * has_unit(column), percent=0
    )


def _content(name: str) -> str:
    if name.lower().endswith(".gpkg"):
        return "The zones with their summary, and each date's rows"
    is_summary = name.rpartition(".")[0].endswith("-summary")
    return "A row for each zone, over all dates" if is_summary else "A row for each zone and date"


def _summary(ranked: list[Row], table: ZonalTable) -> list[str]:
    top, bottom = ranked[0], ranked[-1]
    unit, name = top["unit"], words.in_sentence(layer_title(top))

    def described(row: Row) -> str:
        text = f"{row['zone']}, at {quantity(row['mean'], unit)}"
        if (excess := row.get("heat_island")) is not None and excess != 0:
            error = row.get("heat_island_error")
            text += f", which is {quantity(abs(excess), unit)}"
            text += (
                "" if error is None else f" (standard error {quantity(error, unit, decimals=2)})"
            )
            text += f" {'above' if excess > 0 else 'below'} the rural reference"
        return text

    if len(ranked) == 1:
        sentences = [f"The mean {name} was measured in one zone: {described(top)}."]
    else:
        sentences = [f"The {name} is highest in {described(top)}."]
        sentences.append(f"It is lowest in {described(bottom)}.")
    if table.rural:
        sentences.append(f"The rural reference is {table.rural}.")
    if mapped_column(ranked) == "anomaly":
        sentences.append(
            "The zones were clear on different dates, so they are ranked date by date."
        )
    return sentences + _cooling(top, table)[:1]


def _cooling(row: Row, table: ZonalTable) -> list[str]:
    keys = "layer", "time_of_day"
    return [each["sentence"] for each in table.cooling if all(each[k] == row[k] for k in keys)]


def _map(ranked: list[Row], zones: Zones) -> Map:
    """Colour each zone by its value, and number it by its rank."""
    column, grid = mapped_column(ranked), frame_zones(zones, _MAP_PIXELS)
    scale, shapes = column_scale(column, ranked), zones.on(grid)
    # Small zones are drawn last, so that one which lies within another is seen.
    order = sorted(shapes, key=lambda index: -shapes[index].area)
    owners = rasterize([(shapes[i], i + 1) for i in order], grid.shape.yx, dtype="int32")
    by_name = {row["zone"]: row[column] for row in ranked}
    values = np.array([None, *map(by_name.get, zones.names)], float)
    steps = np.nan_to_num(np.clip(scale.position(values), 0, 1) * 251 + 0.5, nan=252).astype(int)
    steps[0] = 253
    codes = steps[owners]
    if len(shapes) <= _MAP_PIXELS:
        for axis in (0, 1):
            codes[np.roll(owners, 1, axis) != np.roll(owners, -1, axis)] = 254
    palette = scale.colours(252).tobytes() + bytes.fromhex(NO_VALUE[1:] + "ffffff" + "4a545e")
    placed = {zones.names[index]: shape for index, shape in shapes.items() if shape.area}
    labels, points = [], list[shapely.Point]()
    for rank, row in enumerate(ranked[:_MOST_LABELS], 1):
        point = label_point(placed[row["zone"]]) if row["zone"] in placed else None
        if point and not shapely.dwithin(points, point, _LABEL_ROOM).any():
            points.append(point)
            labels.append((point.x / grid.width, point.y / grid.height, str(rank), row["zone"]))
    key = [(NO_VALUE, "No value")] if np.isnan(values[1:]).any() else []
    caption = "The numbers are the ranks in the table."
    image = figures.palette_image(codes, palette)
    return Map(column_title(column, ranked[0]), image, caption, scale, key, measure(grid), labels)


def _ranking(ranked: list[Row]) -> Table:
    unit = ranked[0]["unit"]
    measures = {"mean": "Mean", "heat_island": "Above rural", "anomaly": "Above the average zone"}
    shares = {"fraction_vegetation": "Vegetation", "water_share": "Water", "valid_share": "Valid"}
    measures, shares = (
        {key: name for key, name in columns.items() if any(row.get(key) for row in ranked)}
        for columns in (measures, shares)
    )

    def measured(row: Row, key: str) -> str:
        value, error = row[key], row[f"{key}_error"]
        if value is None:
            return ""
        spread = "" if error is None else f"\xa0±\xa0{words.number(error, unit, decimals=2)}"
        return words.number(value, unit, key != "mean", decimals=2) + spread

    rows = [
        [
            rank,
            row["zone"],
            *(measured(row, key) for key in measures),
            *("" if row[key] is None else f"{row[key]:.0%}" for key in shares),
            row["dates"],
        ]
        for rank, row in enumerate(ranked[:_MOST_RANKED], 1)
    ]
    header = [words.with_unit(name, unit) for name in measures.values()]
    caption = "Means over dates, ± their standard error." * any(r["dates"] > 1 for r in ranked)
    caption += f" The first {_MOST_RANKED} of {len(ranked):,}." * (len(ranked) > _MOST_RANKED)
    return Table(
        "Zones, highest first", ["", "Zone", *header, *shares.values(), "Dates"], rows, caption
    )


def _series(ranked: list[Row], rows: list[Row]) -> list[Part]:
    """Plot the highest zones and the lowest against time, if there are several dates."""
    chosen = ranked[:-1][: len(_LINE_COLOURS) - 1] + ranked[-1:]
    colours = dict(zip((row["zone"] for row in chosen), _LINE_COLOURS, strict=False))
    dated = [row for row in rows if row["zone"] in colours and row["datetime"]]
    caption = "A hollow mark: under half of the zone had a value."
    caption += " Only the highest zones and the lowest are drawn." * (len(chosen) < len(ranked))
    plots = (_plot(column, dated, colours, caption) for column in ("mean", "heat_island"))
    return [plot for plot in plots if plot]


def _plot(column: str, rows: list[Row], colours: dict[str, str], caption: str) -> Chart | None:
    rows = [row for row in rows if row.get(column) is not None]
    times = [parse_time(row["datetime"]) for row in rows]
    if len(set(times)) < 2:
        return None
    x, dates = charts.time_axis(times)
    y = charts.value_axis([row[column] for row in rows], 0.01)
    lines, dots = defaultdict(list), []
    for row, time in zip(rows, times, strict=True):
        lines[row["zone"]].append(point := (x(time.timestamp()), y(row[column])))
        title = f"{row['zone']}, {words.day_text(time)}: {quantity(row[column], row['unit'])}"
        opacity = float(row["valid_share"] >= _HALF_SEEN)
        dots.append(Mark(point, colour=colours[row["zone"]], opacity=opacity, title=title))
    marks = [
        Mark(path=charts.path_through(points), colour=colours[zone], opacity=0)
        for zone, points in lines.items()
    ]
    title = words.with_unit(column_title(column, rows[0]), rows[0]["unit"])
    key = [(colour, zone) for zone, colour in colours.items()]
    return Chart(title, dates, y.ticks(), marks + dots, caption, key)
