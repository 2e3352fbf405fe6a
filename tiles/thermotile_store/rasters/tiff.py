"""Lay out a cloud-optimised TIFF around tiles that are already compressed.

GDAL writes the tags, into a TIFF of one pixel. This module gives them the real sizes, and puts the
directories first and the overviews before the full image, as the COG standard asks.
"""

import struct
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)

_SHORT, _LONG, _LONG8 = 3, 4, 16
_TYPE_BYTES = {1: 1, 2: 1, _SHORT: 2, _LONG: 4, 12: 8, _LONG8: 8}
_SUBFILE, _WIDTH, _HEIGHT = 254, 256, 257
_TILE_WIDTH, _TILE_HEIGHT, _TILE_OFFSETS, _TILE_SIZES = 322, 323, 324, 325
_NODATA, _LAST_BASELINE = 42113, 339
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
"""Tells GDAL that it may fetch tiles side by side in one request."""
_FRAME_BYTES = 8


class Tag(NamedTuple):
    kind: int
    content: bytes


class Level(NamedTuple):
    """The full image or an overview."""

    height: int
    width: int
    tile_sizes: Sequence[int]
    """The compressed bytes of each tile, row by row."""


def read_tags(tiff: bytes) -> dict[int, Tag]:
    """Read the first directory of a little-endian TIFF that is not a BigTIFF."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    tags = {}
    for number in range(struct.unpack_from("<H", tiff, start)[0]):
        code, kind, count, field = struct.unpack_from("<HHI4s", tiff, start + 2 + 12 * number)
        size, place = count * _TYPE_BYTES[kind], int.from_bytes(field, "little")
        tags[code] = Tag(kind, field[:size] if size <= 4 else tiff[place : place + size])
    return tags


def framed(tile: bytes) -> bytes:
    """Put a tile's size before it and repeat its last bytes, as `_LAYOUT` says."""
    return b"".join([struct.pack("<I", len(tile)), tile, tile[-4:]])


def header(tags: dict[int, Tag], levels: Sequence[Level], block: int, big: bool = False) -> bytes:
    """Write all of the file before its tiles. They follow `framed`, the smallest level first.

    The file is a BigTIFF if it needs to be, or if `big`.
    """
    size = (
        len(_header(tags, levels, block, big, 0)) if big or _data_bytes(levels) < 2**32 else 2**32
    )
    if not big and size + _data_bytes(levels) >= 2**32:
        return header(tags, levels, block, big=True)
    return _header(tags, levels, block, big, size)


def _data_bytes(levels: Sequence[Level]) -> int:
    return sum(size + _FRAME_BYTES for level in levels for size in level.tile_sizes)


def _header(
    tags: dict[int, Tag], levels: Sequence[Level], block: int, big: bool, data_start: int
) -> bytes:
    word, count = ("Q", "Q") if big else ("I", "H")
    width = struct.calcsize(word)
    notice = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_LAYOUT) + _LAYOUT
    notice += b"\0" * (len(notice) % 2)
    directories = [
        _level_tags(tags, levels, number, block, big, data_start) for number in range(len(levels))
    ]
    sizes = [struct.calcsize(count) + len(d) * (4 + 2 * width) + width for d in directories]
    starts = list(accumulate(sizes, initial=2 * width + len(notice)))
    # Long values follow the directories. The lists of tiles come last, since few readers need all.
    places, values = {}, bytearray()
    long = [
        (n, code) for n, d in enumerate(directories) for code in d if len(d[code].content) > width
    ]
    for number, code in sorted(long, key=lambda key: key[1] in (_TILE_OFFSETS, _TILE_SIZES)):
        places[number, code] = struct.pack(f"<{word}", starts[-1] + len(values))
        values += directories[number][code].content
        values += b"\0" * (len(values) % 2)
    parts = [b"II+\0\x08\0\0\0" if big else b"II*\0", struct.pack(f"<{word}", starts[0]), notice]
    for number, directory in enumerate(directories):
        parts.append(struct.pack(f"<{count}", len(directory)))
        for code, (kind, content) in sorted(directory.items()):
            entry = (
                code,
                kind,
                len(content) // _TYPE_BYTES[kind],
                places.get((number, code), content),
            )
            parts.append(struct.pack(f"<HH{word}{width}s", *entry))
        parts.append(struct.pack(f"<{word}", starts[number + 1] * (number + 1 < len(levels))))
    return b"".join([*parts, values])


def _level_tags(
    tags: dict[int, Tag], levels: Sequence[Level], number: int, block: int, big: bool, start: int
) -> dict[int, Tag]:
    def longs(*values: int) -> Tag:
        return Tag(_LONG, np.array(values, "<u4").tobytes())

    level = levels[number]
    if number:  # an overview has no place or description of its own
        tags = {c: tag for c, tag in tags.items() if c <= _LAST_BASELINE or c == _NODATA}
        tags[_SUBFILE] = longs(1)
    steps = [size + _FRAME_BYTES for size in level.tile_sizes[:-1]]
    offsets = list(accumulate(steps, initial=start + _data_bytes(levels[number + 1 :]) + 4))
    return tags | {
        _WIDTH: longs(level.width),
        _HEIGHT: longs(level.height),
        _TILE_WIDTH: Tag(_SHORT, struct.pack("<H", block)),
        _TILE_HEIGHT: Tag(_SHORT, struct.pack("<H", block)),
        _TILE_OFFSETS: Tag(_LONG8, np.array(offsets, "<u8").tobytes()) if big else longs(*offsets),
        _TILE_SIZES: longs(*level.tile_sizes),
    }
