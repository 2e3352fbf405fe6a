"""Read the grid of each message of a GRIB file (WMO FM 92), which GDAL does not tell."""

import mmap
from collections.abc import Iterator

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown

MAX_POINTS = 50_000_000
"""Of one message, which GDAL unpacks whole. ERA5 has a million."""

_LONG = 2**23
"""In the length of a message of edition 1, ECMWF's mark for one that is counted in 120 bytes."""


def message_grids(url: str) -> list[bytes]:
    """List a value for each field, which is equal for equal grids. Refuse too large a grid."""
    grids = []
    with (
        local_copy(url).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        end = 0
        while (start := content.find(b"GRIB", end)) >= 0:
            if content[start + 7 : start + 8] == b"\2":
                size, fields = _number(content, start + 8, 8), _edition_2(content, start)
            else:
                size, fields = _number(content, start + 4, 3), _edition_1(content, start)
                size = (
                    (size - _LONG - 1) * 120
                    if size > _LONG and not _ends(content, start + size)
                    else size
                )
            for points, grid in fields:
                if points > MAX_POINTS:
                    raise InputError(
                        f"{shown(url)} is over the limit of {MAX_POINTS:,} points in a grid; cut "
                        "it to the scenes' area"
                    )
                grids.append(grid)
            end = min(start + max(size, 4), len(content))
    return grids


def _edition_1(content: mmap.mmap, start: int) -> Iterator[tuple[int, bytes]]:
    product = start + 8
    if not _number(content, product + 7, 1) & 128:  # the grid is known only by its number
        yield 0, content[product + 6 : product + 7]
        return
    grid = product + _number(content, product, 3)
    columns, rows = _number(content, grid + 6, 2), _number(content, grid + 8, 2)
    is_reduced = columns == 2**16 - 1 and _number(content, grid + 4, 1) not in (0, 255)
    yield (2 * rows if is_reduced else columns) * rows, content[grid + 5 : grid + 28]


def _edition_2(content: mmap.mmap, start: int) -> Iterator[tuple[int, bytes]]:
    section, grid = start + 16, (0, b"")
    while not _ends(content, section + 4) and (size := _number(content, section, 4)) >= 5:
        kind = _number(content, section + 4, 1)
        if kind == 3:
            # After the number of the template comes the Earth's shape, which moves no point.
            template = (
                content[section + 12 : section + 14]
                + content[section + 30 : section + 72][: size - 30]
            )
            grid = _number(content, section + 6, 4), template
        elif kind == 7:
            yield grid
        section += size


def _number(content: mmap.mmap, start: int, size: int) -> int:
    return int.from_bytes(content[start : start + size])


def _ends(content: mmap.mmap, end: int) -> bool:
    return content[end - 4 : end] == b"7777"
