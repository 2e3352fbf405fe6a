"""The records of a NOAA Level 1b file, after the POD and KLM User's Guides.

GDAL unpacks the counts. It does not hand over a line's calibration, telemetry or time, and misses
files that lack their archive header, so the fixed fields ahead of the counts are read here.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rasterio.io import MemoryFile

from thermotile.errors import InputError

MAX_LINES = 65_535

_NAME = re.compile(r"\w{3}\.(GHRR|LHRR|HRPT|FRAC)\.\w\w\.D\d{5}", re.ASCII)
_KLM_PLATFORMS = {
    4: "noaa-15", 2: "noaa-16", 6: "noaa-17", 7: "noaa-18", 8: "noaa-19",
    12: "metop-a", 11: "metop-b", 13: "metop-c", 14: "metop-c",
}  # fmt: skip
_POD_PLATFORMS = {
    25: "tiros-n", 2: "noaa-6", 4: "noaa-7", 6: "noaa-8", 7: "noaa-9", 8: "noaa-10",
    1: "noaa-11", 5: "noaa-12", 3: "noaa-14",
}  # fmt: skip
_KINDS = {1: "LAC", 2: "GAC", 3: "HRPT", 4: "FRAC", 13: "FRAC"}
_ARCHIVE_BYTES = {"KLM": 512, "POD": 122}
_PACKED_BYTES = {("KLM", 409): 4608, ("KLM", 2048): 15872, ("POD", 409): 3220, ("POD", 2048): 14800}
_UNPACKED_KLM_GAC_BYTES = (2360, 3176, 3992, 4816, 5632)

_Fields = dict[str, tuple[int, object]]
_HEADERS: dict[str, _Fields] = {
    "KLM": {
        "header_records": (14, ">u2"),
        "platform": (72, ">u2"),
        "kind": (76, ">u2"),
        "lines": (128, ">u2"),
        "planck": (280, (">i4", (3, 3))),
    },
    "POD": {"platform": (0, "u1"), "kind": (1, "u1"), "year": (2, "u1"), "lines": (8, ">u2")},
}
_LINES: dict[str, _Fields] = {
    "KLM": {
        "year": (2, ">u2"),
        "day": (4, ">u2"),
        "millisecond": (8, ">u4"),
        "bits": (12, ">u2"),
        "quality": (24, ">u4"),
        "solar": (48, (">i4", (3, 3, 5))),
        "thermal": (228, (">i4", (3, 2, 3))),
        "angles": (328, (">i2", (51, 3))),
        "places": (640, (">i4", (51, 2))),
        "thermometer": (1090, (">u2", 3)),
        "body": (1100, (">u2", (10, 3))),
        "space": (1160, (">u2", (10, 5))),
    },
    "POD": {
        "date": (2, ">u2"),
        "millisecond": (4, ">u4"),
        "quality": (8, ">u4"),
        "calibration": (12, (">i4", (5, 2))),
        "places": (104, (">i2", (51, 2))),
        "telemetry": (308, (">u4", 35)),
    },
}


class Header(NamedTuple):
    family: str
    """KLM (NOAA-15 on, and MetOp) or POD."""
    offset: int
    """The header record's offset, which is the length of the archive's header."""


def find_header(start: bytes) -> Header | None:
    """Find the header record in a file's first bytes, by a data set's name in ASCII or EBCDIC."""

    def has_name(at: int) -> bool:
        return any(_NAME.match(start[at : at + 42].decode(code)) for code in ("latin-1", "cp500"))

    for family, at, offsets in (("KLM", 22, (0, 512)), ("POD", 40, (0, 122, 512))):
        if (offset := next((n for n in offsets if has_name(n + at)), None)) is not None:
            return Header(family, offset)
    return Header("POD", 122) if has_name(30) else None


@dataclass(frozen=True)
class Layout:
    family: str
    platform: str
    kind: str
    channels: tuple[int, ...]
    """Those of 1 to 5 that the file holds."""
    bits: int
    header: bytes
    """The start of the header record."""
    offset: int
    """The header record's offset in the file."""

    @property
    def width(self) -> int:
        return 409 if self.kind == "GAC" else 2048

    @property
    def record_bytes(self) -> int:
        count = len(self.channels)
        if self.bits == 10:
            return _PACKED_BYTES[self.family, self.width]
        if self.family == "POD":
            return -(-(448 + 2 * count * self.width) // 4) * 4
        return _UNPACKED_KLM_GAC_BYTES[count - 1] if self.kind == "GAC" else 2048 + 4096 * count

    @property
    def header_bytes(self) -> int:
        # POD's tapes held two GAC lines a block, and the header has a block to itself.
        return self.record_bytes * (2 if (self.family, self.kind) == ("POD", "GAC") else 1)

    @property
    def start(self) -> int:
        """The offset of the first scan line."""
        records = int(self.fields["header_records"]) if self.family == "KLM" else 1
        return self.offset + self.header_bytes * max(records, 1)

    @property
    def fields(self) -> np.void:
        return _header_fields(self.family, self.header)


def _dtype(fields: _Fields, size: int) -> np.dtype:
    offsets, formats = zip(*fields.values(), strict=True)
    layout = {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout)  # type: ignore[call-overload]


def _header_fields(family: str, header: bytes) -> np.void:
    return np.frombuffer(header, _dtype(_HEADERS[family], len(header)))[0]


def read_layout(path: Path, name: str) -> Layout:
    with path.open("rb") as file:
        start = file.read(2048)
    found = find_header(start)
    if found is None or len(start) < 2048:
        raise InputError(f"{name} is not NOAA Level 1b, or is damaged: it has no header record")
    family, offset = found
    header = start[offset : offset + 1024]
    platform, kind = _identity(family, _header_fields(family, header), name)
    archive = start[:offset].ljust(122)
    if archive[117:119] == b"08":
        raise InputError(
            f"{name} holds 8-bit counts, too coarse for a split window; order it with 10 or 16 bits"
        )
    chosen = tuple(n for n in range(1, 6) if archive[96 + n] in b"Y\x01") or (1, 2, 3, 4, 5)
    sizes = {b"10": [10], b"16": [16]}.get(archive[117:119], [10, 16])
    for bits in sizes:
        channels = chosen if bits == 16 else (1, 2, 3, 4, 5)
        layout = Layout(family, platform, kind, channels, bits, header, offset)
        times = line_times(scan_lines(path, layout)[:200])
        if np.count_nonzero(~np.isnat(times)) > times.size / 2:
            return layout
    raise InputError(f"{name} is truncated or damaged: it has no scan lines with a valid time")


def _identity(family: str, fields: np.void, name: str) -> tuple[str, str]:
    code, kind = int(fields["platform"]), int(fields["kind"]) >> (4 if family == "POD" else 0)
    if family == "KLM" and kind and not kind % 256:
        raise InputError(
            f"{name} is AAPP's little-endian variant of Level 1b, which is not read; convert it "
            "to netCDF with satpy or level1c4pps"
        )
    platform = (_KLM_PLATFORMS if family == "KLM" else _POD_PLATFORMS).get(code)
    if platform is None or kind not in _KINDS:
        raise InputError(
            f"{name} has spacecraft code {code} and data type {kind}, which are not AVHRR's"
        )
    if platform == "noaa-11" and 78 <= fields["year"] >> 1 < 82:  # the code was used twice
        platform = "tiros-n"
    return platform, _KINDS[kind]


def scan_lines(path: Path, layout: Layout) -> np.ndarray:
    """Map the file's whole scan-line records into memory, as a structured array."""
    dtype = _dtype(_LINES[layout.family], layout.record_bytes)
    count = min((path.stat().st_size - layout.start) // layout.record_bytes, MAX_LINES)
    return np.memmap(path, dtype, "r", layout.start, count) if count > 0 else np.empty(0, dtype)


def line_times(lines: np.ndarray) -> np.ndarray:
    """Give each line's time as datetime64, with NaT for an impossible one."""
    millisecond = lines["millisecond"].astype(np.int64)
    if "date" in (lines.dtype.names or ()):
        year, day = np.divmod(lines["date"].astype(np.int64), 512)
        year, millisecond = year + np.where(year > 75, 1900, 2000), millisecond & 0x7FFFFFF
    else:
        year, day = lines["year"].astype(np.int64), lines["day"].astype(np.int64)
    valid = (year >= 1978) & (year < 2076) & (day >= 1) & (day <= 366) & (millisecond <= 86_401_000)
    new_year = (year - 1970).astype("datetime64[Y]").astype("datetime64[ms]")
    times = new_year + ((day - 1) * 86_400_000 + millisecond).astype("timedelta64[ms]")
    return np.where(valid, times, np.datetime64("NaT", "ms"))


def read_counts(path: Path, layout: Layout, rows: slice, channels: list[int]) -> np.ndarray:
    """Read counts as (channel, line, pixel), in the order in which they were scanned."""
    with path.open("rb") as file:
        file.seek(layout.start + rows.start * layout.record_bytes)
        records = file.read((rows.stop - rows.start) * layout.record_bytes)
    content = _headers_for_gdal(layout) + records
    with MemoryFile(content, ext="l1b") as memory, memory.open(driver="L1B") as dataset:
        counts: np.ndarray = dataset.read([layout.channels.index(n) + 1 for n in channels])
        # GDAL turns a northbound pass round, so that north is up.
        return counts[:, ::-1, ::-1] if dataset.tags()["LOCATION"] == "Ascending" else counts


def _headers_for_gdal(layout: Layout) -> bytes:
    """Make minimal headers, which tell GDAL only how the counts are packed."""
    name, kind = b"NSS.LHRR.NJ.D95001.S0000.E0000.B0000000.GC", 2 if layout.kind == "GAC" else 1
    archive = bytearray(b" " * _ARCHIVE_BYTES[layout.family])
    archive[30:72] = name
    archive[97:119] = bytes(b"NY"[n in layout.channels] for n in range(1, 21)) + b"%d" % layout.bits
    header = bytearray(layout.header_bytes)
    if layout.family == "KLM":
        header[5], header[15], header[22:64], header[73], header[77] = 5, 1, name, 8, kind
    else:
        header[0], header[1] = 3, kind << 4
    return bytes(archive + header)
