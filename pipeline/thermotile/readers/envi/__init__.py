"""ENVI images: a cube in one file, a folder with a file for each band, or BEAM-DIMAP."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown, uncompressed_name
from thermotile.readers.envi.header import Header, read_header
from thermotile.readers.folder import ANCILLARY, Folder, name_in_folder
from thermotile.readers.options import ReadOptions, stated_time
from thermotile.readers.product import Channel, JoinedBands, Product, Raster, Source
from thermotile.readers.stored_bands import check_band_count
from thermotile.readers.units import with_stated_unit
from thermotile.readers.user_metadata import describe
from thermotile.sensors.bands import Band
from thermotile_store import urls

_RAW = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi", ".cube", ".sli")
_NOT_RAW = re.compile(
    r"\.(hdr|g?tiff?|png|jpe?g|jp2|nc4?|h5|he5|hdf5?|xml|json|txt|csv|md|log|toml|prj|pts|points|"
    r"sta|enp|ovr|roi|np[yz]|mat|zip|tar|tgz|tar\.gz|html|pdf|km[lz]|bak)$",
    re.I,
)
_GEOMETRY = re.compile(r"(?<![a-z])(loc|obs|igm|glt)(?![a-z])", re.I)
_UNIT_IN_PROSE = re.compile(
    r"(?<![a-z])(?:micro|[muµμ])?W(?:atts?)?"
    r"(?:[\s/*.·(]{0,3}(?:c?m\^?-?[2²]|st?r|[nuµμ]m|micron)(?:\^?-1)?\)?){3}",
    re.I,
)


def find(folder: Folder) -> Iterator[Source]:
    yield from _dimap_products(folder)
    pairs = _pairs(folder)
    headers = {name: _header_if_valid(folder.path(name)) for name in pairs}
    for name, header in headers.items():
        if not _is_envi(folder, name, header):
            del pairs[name]
        elif not folder.named and header and _is_library_or_ancillary(name, header):
            folder.claim([name, *filter(None, [pairs.pop(name)])])
    for group in _band_groups({name: headers[name] for name in pairs}):
        files = [file for name in group for file in (pairs[name], name) if file]
        parts = [(folder.path(n), (pair := pairs[n]) and folder.path(pair)) for n in group]
        if len(group) == 1:
            yield folder.source("envi", _stem(group[0]), files, parts=parts)
        else:
            name = urls.basename(folder.url).partition("?")[0].removesuffix(".data")
            yield folder.source("envi", name, files, folder.url, parts=parts)


def read(source: Source, options: ReadOptions) -> Product:
    from thermotile.readers.envi.data import raw_windows
    from thermotile.readers.envi.grid import header_grid

    parts = _parts(source, options)
    header = parts[0][0]
    check_band_count(sum(part.shape[0] for part, _ in parts), source.url)
    readers = [raw_windows(*part) for part in parts]
    if len({(reader.shape[1:], reader.dtype) for reader in readers}) > 1:
        raise InputError(f"the band files of {shown(source.url)} differ in size or type")
    notes: list[str] = []
    channels = [c for part, _ in parts for c in _channels(part, len(parts) > 1, options, notes)]
    raster = Raster(
        "image",
        header_grid(header),
        header.dtype.name,
        readers[0] if len(readers) == 1 else JoinedBands(readers),
        tuple(channels),
    )
    if "byte order" not in header and header.dtype.itemsize > 1:
        notes.append("The header gives no byte order, so it was taken to be little-endian.")
    attrs = {**_attributes(header, notes), "assumptions": notes}
    return describe(Product(source.name, raster.grid, (raster,), attrs), options)


def _stem(header: str) -> str:
    stem = header[: -len(".hdr")]
    return next((stem[: -len(end)] for end in _RAW[1:] if stem.lower().endswith(end)), stem)


def _pairs(folder: Folder) -> dict[str, str | None]:
    """Find each header's data file. If files were named, keep those and their possible bands."""
    if not folder.listed:
        _ask_for_partners(folder)
    by_stem: dict[str, list[str]] = {}
    for name in folder.files:
        if not _NOT_RAW.search(name):
            for stem in _stems(name):
                by_stem.setdefault(stem, []).append(name)
    wanted = {_family(stem) for name in folder.named for stem in _stems(name)}
    pairs = {}
    for name in folder.files:
        stem = name.lower().removesuffix(".hdr")
        if stem != name.lower() and (not folder.named or _family(stem) in wanted):
            ranks = {stem + end: rank for rank, end in enumerate(_RAW)}
            pairs[name] = min(
                by_stem.get(stem, []),
                key=lambda data: (data not in folder.named, ranks.get(data.lower(), len(_RAW))),
                default=None,
            )
    return pairs


def _stems(name: str) -> set[str]:
    plain = uncompressed_name(name).lower()
    return {name.lower(), plain, plain.rpartition(".")[0] or plain}


def _family(stem: str) -> str:
    return re.sub(r"\d+", "0", stem.lower())


def _ask_for_partners(folder: Folder) -> None:
    for name in folder.candidates():
        stem = name.rpartition(".")[0] or name
        if name.lower().endswith(".hdr"):
            any(folder.has(stem + end) for end in _RAW)
        elif not _NOT_RAW.search(name):
            any(folder.has(start + ".hdr") for start in (stem, name))


def _header_if_valid(url: str) -> Header | None:
    try:
        return read_header(url)
    except InputError:
        return None


def _is_envi(folder: Folder, name: str, header: Header | None) -> bool:
    """Tell ENVI's raw files from ESRI's, and from a TIFF that has an ENVI header beside it."""
    if header is None:
        return not re.search(rb"(?im)^\s*(nrows|ncols)\s+\d|^#\?RADIANCE", folder.head(name))
    return "tiff" not in header.text("file type").lower()


def _is_library_or_ancillary(name: str, header: Header) -> bool:
    aside = ANCILLARY.search(name) or _GEOMETRY.search(name)
    return header.is_library or bool(aside and "wavelength" not in header)


def _band_groups(headers: dict[str, Header | None]) -> list[list[str]]:
    """Group numbered files of one band each, at different wavelengths, into cubes."""
    families: dict[str, dict[str, float]] = {}
    for name, header in headers.items():
        try:
            if header and header.shape[0] == 1 and (centre := header.wavelengths()[0][0]) > 0:
                families.setdefault(f"{_family(name)} {header.shape}", {})[name] = centre
        except InputError:
            continue  # it fails in its own turn
    cubes = [
        sorted(family, key=family.__getitem__)
        for family in families.values()
        if len(set(family.values())) == len(family) > 1
    ]
    grouped = {name for cube in cubes for name in cube}
    return cubes + [[name] for name in headers if name not in grouped]


def _dimap_products(folder: Folder) -> Iterator[Source]:
    """Find `.dim` products, also where their `.data` folder or a band file was named."""
    for name in folder.candidates():
        if name.lower().endswith(".dim"):
            data = name[:-4] + ".data"
            yield folder.source("envi", name[:-4], [name, data], dimap=folder.path(name))
    parent, own = name_in_folder(folder.url)
    if own.endswith(".data") and any(name.endswith(".hdr") for name in folder.files):
        above = Folder(parent, folder.options, listed=False)
        if above.has(name := own.removesuffix(".data") + ".dim"):
            url = above.path(name)
            yield folder.source("envi", name[:-4], list(folder.files), url, dimap=url)


def _parts(source: Source, options: ReadOptions) -> list[tuple[Header, str]]:
    """List each header with the URL of its data."""
    if url := source.details.get("dimap"):
        from thermotile.readers.envi.dimap import spectral_bands

        parent, name = name_in_folder(url)
        folder = Folder(Folder(parent, options).path(name[:-4] + ".data"), options)
        parts = []
        for band, entries in spectral_bands(url).items():
            if "/" in band or "\\" in band:
                raise InputError(f"{shown(url)} has a band named {band!r:.60}, which is a path")
            header = read_header(folder.path(band + ".hdr"))
            header = replace(header, entries=header.entries | entries)
            parts.append((header, folder.path(band + ".img")))
        return parts
    parts = [(read_header(url), data) for url, data in source.details["parts"]]
    for header, data in parts:
        if header.is_library:
            raise header.error("this is a spectral library, not an image; see `thermotile library`")
        if data is None:
            stem = _stem(urls.basename(header.name))
            raise header.error(f"its data file, such as {stem} or {stem}.img, is not beside it")
    return parts


def _channels(
    header: Header, is_part: bool, options: ReadOptions, notes: list[str]
) -> Iterator[Channel]:
    count = header.shape[0]
    names = header.strings("band names")
    if len(names) != count:
        own = _stem(urls.basename(header.name))
        names = [own] if is_part else [f"b{number + 1}" for number in range(count)]
    centres, widths = header.wavelengths()
    gains, offsets = _calibration(header)
    ignored = header.number("data ignore value")
    fill = (ignored,) if math.isfinite(ignored) else ()
    for i, usable in enumerate(header.usable().tolist()):
        centre, width = (round(float(values[i]), 12) for values in (centres, widths))
        band = Band(names[i], wavelength=centre, fwhm=width, usable=usable)
        channel = Channel(band, float(gains[i]), float(offsets[i]), fill)
        yield channel if options.quantity else _with_unit(channel, header, options, notes)


def _calibration(header: Header) -> tuple[np.ndarray, np.ndarray]:
    count = header.shape[0]
    gains, offsets = (header.numbers(f"data {kind} values", count) for kind in ("gain", "offset"))
    gains = np.ones(count) if gains is None else gains
    offsets = np.zeros(count) if offsets is None else offsets
    factor = header.number("reflectance scale factor", 1.0)
    if not (np.isfinite([gains, offsets]).all() and gains.any() and 0 < factor < math.inf):
        raise header.error(
            "'data gain values', 'data offset values' and 'reflectance scale factor' must be "
            "finite, and no scale may be 0; correct them"
        )
    # A header that has both says the same thing twice.
    return (gains / factor if (gains == 1).all() else gains), offsets


def _with_unit(channel: Channel, header: Header, options: ReadOptions, notes: list[str]) -> Channel:
    """Apply the header's unit. Radiance in another unit stays as stored, to match the input."""
    prose = _UNIT_IN_PROSE.search(header.text("description")[:2000])
    unit = header.text("data units") or (prose[0] if prose else "")
    if not unit and header.number("reflectance scale factor", 1.0) != 1:
        return replace(channel, band=replace(channel.band, quantity="surface_reflectance", unit=""))
    spelt = re.sub(r"(?i)str\b", "sr", unit).replace("²", "2")
    stated = with_stated_unit(channel, spelt, "")
    if stated.band.quantity != "radiance":
        return stated
    counts = header.dtype.kind != "f" and channel.gain == 1 and not options.scale
    if math.isclose(stated.gain, channel.gain) and not (counts and "data units" not in header):
        return stated
    notes.append(
        f"The header gives radiance in {unit:.40}, and the values were kept as they are. For a "
        f"step that needs radiance, give {OPTION.quantity} radiance {OPTION.scale} "
        f"{stated.gain:.6g}."
    )
    return replace(channel, band=replace(channel.band, unit=unit[:40]))


def _attributes(header: Header, notes: list[str]) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    if (sensor := header.text("sensor type")).lower() not in ("", "unknown"):
        attrs["instrument"] = sensor.partition(",")[0].strip().lower()[:60]
    if time := _time(header, notes):
        attrs["datetime"] = time
    if -90 <= (elevation := header.number("sun elevation")) <= 90:
        attrs["sun_elevation"] = elevation
    if math.isfinite(azimuth := header.number("sun azimuth")):
        attrs["sun_azimuth"] = azimuth % 360
    return attrs


def _time(header: Header, notes: list[str]) -> str | None:
    """Read the time from ENVI's own entry, or from the two that Specim's recorders write."""
    text = header.text("acquisition time")
    if day := re.search(r"\d{4}-\d\d-\d\d", header.text("acquisition date")):
        clock = re.search(r"^(?:UTC TIME: )?(\d\d:\d\d:\d\d)", text or header.text("start time"))
        text = f"{day[0]}T{clock[1]}" if clock else text or day[0]
    try:
        time: str | None = stated_time(text.upper()) if text else None
    except ValueError:
        notes.append(f"The header's time, {text!r:.60}, is not ISO 8601, and was not used.")
        return None
    return time
