"""What differs between object stores: how each is reached, and how an object gets its type.

The output is reached with each cloud's usual settings. An input on S3 may have its own, which
travel to every worker in its URL as `s3://settings@bucket/key`. They hold no secret: keys come from
a profile, or from the variables `THERMOTILE_INPUT_AWS_*` where the file is read.
"""

import mimetypes
import os
import re
from typing import Any
from urllib.parse import parse_qsl, urlencode

import fsspec

AZURE = ("az://", "abfs://", "abfss://")
GOOGLE = ("gs://", "gcs://")
INPUT_PREFIX = "THERMOTILE_INPUT_"

_EXTRAS = {"s3": "s3", "gs": "gcs", "gcs": "gcs", "az": "azure", "abfs": "azure", "abfss": "azure"}
_KEYS = {"key": "ACCESS_KEY_ID", "secret": "SECRET_ACCESS_KEY", "token": "SESSION_TOKEN"}
_SETTINGS = re.compile(r"(?<=s3://)(input=1[^/@]*)@")
_TYPES = {
    ".tif": "image/tiff; application=geotiff; profile=cloud-optimized",
    ".html": "text/html; charset=utf-8",
    ".parquet": "application/vnd.apache.parquet",
    ".sha256": "text/plain",
    ".hdr": "text/plain",
}


def as_input(url: str, **settings: str | bool | None) -> str:
    """Mark an S3 URL as an input, with any of `endpoint`, `profile`, `unsigned` and `pays`."""
    given = {name: value for name, value in settings.items() if value}
    has_own = any(name.startswith(INPUT_PREFIX + "AWS_") for name in os.environ)
    if not url.startswith("s3://") or not (given or has_own):
        return url
    return f"s3://{urlencode({'input': 1, **given})}@{_SETTINGS.sub('', url)[5:]}"


def open_store(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """Give the file system and the path on it. Listings are not cached, since others write too."""
    options: dict[str, Any] = {"use_listings_cache": False}
    try:
        if url.startswith("s3://"):
            options |= _s3_options(url)
            url = _SETTINGS.sub("", url)
        elif url.startswith(GOOGLE) and "STORAGE_EMULATOR_HOST" in os.environ:
            options["token"] = "anon"
        elif url.startswith(AZURE) and "anon" not in fsspec.config.conf.get("abfs", {}):
            options["anon"] = _is_on(os.environ.get("AZURE_STORAGE_ANON"))
        return fsspec.core.url_to_fs(url, **options)
    except ImportError as error:
        if (extra := _EXTRAS.get(url.partition(":")[0])) is None:
            raise
        raise ImportError(
            f"this store needs an extra: pip install 'thermotile[{extra}]'"
        ) from error


def _s3_options(url: str) -> dict[str, Any]:
    # To split a download, s3fs asks for the size first, which doubles the requests.
    options: dict[str, Any] = {"max_concurrency": 1}
    if _is_on(os.environ.get("AWS_NO_SIGN_REQUEST")):
        options["anon"] = True
    if not (marked := _SETTINGS.search(url)):
        return options
    settings = dict(parse_qsl(marked[1]))
    own = {name: os.environ.get(f"{INPUT_PREFIX}AWS_{key}") for name, key in _KEYS.items()}
    if "unsigned" in settings:
        options["anon"] = True
    elif "profile" in settings:
        options |= {"anon": False, "profile": settings["profile"]}
    elif own["key"]:
        options |= {"anon": False, **own}
    if "pays" in settings:
        options |= {"anon": False, "requester_pays": True}
    endpoint = settings.get("endpoint") or os.environ.get(f"{INPUT_PREFIX}AWS_ENDPOINT_URL")
    named = re.fullmatch(r"https://s3\.([\w-]+)\.amazonaws\.com", endpoint or "")
    region = named[1] if named else os.environ.get(f"{INPUT_PREFIX}AWS_DEFAULT_REGION")
    options |= {"endpoint_url": endpoint} if endpoint else {}
    return options | ({"client_kwargs": {"region_name": region}} if region else {})


def _is_on(value: str | None) -> bool:
    return (value or "").lower() in ("1", "yes", "true", "on")


def upload_options(url: str) -> dict[str, Any]:
    """Give the arguments that set an object's Content-Type, so that a browser opens it."""
    suffix = os.path.splitext(url)[1].lower()
    kind = _TYPES.get(suffix) or mimetypes.types_map.get(suffix, "application/octet-stream")
    if url.startswith("s3://"):
        return {"ContentType": kind}
    if url.startswith(AZURE):
        from azure.storage.blob import ContentSettings

        return {"content_settings": ContentSettings(kind)}
    return {"content_type": kind} if url.startswith(GOOGLE) else {}
