"""HDF4, which rasterio's wheels lack, through pyhdf."""

import contextlib
import struct
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyhdf.error import HDF4Error
from pyhdf.SD import SD, SDC

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile_store.grid import Window

TYPES = {
    SDC.UCHAR8: "uint8", SDC.UINT8: "uint8", SDC.INT8: "int8", SDC.UINT16: "uint16",
    SDC.INT16: "int16", SDC.UINT32: "uint32", SDC.INT32: "int32", SDC.FLOAT32: "float32",
    SDC.FLOAT64: "float64",
}  # fmt: skip

_MAGIC = b"\x0e\x03\x13\x01"
_UNUSED_TAG, _UNWRITTEN = 1, 2**32 - 1
_HEADER_TAGS = (1962, 1965)
"""Those of a Vdata and a Vgroup, which are never left unwritten."""
_library = threading.RLock()  # which is not safe for threads


@contextlib.contextmanager
def open_hdf4(url: str) -> Iterator[SD]:
    """Open a path or URL. A damaged file raises InputError, here or in a later read."""
    path = local_copy(url)
    _check_whole(path, shown(url))
    with _library:
        try:
            file = SD(str(path))
            try:
                yield file
            finally:
                file.end()
        except InputError:
            raise
        except (HDF4Error, ValueError, IndexError) as error:  # the last two: shapes do not fit
            raise InputError(
                f"{shown(url)} is truncated or damaged ({error!s:.100}); get the file again"
            ) from None


@dataclass(frozen=True)
class Hdf4Windows:
    """Reads (1, y, x) windows of a data set. It holds no open file."""

    url: str
    name: str
    sign: Callable[[str], str] | None = None

    def __call__(self, window: Window) -> np.ndarray:
        start = [int(part.start) for part in window]
        count = [int(part.stop - part.start) for part in window]
        with open_hdf4(self.sign(self.url) if self.sign else self.url) as file:
            dataset = file.select(self.name)
            try:
                return np.asarray(dataset.get(start, count))[None]
            finally:
                dataset.endaccess()


def _check_whole(path: Path, name: str) -> None:
    """Refuse a file that ends before one of its objects.

    The library may crash on such a file, or fail on every file after it.
    """
    size, needed, seen = path.stat().st_size, 0, set()
    with path.open("rb") as file:
        if file.read(4) != _MAGIC:
            raise InputError(f"{name} is not an HDF4 file, or is empty or damaged")
        block = 4
        while block and block not in seen and (needed := max(needed, block + 6)) <= size:
            seen.add(block)
            file.seek(block)
            count, following = struct.unpack(">HI", file.read(6))
            if (needed := max(needed, block + 6 + 12 * count)) <= size:
                for tag, _, at, length in struct.iter_unpack(">HHII", file.read(12 * count)):
                    if tag != _UNUSED_TAG and (length != _UNWRITTEN or tag in _HEADER_TAGS):
                        needed = max(needed, at + length)
            block = following
    if needed > size:
        raise InputError(
            f"{name} is truncated: it has {size:,} bytes of at least {needed:,}; get the file again"
        )
    if block:
        raise InputError(f"{name} is damaged: its table of objects has no end; get the file again")
