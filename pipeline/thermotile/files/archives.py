"""Archives as folders, and local copies for libraries that need a real file.

`archive://<the archive's URL>!/<member>` is an fsspec URL, so every reader reads inside an archive
as it does anywhere else. Members of a plain tar are read in place.
Others are unpacked once a machine, under numbers: no member's name decides where a file goes.
"""

import bz2
import contextlib
import errno
import gzip
import io
import json
import lzma
import os
import posixpath
import re
import shutil
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import fsspec
from fsspec.spec import AbstractBufferedFile

from thermotile.errors import InputError
from thermotile.files.scratch import scratch_folder
from thermotile_store import urls

MAX_MEMBERS = 10_000
MAX_UNPACKED_BYTES = 32 * 2**30
MAX_GROWTH, ANY_GROWTH_BYTES = 100, 2**30
"""An archive that unpacks to more than the second may grow only by the first factor."""

_PREFIX = "archive://"
_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2?|xz))$", re.I)
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$", re.I)
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError,
    struct.error, NotImplementedError, UnicodeError,
)  # fmt: skip
_BLOCK = 2**20


class Span(NamedTuple):
    """Where a file's bytes lie. `size` is None for the whole of `url`."""

    url: str
    offset: int = 0
    size: int | None = None


class _Member(NamedTuple):
    size: int
    storage: str
    """`tar`: at the offset `at`. `zip`: entry number `at`. `unpacked`: file number `at`."""
    at: int


def is_archive(name: str) -> bool:
    return bool(_ARCHIVE.search(name))


def uncompressed_name(name: str) -> str:
    """Drop a compression suffix: give `scene.hdf` for `scene.hdf.xz`."""
    return name if is_archive(name) else _COMPRESSED.sub("", name)


def archive_root(url: str) -> str:
    """Give the URL under which an archive's members appear as a folder."""
    path, query = split_query(url)
    return f"{_PREFIX}{path}!{query}"


def split_query(url: str) -> tuple[str, str]:
    """Split a web address into its path and its query. The query keeps its question mark."""
    path, mark, query = url.partition("?")
    return (path, mark + query) if re.match(r"(archive://)*https?://", url) else (url, "")


def shown(url: str) -> str:
    """Format a URL for a message, without credentials."""
    return urls.redact(url.replace(_PREFIX, ""))


def local_copy(url: str) -> Path:
    """Give a local file with the content of `url`, decompressed if it ends in gz, bz2 or xz.

    Call this for each use and keep no path: a copy is dropped once several newer ones are made.
    """
    name = urls.basename(url)
    plain = uncompressed_name(name)
    try:
        if plain == name and (span := locate(url)).size is None and urls.is_local(span.url):
            os.stat(span.url)
            return Path(span.url)
        target = _file_name(plain)
        fill = partial(urls.retry, _copy, url, target, decompress=plain != name)
        return scratch_folder(f"copy {urls.redact(url)} {urls.stamp_of(url)}", fill) / target
    except FileNotFoundError as error:
        if urls.is_transient(error):
            raise
        raise InputError(f"{shown(url)} does not exist") from None


def locate(url: str) -> Span:
    """Find the file and the offset that hold the bytes of `url`, which may be inside an archive."""
    if not url.startswith(_PREFIX):
        return Span(url)
    archive, name = _split(url)
    stamp = urls.stamp_of(archive)
    member = _members(archive, stamp).get(name)
    if member is None:
        raise FileNotFoundError(shown(url))
    if member.storage == "tar":
        return Span(archive, member.at, member.size)
    if member.storage == "unpacked":
        return Span(str(_unpacked_tar(archive, stamp) / str(member.at) / _file_name(name)))
    key = f"zip {urls.redact(archive)} {stamp} {member.at}"
    fill = partial(urls.retry, _unzip, archive, member.at, _file_name(name))
    return Span(str(scratch_folder(key, fill) / _file_name(name)))


def read_range(span: Span, start: int, stop: int) -> bytes:
    """Read a file's bytes from `start` to `stop`, or to its end if that comes first."""
    stop = stop if span.size is None else min(stop, span.size)
    if start >= stop:
        return b""
    return urls.read_range(span.url, span.offset + start, span.offset + stop)


def _split(url: str) -> tuple[str, str]:
    path, query = split_query(url)
    archive, _, name = (path.removeprefix(_PREFIX) + "/").rpartition("!/")
    return archive + query, name.strip("/")


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.+-]", "_", posixpath.basename(name), flags=re.A)[-200:].lstrip(".") or "_"


@contextlib.contextmanager
def _opened(url: str) -> Iterator[IO[bytes]]:
    fs, path = urls.filesystem(url)
    try:
        with contextlib.ExitStack() as stack:
            if urls.is_local(url):
                yield stack.enter_context(open(url, "rb"))
            elif (size := fs.info(path).get("size")) is None:
                yield stack.enter_context(fs.open(path, "rb"))
            else:
                yield stack.enter_context(_SpanFile(fs, path, locate(url), size))
    except (*_DAMAGE, OSError) as error:
        # bz2 reports damage as a bare OSError, and so does zipfile a place before the start.
        is_bare = str(error) == "Invalid data stream" or getattr(error, "errno", 0) == errno.EINVAL
        if isinstance(error, _DAMAGE) or is_bare:
            raise InputError(
                f"{shown(url)} is truncated or damaged ({error}); get the file again"
            ) from None
        raise


def _decompressing(file: IO[bytes]) -> IO[bytes]:
    start = file.read(6)
    file.seek(0)
    return next((open_(file) for magic, open_ in _OPENERS.items() if start.startswith(magic)), file)


def _copy(url: str, name: str, folder: Path, *, decompress: bool) -> None:
    with _opened(url) as file, (folder / name).open("wb") as target:
        source = _decompressing(file) if decompress else file
        while block := source.read(8 * _BLOCK):
            target.write(block)
            _check_limits(url, 1, target.tell())


def _check_limits(url: str, count: int, size: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{shown(url)} has over {MAX_MEMBERS:,} members, the limit; unpack it")
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{shown(url)} unpacks to over {MAX_UNPACKED_BYTES // 2**30} GiB, the limit; unpack it"
        )
    if size > ANY_GROWTH_BYTES and size > MAX_GROWTH * _packed_size(url):
        raise InputError(
            f"{shown(url)} unpacks to over {MAX_GROWTH} times its size, the limit; unpack it"
        )


def _packed_size(url: str) -> float:
    fs, path = urls.filesystem(url)
    return float(urls.retry(fs.info, path).get("size") or "inf")


def _member_name(archive: str, stated: str) -> str:
    name = posixpath.normpath(stated.replace("\\", "/")).lstrip("/")
    if name.split("/")[0] == "..":
        raise InputError(
            f"{shown(archive)} is refused: its member {stated!r:.100} lies outside the archive"
        )
    return name


@lru_cache(maxsize=64)
def _members(archive: str, stamp: str) -> dict[str, _Member]:
    return urls.retry(_index, archive, stamp)


def _index(archive: str, stamp: str) -> dict[str, _Member]:
    with _opened(archive) as file:
        start = file.read(6)
        file.seek(0)
        if start.startswith(b"PK"):
            return _index_zip(archive, file)
        if not start.startswith(tuple(_OPENERS)):
            with tarfile.open(fileobj=file, mode="r:") as tar:
                return {n: _Member(m.size, "tar", m.offset_data) for n, m in _files(archive, tar)}
    index = json.loads((_unpacked_tar(archive, stamp) / "index.json").read_text())
    return {name: _Member(size, "unpacked", at) for name, (size, at) in index.items()}


def _files(archive: str, tar: tarfile.TarFile) -> Iterator[tuple[str, tarfile.TarInfo]]:
    size = 0
    for count, member in enumerate(tar, 1):
        size += member.size
        _check_limits(archive, count, size)
        name = _member_name(archive, member.name)
        if member.issparse():
            raise InputError(f"{shown(archive)} holds {name} as a sparse file; unpack it")
        if member.isreg():
            yield name, member


def _unpacked_tar(archive: str, stamp: str) -> Path:
    return scratch_folder(
        f"tar {urls.redact(archive)} {stamp}", partial(urls.retry, _unpack_tar, archive)
    )


def _unpack_tar(archive: str, folder: Path) -> None:
    index = {}
    with _opened(archive) as file:
        stream = _decompressing(file)
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            for at, (name, member) in enumerate(_files(archive, tar)):
                (folder / str(at)).mkdir(exist_ok=True)
                with (folder / str(at) / _file_name(name)).open("wb") as target:
                    shutil.copyfileobj(tar.extractfile(member) or io.BytesIO(), target, _BLOCK)
                index[name] = member.size, at
        stream.read(16 * _BLOCK)  # the checksum is tested at the stream's end
    (folder / "index.json").write_text(json.dumps(index))


def _index_zip(archive: str, file: IO[bytes]) -> dict[str, _Member]:
    with zipfile.ZipFile(file) as opened:
        entries = opened.infolist()
    _check_limits(archive, len(entries), sum(entry.file_size for entry in entries))
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{shown(archive)} is encrypted; unpack it with its password")
    return {
        _member_name(archive, entry.filename): _Member(entry.file_size, "zip", at)
        for at, entry in enumerate(entries)
        if not entry.is_dir()
    }


def _unzip(archive: str, at: int, name: str, folder: Path) -> None:
    with (
        _opened(archive) as file,
        zipfile.ZipFile(file) as opened,
        opened.open(opened.infolist()[at]) as source,
        (folder / name).open("wb") as target,
    ):
        shutil.copyfileobj(source, target, _BLOCK)


class _SpanFile(AbstractBufferedFile):
    def __init__(self, fs: fsspec.AbstractFileSystem, path: str, span: Span, size: int) -> None:
        self.span = span._replace(size=size)
        super().__init__(fs, path, "rb", block_size=_BLOCK // 4, size=size)

    def _fetch_range(self, start: int, end: int) -> bytes:
        return read_range(self.span, start, end)


class ArchiveFileSystem(fsspec.AbstractFileSystem):
    """Read-only. A member's stamp is its archive's."""

    protocol = "archive"

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return path.rstrip("/")

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        archive, name = _split(path)
        stamp = urls.stamp_of(archive)
        members = _members(archive, stamp)
        if name in members:
            return {"name": path, "type": "file", "size": members[name].size, "etag": stamp}
        if not name or any(other.startswith(name + "/") for other in members):
            return {"name": path, "type": "directory", "size": 0}
        raise FileNotFoundError(shown(path))

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        archive, folder = _split(path)
        stamp, prefix = urls.stamp_of(archive), folder and folder + "/"
        entries = {}
        for name, member in _members(archive, stamp).items():
            if name.startswith(prefix):
                child, deeper, _rest = name.removeprefix(prefix).partition("/")
                url = urls.join(split_query(path)[0], child)
                kind = "directory" if deeper else "file"
                entries[url] = {"name": url, "type": kind, "size": member.size, "etag": stamp}
        return list(entries.values() if detail else entries)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> AbstractBufferedFile:
        if mode != "rb":
            raise PermissionError(f"{shown(path)} is in an archive, which cannot be written")
        return _SpanFile(self, path, locate(path), self.info(path)["size"])


fsspec.register_implementation("archive", ArchiveFileSystem, clobber=True)
