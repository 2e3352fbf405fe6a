"""Compare estimates with one reference, and rank them."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np
from pandas import DataFrame, json_normalize

from thermotile.analysis.validation.kernels import Agreement
from thermotile.analysis.validation.options import Scaling, ValidateOptions
from thermotile.analysis.validation.pairing import Comparison, compare_maps, compare_points
from thermotile.analysis.validation.read_maps import Plane, open_planes
from thermotile.analysis.validation.read_stations import read_stations, station_files
from thermotile.analysis.validation.report import validation_report
from thermotile.analysis.validation.stations import Stations
from thermotile.errors import OPTION, InputError, warn
from thermotile.files.outputs import Path
from thermotile.kernels import warping
from thermotile.options.declare import take, validated
from thermotile.options.units import from_kelvin
from thermotile.readers.area import Area, area_of
from thermotile.runner.cluster import connect
from thermotile.runner.options import ClusterOptions, RunOptions
from thermotile.runner.run import as_inputs
from thermotile.scene import plain
from thermotile.tiling import collect, scheduled_by
from thermotile_store import urls
from thermotile_store.times import parse_time

_KINDS = {"lst": ("a temperature in kelvin", 150, 400), "emissivity": ("an emissivity", 0.3, 1.2)}


def validate(
    estimates: Path | Iterable[Path], reference: Path, out: Path | None = None, **options: Any
) -> DataFrame:
    """Measure one estimate, or rank several, against a reference.

    Parameters
    ----------
    estimates
        Results or rasters.
    reference
        A raster, an AST_05, AST_08 or USGS Level-2 product, a table of stations, SURFRAD days,
        or an AmeriFlux or FLUXNET table.
    out
        If given, the plots are written to this .html page.

    Returns
    -------
    pandas.DataFrame
        One row for each estimate, by rising RMSE. `attrs["caveats"]` lists the warnings.
    """
    ranked = rank_estimates(estimates, reference, out, **options)
    warn(ranked.caveats)
    frame = json_normalize(ranked.rows, sep="_")
    frame.attrs["caveats"] = ranked.caveats
    return frame


@dataclass(frozen=True)
class Ranking:
    rows: list[dict[str, Any]]
    caveats: list[str]
    page: str | None
    """The URL of the plots, if they were written."""


def rank_estimates(
    estimates: Path | Iterable[Path], reference: Path, out: Path | None, **options: Any
) -> Ranking:
    """Compare each estimate with the reference, and write the plots if there is an `out`."""
    running = validated(RunOptions, take(options, ClusterOptions))
    scaling = validated(Scaling, take(options, Scaling))
    asked, reference = validated(ValidateOptions, options), os.fspath(reference)
    how = Validation(reference, scaling, asked, area_of(running), bool(out))
    with connect(running, 1) as started, scheduled_by(started.scheduler):
        names = [os.fspath(estimate) for estimate in as_inputs(estimates)]
        found = {urls.redact(name): how.compare(name) for name in names}
    rows = _ranked_rows(found)
    caveats = list(dict.fromkeys(note for each in found.values() for note in each.notes))
    if min(row["count"] for row in rows) < 0.95 * max(row["count"] for row in rows):
        caveats.append("The estimates are valid on different pixels: compare their counts.")
    page = _write_page(out, urls.redact(reference), rows, found, caveats) if out else None
    return Ranking(rows, caveats, page)


def _write_page(
    out: Path,
    reference: str,
    rows: list[dict[str, Any]],
    found: dict[str, Comparison],
    caveats: list[str],
) -> str:
    url = urls.normalise(out)
    url = url if url.lower().endswith((".html", ".htm")) else urls.join(url, "validation.html")
    page = validation_report(url, reference, rows, found, caveats)
    urls.write_bytes(url, page.encode(errors="replace"))
    return url


@dataclass(frozen=True)
class Validation:
    """A reference, and how estimates are compared with it."""

    reference: str
    scaling: Scaling
    asked: ValidateOptions
    area: Area | None
    drawn: bool

    @cached_property
    def stations(self) -> Stations | None:
        """The reference's readings, unless it is a map."""
        is_table = bool(station_files(self.reference))
        return read_stations(self.reference, self.asked, self.scaling) if is_table else None

    def compare(self, estimate: str) -> Comparison:
        """Compare one estimate. Temperatures are given in the units that were asked for."""
        stations = self.stations
        try:
            comparison = (
                self._with_points(estimate, stations) if stations else self._with_map(estimate)
            )
            kind = _checked_kind(comparison.whole)
        except InputError as error:
            raise InputError(f"{urls.redact(estimate)}: {error}") from error
        return comparison.converted(from_kelvin(self.asked.units)) if kind == "lst" else comparison

    def _with_points(self, estimate: str, stations: Stations) -> Comparison:
        is_emissivity = (
            stations.values.size and 0.7 < stations.values.min() <= stations.values.max() <= 1
        )
        planes = open_planes(estimate, self.asked.layer or ("emissivity" if is_emissivity else ""))
        if self.asked.acquired:
            time = parse_time(self.asked.acquired)
            planes = [replace(plane, time=plane.time or time) for plane in planes]
        return compare_points(planes, stations, self.asked, self.area)

    def _with_map(self, estimate: str) -> Comparison:
        open_references = partial(open_planes, self.reference, scaling=self.scaling)
        estimates = open_planes(estimate, self.asked.layer or "")
        layer = self.asked.layer or _layer_of(estimates[0])
        # A temperature may be compared with the reference's LST or with its SST.
        references = open_references(layer if self.asked.layer or layer == "emissivity" else "")
        if not self.asked.layer and _layer_of(references[0]) == "emissivity":
            estimates = open_planes(estimate, "emissivity")
        elif not references[0].layer:
            references = open_references(layer)
        first, second = _nearest_pair(estimates, references)
        comparison = compare_maps(first, second, self.asked.region, self.area, self.drawn)
        if not comparison.whole.pairs:
            raise InputError("none of its valid pixels has a reference value")
        return comparison


def _layer_of(plane: Plane) -> str:
    """Tell what a map holds, by its name or else by its values. Empty if neither tells."""
    if plane.layer:
        return plane.layer
    step = max(1, min(plane.grid.shape) // 64)
    values = collect(plane.values[::step, ::step])
    return _kind_of(values[np.isfinite(values) & (values != 0)])


def _kind_of(values: np.ndarray) -> str:
    """Tell `lst` in kelvin or `emissivity` by the size of the values. Empty for anything else."""
    middle = np.median(values) if values.size else math.nan
    return next((kind for kind, (_, low, high) in _KINDS.items() if low < middle < high), "")


def _nearest_pair(estimates: list[Plane], references: list[Plane]) -> tuple[Plane, Plane]:
    """Find the one scene on each side that shows the same ground at the same time."""
    pairs = [(first, second) for first in estimates for second in references]
    if len(pairs) > 1:
        pairs = [
            (a, b)
            for a, b in pairs
            if not (a.time and b.time and abs(a.time - b.time) > timedelta(hours=1))
            and a.grid.crs
            and b.grid.crs
            and warping.overlaps(a.grid, b.grid)
        ]
    if len(pairs) != 1:
        raise InputError(
            f"{len(pairs)} pairs of its scenes and the reference's share a place and time; name "
            "one item, such as items/ID.json"
        )
    return pairs[0]


def _checked_kind(agreement: Agreement) -> str:
    """Tell what the pairs hold. Refuse them if only one side is a temperature or an emissivity."""
    estimates, references = agreement.sample
    kind, other = _kind_of(estimates), _kind_of(references)
    if kind == other:
        return kind
    ours, theirs = float(np.median(estimates)), float(np.median(references))
    if not kind:
        raise InputError(
            f"it is near {ours:.4g}, and the reference is {_KINDS[other][0]}; check its unit"
        )
    remedy = f"see {OPTION.layer}, {OPTION.value_column}, {OPTION.scale} and {OPTION.nodata}"
    units = min(("celsius", "fahrenheit"), key=lambda name: abs(from_kelvin(name)(ours) - theirs))
    if kind == "lst" and abs(from_kelvin(units).inverse(theirs) - ours) < 40:
        remedy = f"if that is in {units.capitalize()}, give {OPTION.reference_units} {units}"
    raise InputError(
        f"it is {_KINDS[kind][0]}, near {ours:.4g}, and the reference is near {theirs:.4g}; "
        + remedy
    )


def _ranked_rows(comparisons: dict[str, Comparison]) -> list[dict[str, Any]]:
    """List each estimate's measures, by rising RMSE."""
    rows: list[dict[str, Any]] = []
    for name, found in comparisons.items():
        rows.append({"estimate": urls.redact(name), **found.whole.measures()})
        if found.unit:
            rows[-1]["unit"] = found.unit
        if found.has_uncertainty:
            rows[-1]["within_uncertainty"] = found.whole.within / found.whole.pairs
        if found.region is not None:
            rows[-1]["region"] = found.region.measures()
    ranked = sorted(rows, key=lambda row: row["rmse"])
    return [plain({"rank": rank, **row}) for rank, row in enumerate(ranked, 1)]
