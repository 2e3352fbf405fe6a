"""Windows of the raw values that an ENVI header describes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from thermotile.errors import InputError
from thermotile.files.archives import Span, local_copy, locate, read_range, shown, uncompressed_name
from thermotile.readers.envi.header import Header
from thermotile_store import urls
from thermotile_store.grid import Window, window_shape

_BATCH_BYTES = 16 * 2**20
_REQUESTS = 16


@dataclass(frozen=True)
class RawWindows:
    """Reads (band, y, x) windows in native byte order. It holds no open file."""

    url: str
    shape: tuple[int, int, int]
    dtype: np.dtype
    interleave: str
    offset: int

    def __call__(self, window: Window) -> np.ndarray:
        rows, columns = window
        bands, _, samples = self.shape
        out = np.empty((bands, *window_shape(window)), self.dtype.newbyteorder("="))
        span = _span(self.url)
        step = max(1, _BATCH_BYTES // (bands * samples * self.dtype.itemsize))
        for top in range(rows.start, rows.stop, step):
            count, at = min(step, rows.stop - top), top - rows.start
            lines = self._lines(span, top, count)[:, :, columns]
            if self.interleave == "bip":
                for line in range(count):  # one line's transpose stays in the cache
                    out[:, at + line] = lines[:, line]
            else:
                out[:, at : at + count] = lines
        return out

    def _lines(self, span: Span, top: int, count: int) -> np.ndarray:
        """Read whole lines, as a (band, y, x) view."""
        bands, lines, samples = self.shape
        if self.interleave == "bsq":
            starts = [(band * lines + top) * samples for band in range(bands)]
            return self._runs(span, starts, count * samples).reshape(bands, count, samples)
        values = self._runs(span, [top * bands * samples], count * bands * samples)
        if self.interleave == "bil":
            return values.reshape(count, bands, samples).transpose(1, 0, 2)
        return values.reshape(count, samples, bands).transpose(2, 0, 1)

    def _runs(self, span: Span, starts: list[int], length: int) -> np.ndarray:
        runs = np.empty((len(starts), length * self.dtype.itemsize), np.uint8)
        places = [self.offset + start * self.dtype.itemsize for start in starts]
        fill = _fill_from_disk if urls.is_local(span.url) else _fill_from_store
        if fill(span, places, runs) != runs.size:
            raise InputError(f"{shown(self.url)} ends before its last line; get the file again")
        return runs.view(self.dtype)


def raw_windows(header: Header, url: str) -> RawWindows:
    """Make the reader of a data file, after checking its size against the header."""
    name = urls.basename(url)
    if header.integer("file compression", 0) and uncompressed_name(name) == name:
        raise header.error(f"the header says that {name} is gzipped; rename it to {name}.gz")
    for key in ("major frame offsets", "minor frame offsets"):
        if set(header.strings(key)) - {"0"}:
            raise header.error(f"'{key}' cannot be read; convert the file with gdal_translate")
    span = _span(url)
    size = span.size
    if size is None:
        fs, path = urls.filesystem(span.url)
        size = urls.retry(fs.info, path).get("size")
    if size is not None:
        header.check_size(shown(url), size)
    return RawWindows(url, header.shape, header.dtype, header.interleave, header.offset)


def _span(url: str) -> Span:
    name = urls.basename(url)
    return locate(url) if uncompressed_name(name) == name else Span(str(local_copy(url)))


def _fill_from_disk(span: Span, places: list[int], runs: np.ndarray) -> int:
    filled = 0
    with open(span.url, "rb") as file:
        for place, run in zip(places, runs, strict=True):
            file.seek(span.offset + place)
            filled += file.readinto(run)
    return filled


def _fill_from_store(span: Span, places: list[int], runs: np.ndarray) -> int:
    def fetch(place: int, run: np.ndarray) -> int:
        content = read_range(span, place, place + run.size)
        run[: len(content)] = np.frombuffer(content, np.uint8)
        return len(content)

    with ThreadPoolExecutor(_REQUESTS) as pool:
        return sum(pool.map(fetch, places, runs))
