"""The file system through which GDAL reads a raster that is not on this machine."""

import io
import posixpath
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rasterio.abc import MultiByteRangeResourceContainer
from rasterio.errors import RasterioIOError

from thermotile.files.archives import Span, locate, read_range, split_query
from thermotile_store import urls

_HEADER_BYTES = 2**14
"""Enough for the header of a Landsat COG."""
_MAX_READ_AHEAD_BYTES = 2**22
_PARALLEL_RANGES = 8

_headers: ContextVar[dict[str, tuple[int, bytes]]] = ContextVar("headers")


class RemoteFiles(MultiByteRangeResourceContainer):
    """One raster and the files beside it.

    An exception cannot pass through GDAL, so the first is kept in `failure` for the caller to
    raise. GDAL sees only the file's name, which keeps signatures out of its messages.
    """

    def __init__(self, url: str) -> None:
        address, self._query = split_query(url)
        self._folder, _, name = address.rpartition("/")
        self.path = f"remote/{name}"
        self.failure: Exception | None = None
        self._files = {self.path: _first_bytes(url)}
        self._absent = {"test"}  # rasterio tries every opener on this name

    def _find(self, path: str) -> tuple[Span, bytes] | None:
        if path not in self._files and path not in self._absent and path.startswith("remote/"):
            try:
                url = urls.join(self._folder, posixpath.relpath(path, "remote")) + self._query
                self._files[path] = _first_bytes(url)
            except Exception as error:
                if urls.is_transient(error):
                    self.failure = self.failure or error
                self._absent.add(path)
        return self._files.get(path)

    def open(self, path: str, mode: str = "r", **_: Any) -> "_RemoteFile":
        if "r" not in mode or (found := self._find(path)) is None:
            raise FileNotFoundError(path)
        return _RemoteFile(self, *found)

    def isfile(self, path: str) -> bool:
        return self._find(path) is not None

    def isdir(self, path: str) -> bool:
        return False

    def ls(self, path: str) -> list[str]:
        return []

    def mtime(self, path: str) -> int:
        return 0

    def size(self, path: str) -> int:
        found = self._find(path)
        return (found[0].size or 0) if found else 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


@contextmanager
def remembering_headers() -> Iterator[None]:
    """Within the block, this thread fetches each file's size and first bytes only once."""
    token = _headers.set({})
    try:
        yield
    finally:
        _headers.reset(token)


def _first_bytes(url: str) -> tuple[Span, bytes]:
    known, span = _headers.get({}), locate(url)
    key = urls.redact(url)  # a signature changes from read to read
    if key not in known:
        known[key] = _fetch_first_bytes(span)
    size, content = known[key]
    return span._replace(size=size), content


def _fetch_first_bytes(span: Span) -> tuple[int, bytes]:
    if span.size is None:
        fs, path = urls.filesystem(span.url)
        span = span._replace(size=urls.retry(fs.info, path).get("size"))
    if span.size is None:  # a server that states no length serves no ranges
        content = urls.read_bytes(span.url)
        return len(content), content
    return span.size, read_range(span, 0, _HEADER_BYTES)


class _RemoteFile(io.RawIOBase):
    def __init__(self, owner: RemoteFiles, span: Span, header: bytes) -> None:
        self._owner, self._span, self._size = owner, span, span.size or 0
        self._buffers = [(0, header), (0, b"")]
        self._position = 0
        self._ahead = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = self._size if size < 0 else min(start + size, self._size)
        content = self._buffered(start, stop)
        if content is None:
            # Read further ahead for as long as the reads follow one another.
            follows = any(first <= start <= first + len(kept) for first, kept in self._buffers)
            self._ahead = (
                min(4 * max(self._ahead, 2**12), _MAX_READ_AHEAD_BYTES) if follows else 2**12
            )
            self._buffers[1] = start, self._fetch(start, max(stop, start + self._ahead))
            content = self._buffers[1][1][: max(stop - start, 0)]
        self._position += len(content)
        return content

    def get_byte_ranges(self, offsets: list[int], sizes: list[int]) -> list[bytes]:
        def part(start: int, size: int) -> bytes:
            content = self._buffered(start, start + size) or self._fetch(start, start + size)
            if len(content) < size and self._owner.failure is None:
                self._owner.failure = RasterioIOError(f"it ends after {self._size:,} bytes")
            return content.ljust(size, b"\0")

        with ThreadPoolExecutor(_PARALLEL_RANGES) as pool:
            return list(pool.map(part, offsets, sizes))

    def _buffered(self, start: int, stop: int) -> bytes | None:
        for first, content in self._buffers:
            if first <= start and stop <= first + len(content):
                return content[start - first : stop - first]
        return None

    def _fetch(self, start: int, stop: int) -> bytes:
        if self._owner.failure is None:
            try:
                return read_range(self._span, start, stop)
            except Exception as error:
                self._owner.failure = self._owner.failure or error
        return b""
