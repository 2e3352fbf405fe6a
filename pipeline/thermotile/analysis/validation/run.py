"""Estimates against one reference, ranked."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from pandas import DataFrame, json_normalize

from thermotile.analysis.validation.kernels import Agreement
from thermotile.analysis.validation.options import Scaling, ValidateOptions
from thermotile.analysis.validation.pairing import Comparison, compare_maps, compare_points
from thermotile.analysis.validation.read_maps import Plane, open_planes
from thermotile.analysis.validation.read_stations import is_table, read_stations
from thermotile.analysis.validation.report import validation_page
from thermotile.errors import OPTION, InputError, warn
from thermotile.files.outputs import Path
from thermotile.kernels import warping
from thermotile.options.declare import take, validated
from thermotile.runner.cluster import connect
from thermotile.runner.options import ClusterOptions, RunOptions
from thermotile.runner.run import as_inputs
from thermotile.scene import plain
from thermotile.tiling import collect, scheduled_by
from thermotile_store import urls
from thermotile_store.boxes import Box

_KINDS = {
    "a temperature in kelvin": (150, 400),
    "an emissivity": (0.3, 1.2),
}


def validate(
    estimates: Path | Iterable[Path], reference: Path, out: Path | None = None, **options: Any
) -> DataFrame:
    """Measure one estimate, or rank several, against a reference.

    Parameters
    ----------
    estimates
        Results or rasters.
    reference
        A raster, an AST_05, AST_08 or USGS Level-2 product, or a table of points.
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
    area, layer = asked.region and urls.normalise(asked.region), asked.layer or ""
    how = Validation(
        reference, scaling, layer, area, running.bbox, asked.source_crs, asked.minutes, bool(out)
    )
    with connect(running, 1) as started, scheduled_by(started.scheduler):
        names = [os.fspath(estimate) for estimate in as_inputs(estimates)]
        found = {urls.redact(name): how.compare(name) for name in names}
    rows = _ranked_rows(found)
    caveats = list(dict.fromkeys(note for each in found.values() for note in each.notes))
    if min(row["count"] for row in rows) < 0.95 * max(row["count"] for row in rows):
        caveats.append("The estimates are valid on different pixels: compare their counts.")
    page = _write_page(out, urls.redact(reference), rows, found) if out else None
    return Ranking(rows, caveats, page)


def _write_page(
    out: Path, reference: str, rows: list[dict[str, Any]], found: dict[str, Comparison]
) -> str:
    ranked = {f"#{row['rank']}": found[row["estimate"]] for row in rows}
    samples = {label: c.whole.sample for label, c in ranked.items()}
    samples |= {f"{label} region": c.region.sample for label, c in ranked.items() if c.region}
    differences = {label: c.difference for label, c in ranked.items()}
    url = urls.normalise(out)
    url = url if url.lower().endswith((".html", ".htm")) else urls.join(url, "validation.html")
    page = validation_page(reference, rows, samples, differences)
    urls.write_bytes(url, page.encode(errors="replace"))
    return url


@dataclass(frozen=True)
class Validation:
    """A reference, and how estimates are compared with it."""

    reference: str
    scaling: Scaling
    layer: str = ""
    region: str | None = None
    box: Box | None = None
    crs: str | None = None
    minutes: float = 30.0
    drawn: bool = False

    def compare(self, estimate: str) -> Comparison:
        try:
            comparison = self._paired(estimate)
            if not comparison.whole.pairs:
                timed = f"; points with a time count within {self.minutes:g} minutes of it"
                timed *= is_table(self.reference)
                raise InputError(f"none of its valid pixels has a reference value{timed}")
            _check_units(comparison.whole)
        except InputError as error:
            raise InputError(f"{urls.redact(estimate)}: {error}") from error
        return comparison

    def _paired(self, estimate: str) -> Comparison:
        if is_table(self.reference):
            planes = open_planes(estimate, self.layer, Scaling())
            wait, stations = timedelta(minutes=self.minutes), read_stations(self.reference)
            return compare_points(planes, stations, self.crs, self.region, self.box, wait)
        references = open_planes(self.reference, self.layer, self.scaling)
        estimates = open_planes(estimate, self.layer or _layer_of(references[0]), Scaling())
        if (layer := self.layer or _layer_of(estimates[0])) != references[0].layer:
            references = open_planes(self.reference, layer, self.scaling)
        first, second = _nearest_pair(estimates, references)
        return compare_maps(first, second, self.region, self.box, self.drawn)


def _layer_of(plane: Plane) -> str:
    """`emissivity` for what is one, by its name or by its values; else empty."""
    if plane.layer:
        return plane.layer if plane.layer == "emissivity" else ""
    step = max(1, min(plane.grid.shape) // 64)
    values = collect(plane.values[::step, ::step])
    values = values[np.isfinite(values) & (values != 0)]
    return "emissivity" if values.size and 0.3 < np.median(values) < 1.2 else ""


def _nearest_pair(estimates: list[Plane], references: list[Plane]) -> tuple[Plane, Plane]:
    """Of catalogs and folders, the one scene of each that shows the same ground at one time."""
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


def _check_units(agreement: Agreement) -> None:
    if not (sample := agreement.sample).size:
        return
    ours, theirs = np.median(sample, axis=1)
    for kind, (low, high) in _KINDS.items():
        if low < ours < high and not low < theirs < high:
            celsius = low > 100 and -90 < theirs < 90
            remedy = f"if it is in Celsius, state that unit or give {OPTION.offset} 273.15"
            raise InputError(
                f"it is {kind}, near {ours:.4g}, and the reference is near {theirs:.4g}; "
                + (remedy if celsius else f"see {OPTION.layer}, {OPTION.scale} and {OPTION.nodata}")
            )
        if low < theirs < high and not low < ours < high:
            raise InputError(f"it is near {ours:.4g}, and the reference is {kind}; check its unit")


def _ranked_rows(comparisons: dict[str, Comparison]) -> list[dict[str, Any]]:
    """Each estimate's measures, by rising RMSE."""
    rows: list[dict[str, Any]] = []
    for name, found in comparisons.items():
        rows.append({"estimate": urls.redact(name), **found.whole.measures()})
        if found.has_uncertainty:
            rows[-1]["within_uncertainty"] = found.whole.within / found.whole.pairs
        if found.region is not None:
            rows[-1]["region"] = found.region.measures()
    ranked = sorted(rows, key=lambda row: row["rmse"])
    return [plain({"rank": rank, **row}) for rank, row in enumerate(ranked, 1)]
