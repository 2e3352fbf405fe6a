"""Read and write endmember files: a CSV with one row per spectrum and one column per band."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thermotile.errors import InputError
from thermotile.files import table_cells
from thermotile.files.tables import Table, read_table, write_csv

FORMAT = 1
MAX_SPECTRA = 2_000

_REQUIRED = {"name": ["class", "cover", "endmember", "endmembers", "material"]}
_OPTIONAL = {
    "emissivity": ["emis", "e", "eps", "epsilon"],
    "spectrum": ["sample", "label"],
    "quantity": ["unit", "units"],
    "sensor": [],
    "origin": ["source"],
    "shade": [],
    "format": [],
    "note": ["notes", "comment", "comments", "description"],
}
_QUANTITIES = {
    "toareflectance": "toa_reflectance", "toa": "toa_reflectance", "dn": "dn",
    "surfacereflectance": "surface_reflectance", "sr": "surface_reflectance",
    "reflectance": "reflectance", "radiance": "radiance", "wm2sr1um1": "radiance",
    "wm2srum": "radiance", "wm2sr1μm1": "radiance", "wm2srμm": "radiance",
}  # fmt: skip


@dataclass(frozen=True)
class Endmember:
    """One spectrum. Several with one `name` are the variants of a class."""

    name: str
    spectrum: tuple[float, ...]
    """NaN for a band that is left out."""
    emissivity: float = math.nan
    """In the main thermal band."""
    origin: str = "file"
    """`image`, `reference`, `library` or `file`."""
    label: str = ""
    """Tells a class's variants apart."""
    emissivity_error: float = 0.0
    """The standard error of an emissivity that was estimated, and not measured or given."""


@dataclass(frozen=True)
class Endmembers:
    """A set of spectra in the same bands and quantity."""

    members: tuple[Endmember, ...]
    bands: tuple[str, ...]
    """Names, roles or wavelengths."""
    quantity: str = ""
    """A band's `Quantity`; or `reflectance`, of either kind; or empty, if it is not known."""
    sensor: str = ""
    shade: str = ""
    """The treatment of shade that the set was made for: `normalise`, `keep`, or empty."""

    @property
    def spectra(self) -> np.ndarray:
        """(spectrum, band)."""
        return np.array([member.spectrum for member in self.members], np.float64)

    @property
    def class_means(self) -> np.ndarray:
        """(class, band)."""
        return np.array([np.mean([m.spectrum for m in own], axis=0) for own in self.by_class()])

    @property
    def classes(self) -> list[str]:
        return list(dict.fromkeys(member.name for member in self.members))

    def by_class(self) -> list[list[Endmember]]:
        return [[m for m in self.members if m.name == name] for name in self.classes]


def is_shade(name: str, spectrum: Sequence[float]) -> bool:
    """Tell whether an endmember is shade and no material: it is named so, or is all zeros."""
    return name.lower() in ("shade", "shadow") or not any(spectrum)


def write_endmembers(url: str, endmembers: Endmembers) -> None:
    """Write a file that `read_endmembers` reads back, to seven significant digits."""
    labelled = any(member.label for member in endmembers.members)
    header = ["name", *["spectrum"] * labelled, "emissivity", *endmembers.bands]
    shared = {"quantity": endmembers.quantity, "sensor": endmembers.sensor}
    shared |= {"shade": endmembers.shade} if endmembers.shade else {}
    rows = [
        [member.name, *[member.label] * labelled, round(member.emissivity, 6)]
        + [float(f"{value:.7g}") for value in member.spectrum]
        + [*shared.values(), member.origin, FORMAT]
        for member in endmembers.members
    ]
    write_csv(url, [*header, *shared, "origin", "format"], rows)


def read_endmembers(url: str) -> Endmembers:
    """Read a file's spectra, or raise InputError. Only percentages are converted."""
    table = read_table(url, _REQUIRED, _OPTIONAL)
    if (version := _shared(table, "format")) and not re.fullmatch(rf"{FORMAT}([.,]0*)?", version):
        raise InputError(
            f"{table.name} is in format {version[:20]}, and this thermotile reads format {FORMAT}; "
            "upgrade thermotile"
        )
    if len(table) > MAX_SPECTRA:
        raise InputError(f"{table.name} is over the limit of {MAX_SPECTRA:,} spectra")
    if not table.others:
        raise InputError(
            f"{table.name} has no column for a band; add one for each band, such as B4"
        )
    quantity, spectra = _spectra(table)
    labels = table.texts("spectrum", missing=True) if "spectrum" in table else [""] * len(table)
    columns = _same_spelling(table.texts("name")), spectra.tolist(), _emissivities(table), labels
    members = tuple(
        Endmember(name, tuple(spectrum), emissivity, "file", label)
        for name, spectrum, emissivity, label in zip(*columns, strict=True)
    )
    bands = tuple(table_cells.split_unit(table.header[column])[0] for column in table.others)
    return Endmembers(members, bands, quantity, _shared(table, "sensor"), _shade(table))


def _shade(table: Table) -> str:
    stated = _shared(table, "shade")
    shade = table_cells.name_key(stated).replace("normalize", "normalise")
    if shade not in ("", "normalise", "keep"):
        row = table.texts("shade", missing=True).index(stated)
        raise table.error(row, "shade", "is not normalise or keep")
    return shade


def _shared(table: Table, column: str) -> str:
    """Read a column that has one value for the whole file. Added rows may leave it empty."""
    texts = table.texts(column, missing=True) if column in table else []
    first = next(filter(None, texts), "")
    for row, text in enumerate(texts):
        if text and table_cells.name_key(text) != table_cells.name_key(first):
            raise table.error(row, column, f"differs from {first!r}; a file has one {column}")
    return first


def _same_spelling(names: Sequence[str]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(" ".join(name.casefold().split()), name) for name in names]


def _spectra(table: Table) -> tuple[str, np.ndarray]:
    stated = _shared(table, "quantity")
    in_percent = bool(table_cells.PERCENT.search(stated))
    spectra = np.array([table.fractions(column, in_percent) for column in table.others]).T
    gaps = np.isnan(spectra) & ~np.isnan(spectra).all(axis=0)
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise table.error(row, table.others[column], "is not a number")
    quantity = _quantity(stated)
    if stated and not quantity:
        row = table.texts("quantity", missing=True).index(stated)
        known = "toa_reflectance, surface_reflectance, radiance or dn"
        raise table.error(row, "quantity", f"is not {known}")
    units = [table.unit(column) for column in table.others]
    quantity = quantity or next(filter(None, map(_quantity, units)), "")
    return quantity, spectra


def _quantity(text: str) -> str:
    key = table_cells.name_key(table_cells.PERCENT.sub("", text))
    return _QUANTITIES.get(key or "reflectance" * bool(table_cells.PERCENT.search(text)), "")


def _emissivities(table: Table) -> list[float]:
    if "emissivity" not in table:
        return [math.nan] * len(table)
    values = table.fractions("emissivity")
    wrong = np.flatnonzero((values <= 0) | (values > 1))
    if wrong.size:
        raise table.error(int(wrong[0]), "emissivity", "is not a fraction over 0 and up to 1")
    return list(map(float, values))
