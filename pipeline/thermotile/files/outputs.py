"""Checks on where a command is to write."""

import os

from thermotile.errors import OPTION, UsageError
from thermotile_store import urls

Path = str | os.PathLike[str]


def output_root(out: Path) -> str:
    """Give the URL of the catalog to write."""
    if not os.fspath(out):
        raise UsageError(f"{OPTION.out} is empty; give a folder or a URL")
    root = urls.normalise(out)
    try:
        urls.filesystem(root)
    except (ImportError, ValueError) as error:
        raise UsageError(f"{OPTION.out} {urls.redact(root)}: {error}") from None
    if urls.is_local(root) and os.path.isfile(root):
        raise UsageError(f"{OPTION.out} {root} is a file; give a folder")
    return root


def output_file(out: Path, replace: bool) -> str:
    """Give the URL of a file to write. One that exists may have been edited, so needs `replace`."""
    url, name = urls.normalise(out), os.fspath(out)
    fs, path = urls.filesystem(url)
    if not name or fs.isdir(path):
        raise UsageError(f"{OPTION.out} {name!r} is a folder; name a file")
    if urls.exists(url) and not replace:
        raise UsageError(
            f"{name} exists and may have been edited; give {OPTION.overwrite} to replace it"
        )
    return url
