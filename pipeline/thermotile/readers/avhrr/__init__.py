"""Swaths of AVHRR and similar sensors: NOAA Level 1b, and calibrated netCDF."""

import re
from collections.abc import Iterator
from dataclasses import replace

from thermotile.errors import InputError
from thermotile.files.archives import is_archive, uncompressed_name
from thermotile.readers.folder import Folder
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.user_metadata import ignored_options

_LEVEL_1B = re.compile(
    r".*\w{3}\.(GHRR|LHRR|HRPT|FRAC)\.\w\w\.D\d{5}\.S\d{4}\.E\d{4}\.B\d{7}\.\w\w|.*\.l?1b", re.I
)
_SWATH = re.compile(r"(AVHRR-GAC_FDR_1C|S_NWC_avhrr|ATS_TOA_1).*\.nc4?", re.I)
_NETCDF = re.compile(r".*\.(nc4?|cdf)", re.I)
_OTHER = re.compile(r".*\.(g?tiff?|jp2|hdr|hdf|h5|json|xml|txt|csv|toml|png|jpe?g|vrt)", re.I)


def find(folder: Folder) -> Iterator[Source]:
    for name in folder.candidates():
        if kind := _kind(folder, name):
            stem = re.sub(r"\.(nc4?|cdf|l?1b)$", "", uncompressed_name(name), flags=re.I)
            yield folder.source("avhrr", stem, [name], kind=kind)


def _kind(folder: Folder, name: str) -> str | None:
    plain = uncompressed_name(name)
    if is_archive(name) or _OTHER.fullmatch(plain):
        return None
    if _LEVEL_1B.fullmatch(plain):
        return "level1b"
    if _SWATH.fullmatch(plain):
        return "netcdf"
    if _NETCDF.fullmatch(plain):
        from thermotile.readers.avhrr.netcdf import is_swath

        try:
            return "netcdf" if is_swath(folder.path(name)) else None
        except InputError:
            return None
    if name in folder.named:
        from thermotile.readers.avhrr.records import find_header

        return "level1b" if find_header(folder.head(name, 1024)) else None
    return None


def read(source: Source, options: ReadOptions) -> Product:
    from thermotile.readers.avhrr import level1b, netcdf

    if source.details["kind"] == "level1b":
        product, notes = level1b.read(source, options), ignored_options(options, "sensor")
    else:
        product = netcdf.read(source, options)
        notes = ignored_options(options, "sensor", "acquired")
    notes = [*product.attrs["assumptions"], *notes]
    return replace(product, attrs={**product.attrs, "assumptions": notes})
