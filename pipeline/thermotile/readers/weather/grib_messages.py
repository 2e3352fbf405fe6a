"""Read the grid of each message of a GRIB file (WMO FM 92), which GDAL does not tell."""

from collections.abc import Iterator
from typing import BinaryIO

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown

MAX_POINTS = 50_000_000
"""Of one message, which GDAL unpacks whole. ERA5 has a million."""

_MOST_PADDING = 4096
"""Bytes between two messages. The list ends at a longer gap."""
_END = b"7777"


def message_grids(url: str) -> list[bytes]:
    """List a value for each field, which is equal for equal grids. Refuse too large a grid."""
    grids, end = [], 0
    with local_copy(url).open("rb") as file:
        while (gap := _bytes(file, end, _MOST_PADDING).find(b"GRIB")) >= 0:
            start = end + gap
            if _number(file, start + 7, 1) == 2:
                size, fields = _number(file, start + 10, 6), _edition_2(file, start)
            else:
                size, fields = _number(file, start + 4, 3), _edition_1(file, start)
            for points, grid in fields:
                if points > MAX_POINTS:
                    raise InputError(
                        f"{shown(url)} is over the limit of {MAX_POINTS:,} points in a grid; cut "
                        "it to the scenes' area"
                    )
                grids.append(grid)
            end = min(start + max(size, 4), file.seek(0, 2))
    return grids


def _edition_1(file: BinaryIO, start: int) -> Iterator[tuple[int, bytes]]:
    product = start + 8
    if not _number(file, product + 7, 1) & 128:  # the grid is known only by its number
        yield 0, _bytes(file, product + 6, 1)
        return
    grid = product + _number(file, product, 3)
    columns, rows = _number(file, grid + 6, 2), _number(file, grid + 8, 2)
    is_reduced = columns == 2**16 - 1 and _number(file, grid + 4, 1) not in (0, 255)
    yield (2 * rows if is_reduced else columns) * rows, _bytes(file, grid + 5, 23)


def _edition_2(file: BinaryIO, start: int) -> Iterator[tuple[int, bytes]]:
    section, grid = start + 16, (0, b"")
    while _bytes(file, section, 4) != _END and (size := _number(file, section, 4)) >= 5:
        head = _bytes(file, section, min(size, 72))
        if head[4:5] == b"\3":
            # The Earth's shape, which moves no point, lies between the template and the corners.
            grid = int.from_bytes(head[6:10]), head[12:14] + head[30:]
        elif head[4:5] == b"\7":
            yield grid
        section += size


def _bytes(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _number(file: BinaryIO, start: int, size: int) -> int:
    return int.from_bytes(_bytes(file, start, size))
