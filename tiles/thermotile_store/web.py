"""Files on web servers, through `requests`, which heeds the proxy settings of the environment.

Credentials go only to the host that they are for, also after a redirect. They come from the URL,
from `.netrc`, from `THERMOTILE_BEARER_TOKENS` (`host=token,...`), or from `EARTHDATA_TOKEN`.
"""

import contextlib
import email.utils
import html
import io
import netrc
import os
import re
import threading
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urljoin, urlsplit

import fsspec
import requests
from fsspec.spec import AbstractBufferedFile
from requests.auth import HTTPBasicAuth

TIMEOUT_SECONDS = 60

_EARTHDATA_HOSTS = (".earthdata.nasa.gov", ".earthdatacloud.nasa.gov")
_LINK = re.compile(r"""<a\s[^>]*?href=["']([^"'#]+)""", re.I)
_own = threading.local()


class WebError(OSError):
    """A server refused a request. The text has no query, which may hold a key."""

    def __init__(self, url: str, status: int, retry_after: float = 0.0) -> None:
        self.url, self.status, self.retry_after = _shown(url), status, retry_after
        remedy = _login_advice(url) if status in (401, 403) else ""
        super().__init__(f"{self.url} answered with HTTP status {status}{remedy}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.status, self.retry_after)


class WebPermissionError(WebError, PermissionError):
    """HTTP status 401 or 403."""


class Session(requests.Session):
    """Looks up the credentials again for each host that a request is sent on to."""

    def __init__(self) -> None:
        super().__init__()
        self.auth = _authorise

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        if self.should_strip_auth(response.request.url, prepared_request.url):
            prepared_request.headers.pop("Authorization", None)
        _authorise(prepared_request)


def _authorise(request: Any) -> Any:
    parts = urlsplit(request.url)
    if parts.username:
        return HTTPBasicAuth(*requests.utils.get_auth_from_url(request.url))(request)
    if token := _token(request.url):
        request.headers["Authorization"] = f"Bearer {token}"
    elif login := _netrc_login(parts.hostname or ""):
        HTTPBasicAuth(*login)(request)
    return request


def _token(url: str) -> str | None:
    parts = urlsplit(url)
    pairs = re.split(r"[,\s]+", os.environ.get("THERMOTILE_BEARER_TOKENS", ""))
    tokens = {host.lower(): token for host, _, token in (pair.partition("=") for pair in pairs)}
    if token := tokens.get(parts.netloc.lower()) or tokens.get(parts.hostname or "?"):
        return token
    is_nasa = parts.scheme == "https" and (parts.hostname or "").endswith(_EARTHDATA_HOSTS)
    return os.environ.get("EARTHDATA_TOKEN") if is_nasa else None


def _netrc_login(host: str) -> tuple[str, str] | None:
    """Find the host's own entry. The entry `default` would go to any host, and is not used."""
    with contextlib.suppress(OSError, netrc.NetrcParseError):
        if entry := netrc.netrc(os.environ.get("NETRC")).hosts.get(host):
            return entry[0], entry[2]
    return None


def _login_advice(url: str) -> str:
    if (urlsplit(url).hostname or "").endswith(_EARTHDATA_HOSTS):
        return "; set EARTHDATA_TOKEN, or put your login for urs.earthdata.nasa.gov in .netrc"
    return "; if it needs a login, put that in .netrc or a token in THERMOTILE_BEARER_TOKENS"


def _shown(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def session() -> Session:
    """Give this thread's session, which keeps its connections and a login's cookies."""
    if getattr(_own, "pid", None) != os.getpid():
        _own.session, _own.pid = Session(), os.getpid()
    found: Session = _own.session
    return found


def check(reply: requests.Response) -> None:
    """Raise FileNotFoundError or WebError if the server refused."""
    url, status = (reply.history or [reply])[0].url, reply.status_code
    if status in (404, 410):
        raise FileNotFoundError(_shown(url))
    if status in (401, 403):
        raise WebPermissionError(url, status)
    if status >= 400:
        raise WebError(url, status, _seconds(reply.headers.get("Retry-After", "0")))


def _seconds(retry_after: str) -> float:
    """Read Retry-After, which is a number of seconds or a date."""
    with contextlib.suppress(ValueError):
        if retry_after.strip().isdigit():
            return float(retry_after)
        return email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0.0


@contextlib.contextmanager
def reaching(url: str) -> Iterator[None]:
    """Turn a failure to connect into an error that quotes no query."""
    try:
        yield
    except requests.RequestException as error:
        # An error of the connection may pass; one of the certificate or the address will not.
        final = requests.exceptions.SSLError | requests.TooManyRedirects | ValueError
        kind = OSError if isinstance(error, final) else ConnectionError
        raise kind(f"{_shown(url)} could not be reached ({type(error).__name__})") from None


@contextlib.contextmanager
def get(url: str, **headers: str) -> Iterator[requests.Response]:
    """Ask for a URL. The body is fetched only as far as it is read."""
    with (
        reaching(url),
        session().get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as reply,
    ):
        check(reply)
        yield reply


class WebFileSystem(fsspec.AbstractFileSystem):
    """Reads files, and lists the index pages of folders. A path is a whole URL."""

    protocol = ("http", "https")

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return path

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        # An address that is signed for GET refuses HEAD, so ask for one byte.
        try:
            with _ranged(path, "0-0") as reply:
                headers, is_part = reply.headers, reply.status_code == 206
                if is_part:
                    reply.content  # noqa: B018 - reading it keeps the connection open
        except WebError as error:
            if error.status != 416:
                raise
            return {"name": path, "type": "file", "size": 0}
        size = headers.get("Content-Range", "").rpartition("/")[2] if is_part else ""
        if not is_part and "Content-Encoding" not in headers:
            size = headers.get("Content-Length", "")
        return {
            "name": path,
            "type": "file",
            "size": int(size) if size.isdigit() else None,
            "mimetype": headers.get("Content-Type", "").partition(";")[0],
            "ETag": headers.get("ETag"),
            "last_modified": headers.get("Last-Modified"),
        }

    def cat_file(self, path: str, start: Any = None, end: Any = None, **_: Any) -> bytes:
        if not start and end is None:
            with get(path) as reply:
                return reply.content
        start = start or 0
        span = str(start) if start < 0 else f"{start}-{'' if end is None else end - 1}"
        try:
            with _ranged(path, span) as reply:
                # A server that ignores ranges sends the whole file.
                return reply.content if reply.status_code == 206 else reply.content[start:end]
        except WebError as error:
            if error.status != 416:
                raise
            return b""

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        folder = path.rstrip("/") + "/"
        with get(folder) as reply:
            links = {urljoin(folder, html.unescape(link)) for link in _LINK.findall(reply.text)}
        names = sorted(link for link in links if link.startswith(folder) and link != folder)
        kinds = {name: "directory" if name.endswith("/") else "file" for name in names}
        return [{"name": n, "type": k, "size": None} for n, k in kinds.items()] if detail else names

    def _open(self, path: str, mode: str = "rb", **options: Any) -> Any:
        if mode != "rb":
            raise PermissionError(f"{_shown(path)} is on a web server, and cannot be written")
        if (size := self.info(path)["size"]) is None:
            return io.BytesIO(self.cat_file(path))
        return AbstractBufferedFile(self, path, size=size, **options)

    def pipe_file(self, path: str, *_: Any, **__: Any) -> None:
        self._open(path, "wb")


def _ranged(url: str, span: str) -> Any:
    return get(url, **{"Range": f"bytes={span}", "Accept-Encoding": "identity"})
