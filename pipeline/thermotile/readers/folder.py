"""A folder's listing, as discovery shows it to each format."""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote

from thermotile.files.archives import locate, read_range, split_query
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Source
from thermotile_store import urls

ANCILLARY = re.compile(
    r"(?<![a-z])(dem|dsm|dtm|gdem|srtm|elev(ation)?|slope|aspect|hillshade|mask|classes|"
    r"land_?cover|water_?vapou?r|tcwv|truth)(?![a-z])",
    re.I,
)
"""In the name of a raster that a folder holds for an option, and that is no scene."""


@dataclass
class Folder:
    """What is in a folder and has not been claimed by an earlier format."""

    url: str
    options: ReadOptions
    files: dict[str, str] = field(default_factory=dict)
    """Each file's stamp by its name, in name order. `source` and `claim` take files out."""
    folders: list[str] = field(default_factory=list)
    """Subfolders, which discovery enters next. `source` and `claim` take them out too."""
    named: tuple[str, ...] = ()
    """The files that the user named, if not the folder. Scenes that claim none are dropped."""
    listed: bool = True
    """False where listing is impossible, as on most web servers: `files` holds only the named
    ones, and `has` asks for others."""
    depth: int = 0
    """0 for an input itself, 1 for a folder in it, and so on."""
    has_products: bool = False
    """An earlier format has found a scene here, so a stray raster is likely a DEM or a mask."""
    has_band_files: bool = False
    """This is a Landsat or ASTER product's own folder, in which no other raster is a scene."""
    owners: dict[str, list[Source]] = field(default_factory=dict)

    def path(self, name: str) -> str:
        """Give the URL of a file or subfolder."""
        address, query = split_query(self.url)
        return urls.join(address, quote(name) if urls.is_web(address) else name) + query

    def candidates(self) -> list[str]:
        """List the unclaimed files to look into: the named ones, or all if none was named."""
        return [name for name in self.named or self.files if name in self.files]

    def has(self, name: str) -> bool:
        """Tell whether there is such an unclaimed file, even if the folder cannot be listed."""
        if not self.listed and name not in self.files and name not in self.owners:
            try:
                self.files[name] = urls.stamp_of(self.path(name))
            except (FileNotFoundError, PermissionError):
                return False
        return name in self.files

    def size(self, name: str) -> int | None:
        size = self.files[name].partition(":")[0]
        return int(size) if size.isdigit() else None

    def head(self, name: str, size: int = 4096) -> bytes:
        """Read a file's first bytes. Each call is a request, so prefer to judge by names."""
        span = locate(self.path(name))
        known = self.size(name) if name in self.files else None
        return read_range(span, 0, size if known is None else min(size, known))

    def source(
        self, format: str, name: str, files: Iterable[str], url: str | None = None, **details: Any
    ) -> Source:
        """Make a scene of these files or subfolders. They are claimed, and give its stamp.

        `url` defaults to that of the first. `details` go to the format's `read`.
        """
        names = list(files)
        url = url or self.path(names[0])
        stamps = sorted((n, self._stamp(n)) for n in names if n in self.files)
        digest = hashlib.sha256(ascii(stamps).encode()).hexdigest()[:24]
        source = Source(format, url, name, digest, details)
        self.claim(names, source)
        self.has_products = True
        return source

    def claim(self, names: Iterable[str], *owners: Source) -> None:
        """Hide files or subfolders from later formats. Naming one of them means its `owners`."""
        for name in list(names):
            self.files.pop(name, None)
            self.owners.setdefault(name, []).extend(owners)
            if name in self.folders:
                self.folders.remove(name)

    def claim_all(self) -> None:
        """End discovery here: no later format sees the folder, and no subfolder is entered."""
        self.claim([*self.files, *self.folders])

    def _stamp(self, name: str) -> str:
        if self.size(name) is None:  # a web server's index page gives only names
            return urls.stamp_of(self.path(name))
        return self.files[name]


def list_folder(url: str, options: ReadOptions, depth: int = 0) -> Folder:
    """List a folder, without hidden files and `__MACOSX`."""
    folder = Folder(url, options, depth=depth)
    fs, path = urls.filesystem(url)
    web = urls.is_web(url)
    entries = urls.retry(fs.ls, path + "/" if web else path, detail=True)
    for entry in sorted(entries, key=lambda entry: entry["name"]):
        full = entry["name"].rstrip("/")
        name = unquote(full.rpartition("/")[2]) if web else full.rpartition("/")[2]
        if full == path.rstrip("/") or name.startswith((".", "__MACOSX")) or (web and "?" in full):
            continue
        if entry.get("islink"):
            entry = _link_target(fs, entry)
        if entry["type"] == "directory":
            folder.folders.append(name)
        elif entry["type"] == "file":
            folder.files[name] = urls.stamp(entry)
    return folder


def name_in_folder(url: str) -> tuple[str, str]:
    """Split a URL into its folder's URL, with any signature, and its name in `Folder.files`."""
    address, query = split_query(url)
    name = urls.basename(address)
    return urls.parent(address) + query, unquote(name) if urls.is_web(address) else name


def _link_target(fs: Any, entry: dict[str, Any]) -> dict[str, Any]:
    try:
        return dict(fs.info(os.path.realpath(entry["name"])))
    except OSError:  # a broken link stays in the listing, so that its scene's error names it
        return {"type": "file", "size": 0}
