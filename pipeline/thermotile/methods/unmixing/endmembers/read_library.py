"""Read spectral libraries: ASTER and ECOSTRESS text files, two-column text, and ENVI libraries."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from thermotile.errors import InputError
from thermotile.files.text import read_text
from thermotile.readers.envi.header import Header, read_header
from thermotile_store import urls

MAX_SPECTRA = 100_000
MAX_LIBRARY_BYTES = 2**30

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?|nan"
_ROW = re.compile(rf'"?({_NUMBER})"?(?:\s*[;|]\s*|\s*,\s+|\s+)"?({_NUMBER})"?[\s;,]*', re.I)
_PLAIN = _NUMBER.replace("[.,]", r"\.")
_CSV_ROW = re.compile(rf'"?({_PLAIN})"?,"?({_PLAIN})"?,*', re.I)
_QUOTED_ROW = re.compile(rf'"({_NUMBER})","({_NUMBER})",*', re.I)
_ENVI_ENDINGS = (".sli", ".hdr", ".esl", ".lib")
_DELETED = -1e30
"""The USGS library marks a deleted channel with -1.23e34."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    name: str
    group: str
    """The material's class, such as `vegetation` or `road`."""
    wavelength: np.ndarray
    """In um, increasing."""
    reflectance: np.ndarray
    """0 to 1; NaN where the library has no value."""
    file: str = ""
    sample: str = ""
    assumption: str = ""
    """A caveat, if the file's units had to be guessed."""


def read_spectra(inputs: Iterable[str]) -> list[Spectrum]:
    """Read every spectrum in these files and folders, in order, or raise InputError."""
    spectra: list[Spectrum] = []
    seen: set[str] = set()
    for url in (url for given in inputs for url in _files(urls.normalise(given))):
        is_envi = url.partition("?")[0].lower().endswith(_ENVI_ENDINGS)
        header, data = _envi_pair(url) if is_envi else (url, url)
        if header in seen:
            continue
        seen.add(header)
        if is_envi:
            spectra += _read_envi(read_header(header), data)
        else:
            spectra.append(parse_spectrum(read_text(url), urls.redact(url)))
        if len(spectra) > MAX_SPECTRA:
            raise InputError(f"{urls.redact(url)} is over the limit of {MAX_SPECTRA:,} spectra")
    return spectra


def _files(url: str) -> list[str]:
    fs, path = urls.filesystem(url)
    if url.startswith("http") or not urls.retry(fs.isdir, path):
        return [url]
    names = sorted(name[len(path) :].lstrip("/") for name in urls.retry(fs.find, path))
    names = [name for name in names if not re.search(r"(^|/)\.|ancillary|readme", name, re.I)]
    found = [n for n in names if n.lower().endswith((".spectrum.txt", ".sli", ".esl"))]
    found = found or [name for name in names if name.lower().endswith((".txt", ".csv"))]
    if not found:
        raise InputError(f"{urls.redact(url)} holds no .txt, .csv or .sli library file")
    return [urls.join(url, name) for name in found]


def parse_spectrum(text: str, name: str) -> Spectrum:
    """Parse the `text` of the file `name`: `Key: value` lines above two columns of numbers."""
    head, rows = _split(text, name)
    entries = _entries(head)
    stated = re.fullmatch(r"\d{1,9}", entries.get("number of x values", ""))
    # The libraries' own counts are sometimes off by one.
    if stated and len(rows) < int(stated[0]) - 1:
        raise InputError(f"{name} has {len(rows):,} of its {stated[0]} values; it is cut short")
    heading = head[-1] if head and not entries else ""
    titles = re.split(r"[;,\t]|(?<=[)\]])\s+|\s{2,}", heading, maxsplit=1)
    wavelength = _micrometres(rows[:, 0], entries.get("x units", titles[0]), name)
    values = np.where(rows[:, 1] > _DELETED, rows[:, 1], np.nan)
    reflectance, guess = _fraction(values, entries.get("y units", titles[-1]), name)
    if not (np.all(np.diff(wavelength) >= 0) or np.all(np.diff(wavelength) <= 0)):
        _check_order(wavelength, name)
    order = np.argsort(wavelength, kind="stable")
    kind = entries.get("type", "")
    group = entries.get("class", kind) if re.fullmatch(r"man.?made", kind, re.I) else kind
    title = entries.get("name") or urls.basename(name).rpartition(".")[0] or name
    group = {"soils": "soil"}.get(group.lower(), group.lower()) or _class_from_name(title)
    sample = entries.get("sample no", "")
    return Spectrum(title, group, wavelength[order], reflectance[order], name, sample, guess)


def _split(text: str, name: str) -> tuple[list[str], np.ndarray]:
    head: list[str] = []
    rows: list[list[float]] = []
    for number, raw in enumerate(text.replace("\u2212", "-").split("\n"), 1):
        line = raw.strip()
        row = len(line) < 200 and (
            _CSV_ROW.fullmatch(line) or _ROW.fullmatch(line) or _QUOTED_ROW.fullmatch(line)
        )
        if row:
            rows.append([float(cell.replace(",", ".")) for cell in row.groups()])
        elif not line.strip('#;,"\t ') or (rows and line.startswith("#")):
            continue
        elif rows:
            raise InputError(f"{name}, line {number}: {line[:60]!r} is not two numbers")
        elif re.fullmatch(r"[-+\d.,;\seE]+", line) and len(re.split(r"[;,\s]+", line)) > 2:
            raise InputError(
                f"{name}, line {number}: {line[:60]!r} is not a wavelength and one value; "
                "give one spectrum per file, or an ENVI library"
            )
        else:
            head.append(line.lstrip("#").strip(';,"').strip())
    if len(rows) < 2:
        raise InputError(f"{name} holds no spectrum: two columns of wavelength and reflectance")
    return head, np.array(rows)


def _entries(head: list[str]) -> dict[str, str]:
    entries: dict[str, str] = {}
    for key, colon, value in (line.partition(":") for line in head):
        if colon:
            entries.setdefault(" ".join(key.lower().split()).strip("."), " ".join(value.split()))
    return entries


def _check_order(wavelength: np.ndarray, name: str) -> None:
    """Refuse a second spectrum in the file, but allow the small overlap of two instruments."""
    steps = np.diff(np.log(wavelength))
    back = steps * np.sign(np.median(steps))
    if back.min() < -0.2:
        at = int(np.argmin(back))
        raise InputError(
            f"{name}: the wavelength jumps from {wavelength[at]:g} to {wavelength[at + 1]:g} um; "
            "give one spectrum per file, in order"
        )


def _micrometres(values: np.ndarray, unit: str, name: str) -> np.ndarray:
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"{name} has a wavelength that is not a positive number")
    if re.search(r"wave ?number|cm\^?-1|1/cm", unit, re.I):
        values = 1e4 / values
    elif re.search(r"nanomet|(?<![a-z])nm\b", unit, re.I) or (
        not re.search(r"micro|(?<![a-z])[u\u00b5\u03bc]m\b", unit, re.I) and values.min() >= 100
    ):
        values = values / 1000
    if values.min() < 0.1 or values.max() > 1000 or np.median(values) > 100:
        raise InputError(
            f"{name}: its wavelengths come to {values.min():g} to {values.max():g} um; "
            "state their unit, as in `X Units: nanometers`"
        )
    return values


def _fraction(values: np.ndarray, unit: str, name: str) -> tuple[np.ndarray, str]:
    """Scale values to reflectance from 0 to 1. Also give a caveat if the scale was guessed."""
    if re.search(r"transmi|absorb|radiance", unit, re.I):
        raise InputError(f"{name} holds {unit[:40]}, which is neither reflectance nor emissivity")
    known = values[np.isfinite(values)]
    if not known.size or np.isinf(values).any():
        raise InputError(f"{name} has no finite values, or has infinite ones")
    high, guess = float(np.percentile(known, 95)), ""
    if factor := re.search(r"[*x\u00d7] ?(10{2,4})\b", unit):
        scale = float(factor[1])
    elif re.search(r"percent|%", unit, re.I):
        scale = 100.0
    elif high <= 1.2:
        scale = 1.0
        if not re.search(r"reflect|emissiv", unit, re.I):
            guess = f"{urls.basename(name)} does not name its values; taken as reflectance"
    else:
        raise InputError(
            f"{name} has values up to {high:g} and does not state their scale; say so, with "
            "`Y Units: Reflectance (percent)` or ENVI's `reflectance scale factor`"
        )
    if high / scale > 1.2 or known.min() / scale < -0.2 or known.max() / scale > 2:
        raise InputError(
            f"{name} has values from {known.min():g} to {known.max():g}, which cannot be "
            f"{unit[:40] or 'reflectance'}"
        )
    values = values / scale
    return (1 - values if re.search("emissiv", unit, re.I) else values), guess


def _class_from_name(name: str) -> str:
    """Derive a class from a name, such as `grass` from `grass (dry) 2`."""
    return re.split(r"\(", name)[0].rstrip("0123456789 _-#").strip().lower() or name


def _envi_pair(url: str) -> tuple[str, str]:
    if not urls.exists(url):
        raise InputError(f"{urls.redact(url)}: no such file")
    stem, _, ending = url.rpartition(".")
    is_header = ending.lower() == "hdr"
    endings = (".sli", ".SLI", ".esl", ".lib", "") if is_header else (".hdr", ".HDR")
    names = [stem + e for e in endings] + ([] if is_header else [url + e for e in endings])
    other = next(filter(urls.exists, names), None)
    if other is None:
        raise InputError(f"{urls.redact(url)} needs {urls.basename(names[0])} beside it")
    return (url, other) if is_header else (other, url)


def _read_envi(header: Header, url: str) -> list[Spectrum]:
    if not header.is_library:
        raise header.error("it describes an image, not an ENVI Spectral Library")
    _, count, length = header.shape
    if count > MAX_SPECTRA or count * length * 8 > MAX_LIBRARY_BYTES:
        raise header.error(
            f"{count:,} spectra of {length:,} values are over the limit of {MAX_SPECTRA:,} "
            f"spectra or {MAX_LIBRARY_BYTES // 8:,} values"
        )
    wavelength = header.wavelengths()[0]
    if np.isnan(wavelength).any():
        raise header.error("it does not give every wavelength")
    name = urls.redact(url)
    fs, path = urls.filesystem(url)
    header.check_size(name, urls.retry(fs.size, path))
    stored = np.frombuffer(urls.read_bytes(url), header.dtype, count * length, header.offset)
    values = stored.reshape(count, length).astype(float)
    ignored = np.isclose(values, header.number("data ignore value"), rtol=1e-6, atol=0)
    values[ignored | ~(values > _DELETED) | ~header.usable()] = np.nan
    values, guess = _envi_fraction(values, header, name)
    names = header.strings("spectra names") or [f"spectrum {i + 1}" for i in range(count)]
    if len(names) != count:
        raise header.error(f"it has {len(names):,} spectra names for {count:,} spectra")
    order = np.argsort(wavelength, kind="stable")
    wavelength = wavelength[order]
    return [
        Spectrum(title, _class_from_name(title), wavelength, row[order], name, assumption=guess)
        for title, row in zip(names, values, strict=True)
    ]


def _envi_fraction(values: np.ndarray, header: Header, name: str) -> tuple[np.ndarray, str]:
    title = "".join(header.strings("z plot titles")[1:2])
    factor = header.number("reflectance scale factor")
    if math.isfinite(factor) and factor > 0 and factor != 1:
        return _fraction(values / factor, "emissivity" * ("emissiv" in title.lower()), name)[0], ""
    return _fraction(values, title, name)
