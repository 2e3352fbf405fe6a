"""Files at any fsspec URL, with transient errors retried."""

import contextlib
import errno
import glob
import hashlib
import logging
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any, TypeVar

import fsspec
import tenacity

from thermotile_store import stores

T = TypeVar("T")

log = logging.getLogger("thermotile.store")

_FINAL_ERRORS = (
    FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError,
)  # fmt: skip
_FINAL_CODES = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EINVAL, errno.ENAMETOOLONG}
_TRANSIENT_NAMES = {
    "HTTPClientError", "EndpointConnectionError", "ConnectTimeoutError", "IncompleteReadError",
    "ClientConnectionError", "ClientPayloadError", "FSTimeoutError", "ResponseParserError",
    "ServiceRequestError", "ServiceResponseError",
}  # fmt: skip
_BACKOFF = tenacity.wait_random_exponential(multiplier=0.1, max=10)
_TRANSIENT_S3_CODES = ("RequestTimeout", "OperationAborted")


def is_local(url: str) -> bool:
    return "://" not in url


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def normalise(url: str | os.PathLike[str]) -> str:
    """A URL with no trailing slash, or an absolute path: what any worker can resolve."""
    text = os.fspath(url).removeprefix("file://")
    return os.path.abspath(os.path.expanduser(text)) if is_local(text) else text.rstrip("/")


def join(url: str, *parts: str) -> str:
    return "/".join([url.rstrip("/"), *parts])


def basename(url: str) -> str:
    return redact(url).replace(os.sep, "/").rstrip("/").rpartition("/")[2]


def parent(url: str) -> str:
    return os.path.dirname(url) if is_local(url) else url.partition("?")[0].rpartition("/")[0]


def redact(text: str) -> str:
    """`text` less the passwords and signatures of the URLs in it."""
    # In Azure's long form, what stands before the @ is the container.
    text = re.sub(r"(?<=://)(?<!abfs://)(?<!abfss://)[^/@\s]+@", "", text)
    return re.sub(r"(://[^\s?'\"]+)\?[^\s'\"]*", r"\1", text)


def filesystem(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """Give the file system and the path on it."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    if is_web(url):
        from thermotile_store.web import WebFileSystem  # slow to import

        return WebFileSystem(), url
    return stores.open_store(url)


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed later."""
    # The web, Azure and Google each have their own name for it.
    status = next(
        filter(None, (getattr(error, n, 0) for n in ("status", "status_code", "code"))), 0
    )
    if isinstance(reply := getattr(error.__cause__, "response", None), dict):
        # s3fs makes an EIO of every code that it does not know. The reply tells more.
        if reply.get("Error", {}).get("Code") in _TRANSIENT_S3_CODES:
            return True
        status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if isinstance(status, int) and status >= 400:
        return status in (408, 429) or (status >= 500 and status not in (501, 507))
    if status == 301 or type(error).__name__ == "FileExpired":  # s3fs: the file was replaced
        return False
    if _TRANSIENT_NAMES & {kind.__name__ for kind in type(error).__mro__}:
        return True
    if isinstance(error, FileNotFoundError) and error.__cause__ is not None:
        return is_transient(error.__cause__)  # some file systems report any failure as this
    if isinstance(error, ConnectionError | TimeoutError):
        return True
    if not isinstance(error, OSError) or isinstance(error, _FINAL_ERRORS):
        return False
    return error.errno is not None and error.errno not in _FINAL_CODES


def retry(function: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    """Call `function`, with backoff on transient errors for THERMOTILE_RETRY_SECONDS (120).

    A server's Retry-After is heeded, unless it asks for a longer wait than that.
    """
    limit = float(os.environ.get("THERMOTILE_RETRY_SECONDS", 120))
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(is_transient),
        wait=lambda state: max(_BACKOFF(state), _asked_wait(state)),
        stop=lambda state: (state.seconds_since_start or 0) + _asked_wait(state) >= limit,
        before_sleep=_log_retry,
        reraise=True,
    )(function, *args, **kwargs)


def _asked_wait(state: tenacity.RetryCallState) -> float:
    return getattr(state.outcome and state.outcome.exception(), "retry_after", 0.0)


def _log_retry(state: tenacity.RetryCallState) -> None:
    error = state.outcome.exception() if state.outcome else None
    log.debug("retrying after %s", redact(repr(error)))


def exists(url: str) -> bool:
    fs, path = filesystem(url)
    try:
        retry(fs.info, path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def read_bytes(url: str) -> bytes:
    fs, path = filesystem(url)
    return bytes(retry(fs.cat_file, path))


def read_range(url: str, start: int, end: int | None = None) -> bytes:
    """Read the bytes `[start:end]` of a file. A negative `start` counts from its end."""
    fs, path = filesystem(url)
    if start < 0 and url.startswith((*stores.AZURE, *stores.GOOGLE)):  # these take no such range
        start = max(0, retry(fs.size, path) + start)
    return bytes(retry(fs.cat_file, path, start=start, end=end))


def write_bytes(url: str, content: bytes) -> None:
    """Replace the file at once: a reader sees the old content or the new, never a part."""
    if is_local(url):
        with _replacing(url) as partial:
            partial.write_bytes(content)
    else:
        fs, path = filesystem(url)
        retry(fs.pipe_file, path, content, **stores.upload_options(url))


def write_many(contents: Mapping[str, bytes]) -> None:
    in_parallel(lambda url: write_bytes(url, contents[url]), list(contents))


def in_parallel(function: Callable[[str], T], targets: Sequence[str], threads: int = 16) -> list[T]:
    """`function` of each URL. Requests to a remote store overlap, to hide its latency."""
    if len(targets) < 2 or is_local(targets[0]):
        return [function(url) for url in targets]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, targets))


def listing(url: str) -> dict[str, dict[str, Any]]:
    """The entries of a folder by name; none if there is no such folder."""
    fs, path = filesystem(url)
    entries = []
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if not is_local(url):
            entries = retry(fs.ls, path, detail=True)
        for entry in os.scandir(path) if is_local(url) else ():
            with contextlib.suppress(FileNotFoundError):  # another process has just renamed it
                known, kind = entry.stat(), "directory" if entry.is_dir() else "file"
                facts = {"size": known.st_size, "mtime": known.st_mtime}
                entries.append({"name": entry.name, "type": kind, **facts})
    return {entry["name"].rstrip("/").rpartition("/")[2]: entry for entry in entries}


def move_in(source: Path, url: str) -> None:
    """Move a local file to `url`, as atomically as `write_bytes` writes."""
    if is_local(url):
        with _replacing(url) as partial:
            shutil.move(source, partial)
    else:
        fs, path = filesystem(url)
        parts = {"max_concurrency": 4} if url.startswith("s3://") else {}
        retry(fs.put_file, str(source), path, **parts, **stores.upload_options(url))
        source.unlink()


@contextlib.contextmanager
def writing(url: str) -> Iterator[IO[bytes]]:
    """Give a file to write, which replaces `url` at once when the block ends with no error."""
    if is_local(url):
        with _replacing(url) as partial, partial.open("wb") as file:
            yield file
        return
    with tempfile.TemporaryDirectory(prefix="thermotile-") as folder:
        with (path := Path(folder, "upload")).open("wb") as file:
            yield file
        move_in(path, url)


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[Path]:
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def remove(url: str) -> None:
    """Remove a file, or a folder with all in it. What is already gone is no error."""
    if is_local(url):
        _remove_local(url)
        return
    fs, path = filesystem(url)

    def remove_file(name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            retry(fs.rm_file, name)

    # `rm` is quick, but takes [, * and ? for a pattern, and on S3 passes over a refusal.
    if not glob.has_magic(path):
        with contextlib.suppress(FileNotFoundError):
            retry(fs.rm, path, recursive=True)
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(remove_file, retry(fs.find, path)))


def _remove_local(path: str) -> None:
    if os.path.islink(path) or not os.path.isdir(path):
        Path(path).unlink(missing_ok=True)
        return
    try:
        shutil.rmtree(path)
    except PermissionError:
        raise
    except OSError:  # another process is at work in it
        shutil.rmtree(path, ignore_errors=True)


def unfinished_uploads(url: str) -> dict[str, str]:
    """List the uploads in parts under a folder that were begun and not ended, as URLs by id.

    Only S3 keeps and bills these for ever. Azure and Google drop them after a week.
    """
    if not url.startswith("s3://"):
        return {}
    fs, path = filesystem(url)
    bucket, _, folder = path.partition("/")
    query = {"Bucket": bucket, "Prefix": f"{folder}/".lstrip("/")}
    found: dict[str, str] = {}
    while True:
        page = retry(fs.call_s3, "list_multipart_uploads", **query)
        found |= {u["UploadId"]: f"s3://{bucket}/{u['Key']}" for u in page.get("Uploads", ())}
        if not page.get("IsTruncated"):
            return found
        query |= {name: page[f"Next{name}"] for name in ("KeyMarker", "UploadIdMarker")}


def abort_upload(url: str, upload_id: str) -> None:
    fs, path = filesystem(url)
    bucket, _, key = path.partition("/")
    with contextlib.suppress(FileNotFoundError):
        retry(fs.call_s3, "abort_multipart_upload", Bucket=bucket, Key=key, UploadId=upload_id)


def stamp(info: dict[str, Any]) -> str:
    """What changes when a file does, from its entry in an fsspec listing."""
    keys = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")
    version = next((info[key] for key in keys if info.get(key)), "")
    return f"{info.get('size')}:{version}"


def stamp_of(url: str) -> str:
    fs, path = filesystem(url)
    return stamp(retry(fs.info, path))


def checksum(url: str) -> tuple[str, int]:
    """The file's SHA-256 and its size, read in bounded memory."""
    fs, path = filesystem(url)

    def read() -> tuple[str, int]:
        digest, size = hashlib.sha256(), 0
        with fs.open(path, "rb") as file:
            while block := file.read(2**23):
                digest.update(block)
                size += len(block)
        return digest.hexdigest(), size

    return retry(read)
