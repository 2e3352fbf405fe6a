"""rasterio on any URL, with errors that say whether the file or the storage is at fault.

GDAL reads local paths itself. Every other byte comes through fsspec, so that one set of
credentials and one retry policy serve inputs and outputs alike.
"""

import contextlib
import os
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import affine
import numpy as np
import rasterio
from odc.geo.geobox import GeoBox
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, locate, shown, split_query, uncompressed_name
from thermotile.files.text import read_text
from thermotile.readers.gdal_filesystem import RemoteFiles
from thermotile.readers.stac_options import Signer
from thermotile_store import urls
from thermotile_store.grid import Window, make_grid

_CACHE_BYTES = 64 * 2**20
_NEEDS_REAL_FILE = re.compile(r"\.(nc4?|h5|he5|hdf5?)$", re.I)
_TIFF = re.compile(r"\.g?tiff?$", re.I)

# Opening a remote file changes GDAL's table of file systems, which any other open walks unguarded.
_opening = threading.RLock()

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


class StorageError(OSError):
    """The storage failed, and the file may well be sound."""


@contextlib.contextmanager
def open_raster(url: str, *, sidecars: bool = True) -> Iterator[DatasetReader]:
    """The dataset at a path or URL. A fault of the file, here or in a later read, is an InputError;
    one of the storage is an OSError.

    World files, `.aux.xml` and RPC files beside a remote TIFF may hold its place, scale and nodata.
    They cost requests, which a caller that needs none of these spares with `sidecars=False`.
    """
    _cap_block_cache()
    remote = None
    try:
        sidecars = sidecars or not _TIFF.search(urls.basename(url))
        path, remote = _resolve(url, sidecars)
        with rasterio.Env(
            GDAL_DISABLE_READDIR_ON_OPEN="TRUE" if sidecars or remote is None else "EMPTY_DIR",
            GDAL_MAX_RAW_BLOCK_CACHE_SIZE=_CACHE_BYTES,  # blocks side by side go in one request
        ):
            with _opening:
                dataset = rasterio.open(path, opener=remote)
            try:
                _check_raw_size(dataset, url)
                yield dataset
            finally:
                with _opening:
                    dataset.close()
        if remote and remote.failure:
            raise remote.failure
    except Exception as error:
        cause = remote.failure if remote and remote.failure else error
        of_reading = isinstance(cause, RasterioError | CPLE_BaseError | OSError)
        if of_reading or cause is not error or hasattr(cause, "status") or urls.is_transient(cause):
            raise _explained(url, cause) from None
        raise


def raster_grid(dataset: DatasetReader, url: str | None = None) -> GeoBox:
    """Give the dataset's grid: pixel positions with no CRS, if it is not georeferenced.

    With the dataset's `url`, a world file counts wherever it lies, and not only on this machine.
    """
    transform = dataset.transform
    if transform.is_identity and url and not urls.is_local(url):
        transform = _read_world_file(url) or transform
    if transform.is_degenerate or not np.isfinite(transform[:6]).all() or transform.is_identity:
        return make_grid(dataset.shape)
    crs = dataset.crs
    on_earth = crs and (crs.is_projected or crs.is_geographic)
    return make_grid(dataset.shape, transform, crs if on_earth else None)


def check_complete(dataset: DatasetReader, url: str) -> None:
    """Refuse a TIFF that ends before its last block, without reading a pixel."""
    if dataset.driver != "GTiff" or uncompressed_name(url) != url:
        return
    rows, columns = dataset.block_shapes[-1]
    last = f"{(dataset.width - 1) // columns}_{(dataset.height - 1) // rows}"
    parts = (f"BLOCK_{part}_{last}" for part in ("OFFSET", "SIZE"))
    _check_size(url, sum(int(dataset.get_tag_item(p, "TIFF", dataset.count) or 0) for p in parts))


def ranges_of(window: Window) -> tuple[tuple[int, int], ...]:
    """A window as rasterio takes one."""
    return tuple((part.start, part.stop) for part in window)


@dataclass(frozen=True)
class RasterWindows:
    """Reads (band, y, x) windows of a file's bands, counted from 1. It holds no open file."""

    url: str
    indexes: Sequence[int] = (1,)
    sign: Signer | None = None

    def __call__(self, window: Window) -> np.ndarray:
        url = self.sign(self.url) if self.sign else self.url
        with open_raster(url, sidecars=False) as dataset:
            values: np.ndarray = dataset.read(list(self.indexes), window=ranges_of(window))
        return values


@cache
def _cap_block_cache() -> None:
    if "GDAL_CACHEMAX" not in os.environ:
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)


def _resolve(url: str, sidecars: bool) -> tuple[str, Any]:
    """The path for GDAL, and the opener that serves it if it is not on this machine."""
    name = urls.basename(url)
    if uncompressed_name(name) != name or _NEEDS_REAL_FILE.search(name):
        return str(local_copy(url)), None
    span = locate(url)
    if not urls.is_local(span.url) or (sidecars and span.url != url and _has_sidecars(url)):
        remote = RemoteFiles(url)
        return remote.path, remote
    if not os.path.isdir(span.url):
        open(span.url, "rb").close()  # the system's reason is more exact than GDAL's
    if span.size is None:
        return span.url, None
    if _TIFF.search(name) and span.size:
        return f"/vsisubfile/{span.offset}_{span.size},{span.url}", None
    remote = RemoteFiles(url)  # other formats look for files beside them
    return remote.path, remote


def _has_sidecars(url: str) -> bool:
    """Tell whether other files of an archive have a member's name, with another ending."""
    start = urls.basename(url).rpartition(".")[0] + "."
    return sum(name.startswith(start) for name in urls.listing(urls.parent(url))) > 1


def _read_world_file(url: str) -> affine.Affine | None:
    """Read a remote raster's world file. GDAL finds it through rasterio, but reads it as empty."""
    address, query = split_query(url)
    stem, _, ending = address.rpartition(".")
    suffixes = (f"{ending[:1]}{ending[-1:]}w", f"{ending}w", "wld")
    for suffix in (*map(str.lower, suffixes), suffixes[0].upper()):
        try:
            found = urls.exists(sidecar := f"{stem}.{suffix}{query}")
        except Exception as error:  # a signature is for one file
            if urls.is_transient(error):
                raise
            continue
        if found:
            try:
                return affine.loadsw(read_text(sidecar, 4096).replace(",", "."))
            except ValueError:
                raise InputError(
                    f"{shown(sidecar)} is no world file of six numbers; correct it, or remove it"
                ) from None
    return None


def _check_raw_size(dataset: DatasetReader, url: str) -> None:
    """GDAL reads the missing end of an ENVI file as zeros."""
    header = dataset.tags(ns="ENVI") if dataset.driver == "ENVI" else {}
    if header and header.get("file_compression", "0") == "0":
        values = dataset.count * dataset.height * dataset.width
        _check_size(url, values * np.dtype(dataset.dtypes[0]).itemsize)


def _check_size(url: str, needed: int) -> None:
    fs, path = urls.filesystem(url)
    size = urls.retry(fs.info, path).get("size")
    if size is not None and size < needed:
        raise InputError(
            f"{shown(url)} is truncated: it has {size:,} bytes of at least {needed:,}; "
            "get the file again"
        )


def _explained(url: str, error: BaseException) -> BaseException:
    name = shown(url)
    if isinstance(error, InputError | StorageError):
        return error
    if not isinstance(error, RasterioError | CPLE_BaseError):
        if isinstance(error, FileNotFoundError) and not urls.is_transient(error):
            return InputError(f"{name} does not exist")
        if getattr(error, "status", 0) >= 400 and not urls.is_transient(error):
            return InputError(str(error))
        if isinstance(error, PermissionError):
            return InputError(f"{name} may not be read; check its permissions or your credentials")
        reason = urls.redact(str(error.__cause__ or error)) or type(error).__name__
        return StorageError(f"the storage failed while {name} was read ({reason:.200}); run again")
    while error.__cause__ is not None:
        error = error.__cause__
    if "not recognized as" in str(error):
        return InputError(f"{name} is not a raster in a known format, or is empty or damaged")
    reason = re.sub(r"\S*/", "", str(error)).strip()
    return InputError(f"{name} is truncated or damaged ({reason:.120}); get the file again")
