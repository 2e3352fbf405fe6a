"""Files at any fsspec URL, with transient errors retried."""

import contextlib
import errno
import glob
import hashlib
import logging
import os
import re
import shutil
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import fsspec
import tenacity

T = TypeVar("T")

log = logging.getLogger("thermotile.store")

_FINAL_ERRORS = (
    FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError,
)  # fmt: skip
_FINAL_CODES = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EINVAL, errno.ENAMETOOLONG}
_TRANSIENT_NAMES = {
    "HTTPClientError", "EndpointConnectionError", "ConnectTimeoutError", "IncompleteReadError",
    "ClientConnectionError", "ClientPayloadError", "FSTimeoutError", "ResponseParserError",
}  # fmt: skip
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
    text = re.sub(r"(?<=://)[^/@\s]+@", "", text)
    return re.sub(r"(://[^\s?'\"]+)\?[^\s'\"]*", r"\1", text)


def filesystem(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system and the path on it. Listings are never cached: others write there too."""
    if is_local(url):
        return fsspec.filesystem("file"), url
    # To split a download, s3fs asks for the size first, which doubles the requests.
    options = {"max_concurrency": 1} if url.startswith("s3://") else {}
    return fsspec.core.url_to_fs(url, use_listings_cache=False, **options)


def is_transient(error: BaseException) -> bool:
    """Whether the same request may succeed later."""
    status = getattr(error, "status", None)
    if isinstance(reply := getattr(error.__cause__, "response", None), dict):
        # s3fs makes an EIO of every code that it does not know. The reply tells more.
        if reply.get("Error", {}).get("Code") in _TRANSIENT_S3_CODES:
            return True
        status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if isinstance(status, int) and status >= 400:
        return status in (408, 429) or (status >= 500 and status not in (501, 507))
    if status == 301:
        return False
    if _TRANSIENT_NAMES & {kind.__name__ for kind in type(error).__mro__}:
        return True
    if isinstance(error, FileNotFoundError) and error.__cause__ is not None:
        return is_transient(error.__cause__)  # fsspec's HTTP reports any failure as a missing file
    if isinstance(error, ConnectionError | TimeoutError):
        return True
    if not isinstance(error, OSError) or isinstance(error, _FINAL_ERRORS):
        return False
    return error.errno is not None and error.errno not in _FINAL_CODES


def retry(function: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    """Call `function`, with backoff on transient errors for THERMOTILE_RETRY_SECONDS (120)."""
    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(is_transient),
        wait=tenacity.wait_random_exponential(multiplier=0.1, max=10),
        stop=tenacity.stop_after_delay(float(os.environ.get("THERMOTILE_RETRY_SECONDS", 120))),
        before_sleep=_log_retry,
        reraise=True,
    )(function, *args, **kwargs)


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


def write_bytes(url: str, content: bytes) -> None:
    """Replace the file at once: a reader sees the old content or the new, never a part."""
    if is_local(url):
        _replace(url, lambda partial: partial.write_bytes(content))
    else:
        fs, path = filesystem(url)
        retry(fs.pipe_file, path, content)


def write_many(contents: Mapping[str, bytes]) -> None:
    in_parallel(lambda url: write_bytes(url, contents[url]), list(contents))


def in_parallel(function: Callable[[str], T], targets: Sequence[str]) -> list[T]:
    """`function` of each URL. Requests to a remote store overlap, to hide its latency."""
    if len(targets) < 2 or is_local(targets[0]):
        return [function(url) for url in targets]
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(function, targets))


def listing(url: str) -> dict[str, dict[str, Any]]:
    """The entries of a folder by name; none if there is no such folder."""
    fs, path = filesystem(url)
    entries = []
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if not is_local(url):
            entries = retry(fs.ls, path, detail=True)
        for name in os.listdir(path) if is_local(url) else ():
            with contextlib.suppress(FileNotFoundError):  # another process has just renamed it
                entries.append(fs.info(os.path.join(path, name)))
    return {entry["name"].rstrip("/").rpartition("/")[2]: entry for entry in entries}


def move_in(source: Path, url: str) -> None:
    """Move a local file to `url`, as atomically as `write_bytes` writes."""
    if is_local(url):
        _replace(url, lambda partial: shutil.move(source, partial))
    else:
        fs, path = filesystem(url)
        parts = {"max_concurrency": 4} if url.startswith("s3://") else {}
        retry(fs.put_file, str(source), path, **parts)
        source.unlink()


def _replace(path: str, write: Callable[[Path], object]) -> None:
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        write(partial)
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
