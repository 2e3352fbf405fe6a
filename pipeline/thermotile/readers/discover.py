"""Find the scenes among the inputs, from names and listings.

A format is a module of this package with:

- `find(folder: Folder) -> Iterable[Source]`. It looks at `folder.files`, and makes each scene with
  `folder.source(...)`, which claims the scene's files. Formats are asked in the order of FORMATS.
  When files were named, discovery keeps the scenes that claimed one, and those made without
  `folder.source`; so only `folder.candidates()` need be looked into. It raises for no file that is
  merely not its own.
- `read(source, options) -> Product`, which may run on a worker, and reads no pixel.
- Optionally `find_url(url, options) -> Iterable[Source] | None`, which is asked first about each
  input, for addresses that are neither file nor folder, such as an API's. None means "not mine".

Every format is imported to find a scene, so it imports what only `read` needs inside that function.
"""

import hashlib
import importlib
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from types import ModuleType

from thermotile.errors import OPTION, InputError, UsageError
from thermotile.files.archives import archive_root, is_archive, shown
from thermotile.readers.crop import OutsideBoxError
from thermotile.readers.finished_temperature import with_temperature_as_image
from thermotile.readers.folder import Folder, list_folder, name_in_folder
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import FAILED, Product, Source, failed_source
from thermotile.readers.stac.halves import joined
from thermotile_store import urls

FORMATS = ("results", "temperature", "landsat", "aster", "stac", "avhrr", "envi", "stack")
"""Landsat and ASTER come before STAC, so as to claim the items that lie beside their files."""

MAX_DEPTH = 16
MAX_ID_BYTES = 160

_ARCHIVE = "archive"
_ONE_PRODUCT = re.compile(r"L[COTEM]0?\d_?(L\d\w\w_)?\d{6}|AST_(L1[TB]|0[58])_", re.I)
_CHEAP_TO_UNPACK_BYTES = 64 * 2**20
_KNOWN = "a Landsat, ASTER, AVHRR, ECOSTRESS or MODIS product, STAC, ENVI, GeoTIFF, netCDF or Zarr"


def discover(
    inputs: Iterable[str | os.PathLike[str]], options: ReadOptions, out: str | None = None
) -> Iterator[Source]:
    """Find each scene once, in the order of the inputs. The folder `out` is skipped unless named.

    An input that is missing or unknown gives a Source whose `open_product` raises the reason.
    """
    search = _Search([urls.normalise(url) for url in inputs], options, out)
    seen: set[tuple[str, str, str]] = set()
    for source in joined(
        s for url in search.inputs for s in _errors_as_sources(url, search.sources(url))
    ):
        key = (source.format, _identity(source.url), source.name)
        if key not in seen:
            seen.add(key)
            yield source


def open_product(source: Source, options: ReadOptions) -> Product:
    """Read a scene's metadata."""
    if source.format == FAILED:
        raise InputError(source.details["error"])
    if source.format == _ARCHIVE:
        return open_product(_only_scene(source, options), options)
    module = importlib.import_module(f"thermotile.readers.{source.format}")
    product = with_temperature_as_image(module.read(source, options))
    _check_wanted(product, options)
    attrs = dict(product.attrs)
    if level := attrs.get("level"):
        attrs["stac"] = {**attrs.get("stac", {}), "processing:level": level}
    return replace(product, id=safe_id(product.id), attrs=attrs)


def _check_wanted(product: Product, options: ReadOptions) -> None:
    """Skip a scene whose stated time or cloud cover is not what the options ask for."""
    time, cover = product.attrs.get("datetime"), product.attrs.get("stated_cloud_cover")
    if options.chooses_by_time and time is None:
        raise InputError(
            f"scenes are chosen by time, and this one has none; give {OPTION.acquired}"
        )
    if options.chooses_by_time and time and not options.is_in_time(time):
        raise OutsideBoxError(
            f"the scene, of {time}, lies outside {OPTION.datetime} or {OPTION.months}"
        )
    if options.max_cloud is not None and cover is not None and cover > options.max_cloud:
        raise OutsideBoxError(f"the scene has {cover:g}% cloud, over {OPTION.max_cloud}")


def safe_id(name: str) -> str:
    """Make a scene's id safe for any file system and URL."""
    name = re.sub(r"[^\w.+-]+|\.{2,}", "_", unicodedata.normalize("NFC", name)).strip("._-")
    if len(name.encode()) > MAX_ID_BYTES:
        digest = hashlib.sha256(name.encode()).hexdigest()[:8]
        name = f"{name.encode()[: MAX_ID_BYTES - 9].decode(errors='ignore')}-{digest}"
    return name or "scene"


@cache
def _formats() -> list[ModuleType]:
    return [importlib.import_module(f"thermotile.readers.{name}") for name in FORMATS]


class _Search:
    def __init__(self, inputs: list[str], options: ReadOptions, out: str | None = None) -> None:
        self.inputs, self.options = inputs, options
        self.out = out and _identity(urls.normalise(out))
        self.named: dict[str, list[str]] = {}
        for url in inputs:
            parent, name = name_in_folder(url)
            self.named.setdefault(parent, []).append(name)
        self.parents: dict[str, tuple[Folder, list[Source]]] = {}

    def sources(self, url: str) -> Iterator[Source]:
        for module in _formats():
            found = module.find_url(url, self.options) if hasattr(module, "find_url") else None
            if found is not None:
                yield from found
                return
        if not _is_folder(url):
            yield from self.of_file(url)
            return
        count = 0
        for count, source in enumerate(self.walk(url), 1):  # noqa: B007
            yield source
        if not count:
            raise InputError(f"{shown(url)} holds no scene: nothing in it is {_KNOWN}")

    def walk(self, url: str, depth: int = 0, above: tuple[str, ...] = ()) -> Iterator[Source]:
        if (here := _identity(url)) in above or (depth and here == self.out):
            return
        if depth > MAX_DEPTH:
            raise InputError(
                f"{shown(url)} lies over {MAX_DEPTH} folders deep; give it as an input of its own"
            )
        folder = list_folder(url, self.options, depth)
        yield from self.find(folder)
        for child in map(folder.path, folder.folders):
            yield from _errors_as_sources(child, self.walk(child, depth + 1, (*above, here)))

    def of_file(self, url: str) -> list[Source]:
        """Find the scenes that a file belongs to. Each folder is searched only once."""
        parent, name = name_in_folder(url)
        if parent not in self.parents:
            folder = self.folder_of(parent)
            found = list(self.find(folder))
            owned = {id(source) for owners in folder.owners.values() for source in owners}
            self.parents[parent] = folder, [s for s in found if id(s) not in owned]
        folder, unowned = self.parents[parent]
        if sources := folder.owners.get(name) or (name not in folder.files and unowned):
            return sources
        if unowned and len(folder.named) == 1:
            return unowned
        raise InputError(f"{shown(url)} is not {_KNOWN}, nor part of one")

    def folder_of(self, parent: str) -> Folder:
        try:
            if "?" in parent and not urls.is_local(parent):
                raise PermissionError  # a signature is for files
            folder = list_folder(parent, self.options)
        except Exception as error:
            if urls.is_transient(error):
                raise
            folder = Folder(parent, self.options, listed=False)
        names = [name for name in dict.fromkeys(self.named[parent]) if name not in folder.folders]
        listed, folder.listed = folder.listed, False
        absent = [name for name in names if name not in folder.files]
        folder.named = tuple(name for name in names if folder.has(name))
        # A web server may answer with a page that is no index of the folder.
        folder.listed = listed and (urls.is_local(parent) or not {*absent} & {*folder.named})
        return folder

    def find(self, folder: Folder) -> Iterator[Source]:
        for module in _formats():
            if module.__name__.endswith(".stack"):
                yield from self.archives(folder)
            if folder.files or folder.folders:
                yield from _errors_as_sources(folder.url, _found_by(module, folder))

    def archives(self, folder: Folder) -> Iterator[Source]:
        """Make a scene of each archive. A small one with no product's name is searched inside."""
        for name in filter(is_archive, folder.candidates()):
            small = (folder.size(name) or 0) <= _CHEAP_TO_UNPACK_BYTES
            cheap = small or name.lower().endswith((".zip", ".tar"))
            stem = re.sub(r"(\.tar)?\.\w+$", "", name, flags=re.I)
            if _ONE_PRODUCT.match(name) or not cheap:
                yield folder.source(_ARCHIVE, stem, [name])
                continue
            url = folder.path(name)
            inside = list(_errors_as_sources(url, self.walk(archive_root(url))))
            folder.claim([name], *inside)
            folder.has_products |= bool(inside)
            yield from inside


def _found_by(module: ModuleType, folder: Folder) -> Iterator[Source]:
    yield from module.find(folder)


def _errors_as_sources(url: str, sources: Iterator[Source]) -> Iterator[Source]:
    """Yield the sources. Turn an error into a failed source, so that other inputs go on."""
    try:
        yield from sources
    except UsageError:
        raise
    except InputError as error:
        yield failed_source(url, str(error))
    except Exception as error:
        if isinstance(error, FileNotFoundError) and not urls.is_transient(error):
            fault = "does not exist"
        elif hasattr(error, "status"):  # a web server's refusal, which says what to do
            fault = f"could not be searched: {error}"
        else:
            reason = urls.redact(str(error.__cause__ or error))
            fault = f"could not be searched ({type(error).__name__}: {reason:.300})"
        yield failed_source(url, f"{shown(url)} {fault}")


def _is_folder(url: str) -> bool:
    if urls.is_local(url):
        os.stat(url)
        return os.path.isdir(url)
    fs, path = urls.filesystem(url)
    info = urls.retry(fs.info, path)
    return bool(info["type"] == "directory" or info.get("mimetype") == "text/html")


def _identity(url: str) -> str:
    return os.path.realpath(url) if urls.is_local(url) else url


def _only_scene(archive: Source, options: ReadOptions) -> Source:
    found = list(_Search([], options).walk(archive_root(archive.url)))
    if not found:
        raise InputError(f"{shown(archive.url)} holds no scene: nothing in it is {_KNOWN}")
    if len(found) > 1:
        names = ", ".join(source.name for source in found[:3])
        raise InputError(
            f"{shown(archive.url)} holds {len(found)} scenes ({names}...); "
            "unpack it, or pack them as a zip or plain tar with a name that is no product's"
        )
    return found[0]
