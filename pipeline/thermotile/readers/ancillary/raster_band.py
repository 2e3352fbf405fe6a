"""Find the one band that a user means in a raster file, or refuse the file by name."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import rasterio
from odc.geo.geobox import GeoBox
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from thermotile.errors import InputError
from thermotile.files.archives import (
    archive_root,
    is_archive,
    locate,
    read_range,
    shown,
)
from thermotile.readers.ancillary.contents import ANY, Content
from thermotile.readers.rasters import open_raster, ranges_of, raster_grid
from thermotile_store import urls
from thermotile_store.grid import Window, make_grid

RASTER_NAME = re.compile(
    r".*\.(g?tiff?|vrt|jp2|img|asc|bil|bsq|dat|hgt|dt[012]|nc4?|gri?b2?)", re.I
)
_SAMPLE_BLOCKS, _SAMPLE_EDGE = 4, 64
_EXTRACT = "save the one that you mean as a file of its own, as with"


@dataclass(frozen=True)
class RasterBand:
    """One band of a raster file. It holds no open file."""

    url: str
    number: int = 1
    """Counted from 1."""
    variable: int | None = None
    """The position of the band's variable, in a netCDF or HDF file that has several."""

    @contextlib.contextmanager
    def open(self) -> Iterator[DatasetReader]:
        with open_raster(self.url) as dataset:
            if self.variable is None:
                yield dataset
            else:
                with rasterio.open(dataset.subdatasets[self.variable]) as variable:
                    yield variable

    def grid(self, dataset: DatasetReader) -> GeoBox:
        """Give the grid. A netCDF file in longitude and latitude with no CRS is on WGS 84."""
        grid = raster_grid(dataset, self.url)
        if grid.crs is None and dataset.driver == "netCDF" and not grid.affine.is_identity:
            units = " ".join(v for key, v in dataset.tags().items() if key.endswith("#units"))
            is_in_degrees = max(abs(dataset.bounds.top), abs(dataset.bounds.bottom)) < 100
            if is_in_degrees and re.search(r"degrees?_?(east|E)", units):
                return make_grid(dataset.shape, dataset.transform, "EPSG:4326")
        return grid

    def read(self, dataset: DatasetReader, window: Window) -> np.ndarray:
        """Read float32 values with the file's scale and offset, and NaN for nodata."""
        stored = dataset.read(self.number, window=ranges_of(window), masked=True)
        scale, offset = dataset.scales[self.number - 1], dataset.offsets[self.number - 1]
        with np.errstate(over="ignore"):
            values: np.ndarray = (stored.data * scale + offset).astype(np.float32)
        values[np.ma.getmaskarray(stored) | np.isinf(values)] = np.nan
        return values


def find_band(
    url: str, content: Content = ANY, number: int | None = None, remedy: str | None = None
) -> RasterBand:
    """Find the band of a file that holds `content`.

    Among several files of an archive, variables or bands, it is the only one whose name says so.
    If there is no such band, or the band plainly holds something else, this raises an InputError.

    Parameters
    ----------
    url
        Path or URL of a raster in any format that GDAL reads, or of an archive with one.
    content
        What the band must hold.
    number
        The band, counted from 1, if the caller knows it.
    remedy
        The advice for a file of several bands, if an option can choose one.
    """
    band = _choose_variable(_choose_member(urls.normalise(url), content), content)
    name = shown(band.url)
    with band.open() as dataset:
        if number is not None and not 1 <= number <= dataset.count:
            raise InputError(f"{name} has {dataset.count} bands, so there is no band {number}")
        band = replace(band, number=number or _choose_number(dataset, name, content, remedy))
        label, unit = band_label(dataset, band.number), band_unit(dataset, band.number)
        stem = urls.basename(band.url).rpartition(".")[0]
        reason = content.contradiction(label, stem, unit)
        if reason:
            reason += "; give the right file, or correct that if it is wrong"
        elif content.check_values:
            reason = content.check_values(_sample(band, dataset))
    if reason:
        raise InputError(f"{name} does not hold {content.noun}: {reason}")
    return band


def as_band(source: str | RasterBand, number: int | None = None) -> RasterBand:
    """Take a band as it is, or find a file's band of this number, or else its only band."""
    return source if isinstance(source, RasterBand) else find_band(source, ANY, number)


def band_label(dataset: DatasetReader, number: int) -> str:
    """Give the words in which a file describes a band. Empty if there are none."""
    tags = dataset.tags(number)
    names = [tags.get(key) for key in ("NETCDF_VARNAME", "long_name", "standard_name")]
    grib = re.sub(r"\s*\[.*", "", tags.get("GRIB_COMMENT", ""))
    return (
        grib
        or " ".join(dict.fromkeys(filter(None, names)))
        or (dataset.descriptions[number - 1] or "")
    )


def band_unit(dataset: DatasetReader, number: int) -> str:
    """Give the unit that a file states for a band. Empty if it states none."""
    tags = {key.lower(): value for key, value in dataset.tags(number).items()}
    stated = tags.get("units") or tags.get("unit") or tags.get("grib_unit", "").strip("[]")
    return dataset.units[number - 1] or stated


def archive_members(url: str) -> list[str] | None:
    """List the URLs of the files in an archive, less hidden ones. None if it is no archive."""
    name = urls.basename(url)
    # The Climate Data Store sends zips under the name of the format that was asked for.
    may_be_zip = re.search(r"\.(nc|grib)$", name, re.I) and not os.path.isdir(url)
    if not (is_archive(name) or may_be_zip) or not urls.exists(url):
        return None
    if may_be_zip and read_range(locate(url), 0, 4) != b"PK\x03\x04":
        return None
    filesystem, root = urls.filesystem(archive_root(url))
    found = sorted(filesystem.find(root))
    return [path for path in found if not re.search(r"/(\.|__MACOSX)", path.rpartition("!")[2])]


def _choose_member(url: str, content: Content) -> str:
    if (members := archive_members(url)) is None:
        return url
    rasters = [member for member in members if RASTER_NAME.fullmatch(member)]
    if not rasters:
        raise InputError(f"{shown(url)} holds no raster; give a GeoTIFF that holds {content.noun}")
    names = [urls.basename(member) for member in rasters]
    if (index := _only(names, content)) is None:
        raise InputError(
            f"{shown(url)} holds {len(names)} rasters ({_some(names)}); unpack it and give the "
            f"one with {content.noun}, or join tiles with `gdalbuildvrt all.vrt *.tif`"
        )
    return rasters[index]


def _choose_variable(url: str, content: Content) -> RasterBand:
    with open_raster(url) as dataset:
        if dataset.count:
            return RasterBand(url)
        paths = dataset.subdatasets
    names = [re.split(r"[:/]", path)[-1].strip('"') for path in paths]
    maps = [i for i, name in enumerate(names) if not re.search(r"_b(ou)?nds$", name)]
    if not maps:
        raise InputError(f"{shown(url)} holds no raster; give a GeoTIFF that holds {content.noun}")
    if (index := _only([names[i] for i in maps], content)) is None:
        raise InputError(
            f"{shown(url)} has {len(maps)} variables ({_some([names[i] for i in maps])}), and "
            f"their names do not tell which holds {content.noun}; {_EXTRACT} "
            "`gdal_translate NETCDF:in.nc:NAME out.tif`"
        )
    return RasterBand(url, variable=maps[index])


def _choose_number(dataset: DatasetReader, name: str, content: Content, remedy: str | None) -> int:
    numbers = [n for n in dataset.indexes if dataset.colorinterp[n - 1] != ColorInterp.alpha] or [1]
    labels = [band_label(dataset, number) for number in numbers]
    if (index := _only(labels, content)) is not None:
        return int(numbers[index])
    if len(kinds := list(dict.fromkeys(filter(None, labels)))) == 1 and all(labels):
        held = f"has {kinds[0]!r:.80} at {len(labels)} times or levels"
    else:
        held = f"has {len(labels)} bands" + f" ({_some(kinds)})" * bool(kinds)
        held += f", and their descriptions do not tell which holds {content.noun}"
    remedy = remedy or f"{_EXTRACT} `gdal_translate -b NUMBER in.tif out.tif`"
    raise InputError(f"{name} {held}; {remedy}")


def _only(labels: Sequence[str], content: Content) -> int | None:
    """Find the only label, or else the only one that names the content."""
    named = [i for i, label in enumerate(labels) if content.is_named_in(label) or len(labels) == 1]
    if len(named) > 1:
        named = [i for i in named if not re.search(r"err|uncert|qc|qa|num|std", labels[i], re.I)]
    return named[0] if len(named) == 1 else None


def _some(names: Sequence[str]) -> str:
    return ", ".join(name[:50] for name in names[:12]) + ", ..." * (len(names) > 12)


def _sample(band: RasterBand, dataset: DatasetReader) -> np.ndarray:
    """Read a few blocks spread over the raster, so that a global one costs no more."""
    rows, columns = (
        [
            slice(start, min(start + _SAMPLE_EDGE, size))
            for start in np.unique(
                np.linspace(0, max(size - _SAMPLE_EDGE, 0), _SAMPLE_BLOCKS).astype(int)
            ).tolist()
        ]
        for size in dataset.shape
    )
    return np.concatenate([band.read(dataset, (r, c)).ravel() for r in rows for c in columns])
