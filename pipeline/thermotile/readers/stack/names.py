"""Which of a folder's files are plain stacks, and which are the bands of one."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from thermotile.errors import InputError
from thermotile.files.archives import uncompressed_name
from thermotile.readers.band_names import ROLE_WAVELENGTHS, role_named
from thermotile.readers.folder import ANCILLARY, Folder
from thermotile.readers.product import Source
from thermotile.readers.stack_temperature import FINISHED, LST_LABEL
from thermotile.readers.stored_bands import StoredBand, stored_bands
from thermotile_store import urls

_KINDS = {
    "raster": ("tif", "tiff", "gtif", "gtiff", "jp2", "vrt"),
    "netcdf": ("nc", "nc4", "cdf"),
}
_KINDS_IF_NAMED = {
    "raster": ("img", "png", "jpg", "jpeg", "bmp", "asc", "pix", "ntf", "rst", "sdat"),
    "array": ("npy", "mat"),
}
"""In a folder these are previews and by-products far more often than scenes."""

_ZARR_MARKS = ("zarr.json", ".zgroup")
_BAND_SUFFIX = re.compile(
    r"(.*?)[_. -]?(?:(?<![a-z])(?:b|band|ch)[_ ]?0?(\d\d?[an]?(?:_vcid_[12])?)"
    r"|(?<![a-z])([a-z]{3,}\d{0,2})|(?<!\d)(\d\d?))",
    re.I,
)
_FEWEST_UNLABELLED = 4
"""Files that differ only by a number are bands, with no option to say so, from this many up."""


def find(folder: Folder) -> Iterator[Source]:
    if not folder.named and _is_zarr(folder):
        yield _zarr_source(folder)
        return
    if folder.has_band_files and not folder.named:
        return
    kinds = {name: kind for name in folder.candidates() if (kind := _kind(name, folder))}
    rasters = [name for name, kind in kinds.items() if kind == "raster"]
    for name, bands in _scenes_of_band_files(folder, rasters):
        paths = {label: folder.path(file) for label, file in bands.items()}
        yield folder.source("stack", name, bands.values(), kind="raster", bands=paths)
    for name, kind in kinds.items():
        if kind == "netcdf" and len(times := _times_of_series(folder, name)) > 1:
            first = folder.source("stack", name, [name], kind=kind)
            series = [
                replace(
                    first,
                    name=f"{_stem(name)}_{time.replace(':', '')}",
                    details={"kind": kind, "step": step},
                )
                for step, time in enumerate(times)
            ]
            folder.owners[name] = series
            yield from series
        elif name in folder.files:
            sidecars = [n for n in (f"{name}.aux.xml", f"{_stem(name)}.tfw") if n in folder.files]
            bands = {"": folder.path(name)}
            yield folder.source("stack", _stem(name), [name, *sidecars], kind=kind, bands=bands)


def _times_of_series(folder: Folder, name: str) -> list[str]:
    """List a file's times, if it holds surface temperatures or Landsat's bands."""
    from thermotile.readers.stack.datasets import dataset_contents

    try:
        variables, times = dataset_contents(folder.path(name), "netcdf")
    except InputError:
        return []  # its scene reports the fault
    is_named = any(LST_LABEL.fullmatch(v) or re.match(r"S[RT]_B\d", v) for v in variables)
    return times if is_named or FINISHED in (folder.options.quantity or ()) else []


def _is_zarr(folder: Folder) -> bool:
    # The marks of Zarr 2 are hidden files, which no listing has: ask only where they are likely.
    likely = folder.depth == 0 or folder.url.lower().endswith(".zarr")
    return "zarr.json" in folder.files or (
        likely and not folder.has_products and urls.exists(folder.path(".zgroup"))
    )


def _zarr_source(folder: Folder) -> Source:
    """Make the scene of a Zarr store. Its metadata file, which a rewrite changes, is its stamp."""
    mark = next(mark for mark in _ZARR_MARKS if urls.exists(folder.path(mark)))
    name = re.sub(r"\.zarr$", "", urls.basename(folder.url), flags=re.I)
    source = folder.source("stack", name, [], folder.url, kind="zarr")
    folder.claim_all()
    return replace(source, stamp=urls.stamp_of(folder.path(mark)))


def _stem(name: str) -> str:
    return uncompressed_name(name).rpartition(".")[0]


def _kind(name: str, folder: Folder) -> str | None:
    if not folder.named and ANCILLARY.search(name):
        return None
    extension = uncompressed_name(name).rpartition(".")[2].lower()
    for kinds in (_KINDS, _KINDS_IF_NAMED) if folder.named else (_KINDS,):
        for kind, extensions in kinds.items():
            if extension in extensions:
                return kind
    return None


def _scenes_of_band_files(folder: Folder, names: list[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Group files of one band each into scenes. Give each scene's name and its files."""
    options, fallback = folder.options, urls.basename(folder.url) or "scene"
    if len(options.bands or ()) == 1 or options.quantity == (FINISHED,):
        return
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    unlabelled = set()
    for name in names:
        match = _BAND_SUFFIX.fullmatch(_stem(name))
        if match and match[3] and not role_named(match[3]):
            match = re.fullmatch(r"(.*?)[_. -]?()()(?<!\d)(\d\d?)", _stem(name))
        if match:
            label = match[3] or f"B{(match[2] or match[4].lstrip('0')).upper()}"
            groups[match[1]].setdefault(label, name)
            unlabelled |= {match[1]} if match[4] else set()
    whole = any(len(files) == len(names) for files in groups.values())
    if folder.named and len(names) == len(options.bands or ()) and not whole:
        groups, unlabelled = {"": {_stem(name): name for name in names}}, set()
    described = bool(options.sensor or options.bands or options.wavelengths)
    for prefix, files in groups.items():
        guessed = prefix in unlabelled and not described
        if len(files) < (_FEWEST_UNLABELLED if guessed else 1 if options.sensor else 2):
            continue
        if _are_bands([folder.path(name) for name in files.values()], must_be_counts=guessed):
            ordered = files if folder.named and options.bands else sorted(files, key=_order)
            name = _stem(*files.values()) if len(files) == 1 else prefix or fallback
            yield name, {label: files[label] for label in ordered}


def _order(label: str) -> tuple[float, str]:
    """Give a sort key: the band's number, with ETM+'s 61 and 62 after 5, or else its wavelength."""
    if match := re.match(r"B(6(?=[12]$)|\d+)", label):
        return int(match[1]), label
    role = role_named(label)
    return ROLE_WAVELENGTHS[role][1] if role in ROLE_WAVELENGTHS else 99 * (
        role != "coastal"
    ), label


def _are_bands(paths: list[str], must_be_counts: bool) -> bool:
    """Tell whether each file is one band of the same area. Tiles and time series are not."""
    bands: list[StoredBand] = []
    for path in paths:
        try:
            first, *others = stored_bands(path)
        except InputError:
            continue  # it stays with its scene, whose error then names it
        if others or (must_be_counts and first.dtype not in ("uint8", "uint16")):
            return False
        bands.append(first)
    return all(_same_ground(band, bands[0]) for band in bands)


def _same_ground(one: StoredBand, other: StoredBand) -> bool:
    if one.grid.affine.is_identity or other.grid.affine.is_identity:
        return one.grid == other.grid
    slack = 1.01 * max(abs(band.grid.affine.determinant) ** 0.5 for band in (one, other))
    edges = zip(one.grid.boundingbox, other.grid.boundingbox, strict=True)
    return one.grid.crs == other.grid.crs and all(abs(a - b) <= slack for a, b in edges)
