"""Each zone over all dates, and the cooling that goes with more vegetation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pandas import DataFrame, Series, factorize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from thermotile.analysis.composite.kernels.cycle import YEAR_DAYS
from thermotile.analysis.zonal.statistics import (
    FRACTION,
    LEAST_VEGETATION_STD,
    VEGETATION_STEP,
    is_vegetation,
    unwrapped_days,
)
from thermotile.scene import plain

Row = dict[str, Any]

_WITH_ERROR = ("mean", "anomaly", "heat_island", "cooling_association")
_LEAST_ZONES = 4
"""The number of zones that a line between zones needs."""


def summarise(rows: Sequence[Row], zones: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """Summarise rows by zone and date.

    Returns
    -------
    summary
        One row for each zone, layer and time of day: means over dates, with standard errors.
    cooling
        For each temperature layer, how much cooler it is where there is more vegetation.
    """
    summary, cooling = [], []
    frame = DataFrame(rows).replace({"time_of_day": {None: ""}}) if rows else DataFrame()
    for _, group in frame.groupby(["layer", "time_of_day"], sort=False) if rows else ():
        first = group.iloc[0]
        shared = {
            "layer": first.layer,
            "time_of_day": first.time_of_day or None,
            "unit": first.unit,
        }
        seen = group[group["count"] > 0].astype({"mean": float})
        if first.layer == "peak_day":
            seen["mean"] = unwrapped_days(seen["mean"].to_numpy(), np.ones(len(seen)))
        seen["anomaly"] = _anomalies(seen, seen["mean"])
        by_zone = _over_dates(seen, zones)
        if first.layer == "peak_day":
            by_zone["mean"] %= YEAR_DAYS
        summary += [{"zone": zone, **shared, **own} for zone, own in by_zone.T.to_dict().items()]
        cooling += [_described(shared | found, seen) for found in _cooling(seen, by_zone)]
    return [rounded(row) for row in summary], [rounded(row) for row in cooling]


def rounded(row: Row) -> Row:
    """Round each number to the seven digits that float32 pixels have. NaN becomes None."""
    return {k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in plain(row).items()}


def _over_dates(seen: DataFrame, zones: Sequence[str]) -> DataFrame:
    averaged = ["valid_share", "water_share", *_WITH_ERROR[:-1]]
    averaged += [*(name for name in seen if name.startswith(FRACTION)), _WITH_ERROR[-1]]
    dates = seen["date"].fillna("").groupby(seen["zone"])
    columns = {
        "dates": dates.size(),
        "first_date": dates.min().str[:10].replace({"": None}),
        "last_date": dates.max().str[-10:].replace({"": None}),
    }
    for name in (name for name in averaged if name in seen):
        values = seen[name].astype(float).groupby(seen["zone"])
        columns[name] = values.mean()
        if name in _WITH_ERROR:
            columns[f"{name}_error"] = values.sem()
    table = DataFrame(columns).reindex(zones)
    return table.assign(dates=table["dates"].fillna(0).astype(int))


def _anomalies(seen: DataFrame, values: Series) -> np.ndarray:
    """Subtract each date's level from the values, so that the zones' means average to zero.

    The levels are fitted together with the zones' own, by least squares, so a zone that was clear
    only in summer does not seem hot. Zones that no shared date links to most others get NaN.
    """
    found, known = np.full(len(seen), np.nan), values.notna().to_numpy()
    if not known.any():
        return found
    zone, date = (factorize(seen[name][known])[0] for name in ("zone", "items"))
    size = zone.max() + date.max() + 2
    links = coo_array((np.ones(len(zone)), (zone, zone.max() + 1 + date)), (size, size))
    parts = connected_components(links, directed=False)[1][: zone.max() + 1]
    is_linked, given = parts == np.bincount(parts).argmax(), values.to_numpy(float)[known]
    own = np.zeros(zone.max() + 1)
    for _ in range(2000):
        excess = given - (np.bincount(date, given - own[zone]) / np.bincount(date))[date]
        before, own = own, np.bincount(zone, excess) / np.bincount(zone)
        if np.abs(own - before).max() < 1e-9:
            break
    found[known] = np.where(is_linked[zone], excess - own[is_linked].mean(), np.nan)
    return found


def _cooling(seen: DataFrame, by_zone: DataFrame) -> list[Row]:
    """Fit the cooling between the zones' means, and average that of the pixels within zones."""
    covers = [n for n in seen if n.startswith(FRACTION) and is_vegetation(n.removeprefix(FRACTION))]
    if not covers or not seen.get("cooling_association", Series()).notna().any():
        return []
    found = []
    vegetation = seen[covers].astype(float).sum(axis=1, min_count=1)
    pairs = DataFrame({"x": _anomalies(seen, vegetation), "y": seen["anomaly"].to_numpy()}).dropna()
    x, y = pairs.groupby(seen["zone"].to_numpy()[pairs.index]).mean().to_numpy().T
    if len(x) >= _LEAST_ZONES and x.std() >= LEAST_VEGETATION_STD:
        (slope, _), covariance = np.polyfit(-x / VEGETATION_STEP, y, 1, cov=True)
        error = math.sqrt(covariance[0, 0])
        found.append({"basis": "between zones", "cooling": slope, "error": error, "zones": len(x)})
    own = by_zone["cooling_association"].dropna()
    error = own.sem() if len(own) > 1 else by_zone["cooling_association_error"].max()
    within = {"basis": "within zones", "cooling": own.mean(), "error": error, "zones": len(own)}
    return [*found, within]


def _described(row: Row, seen: DataFrame) -> Row:
    error = "" if math.isnan(row["error"]) else f" ± {row['error']:.2f}"
    when = f" by {row['time_of_day']}" if row["time_of_day"] else ""
    where = "Between zones" if row["basis"] == "between zones" else "Between the pixels of a zone"
    sentence = (
        f"{where}, {VEGETATION_STEP:.0%} more of the ground under vegetation goes with a surface "
        f"that is {abs(row['cooling']):.2f}{error} {row['unit']} "
        f"{'cooler' if row['cooling'] >= 0 else 'warmer'}{when}. This is an association, not the "
        "effect of planting."
    )
    if row["basis"] == "within zones":
        sentence += " Thermal pixels blur small parks, which weakens it."
    return row | {"dates": seen["items"].nunique(), "sentence": sentence}
