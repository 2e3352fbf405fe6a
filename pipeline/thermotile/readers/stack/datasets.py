"""A stack in gridded netCDF or in Zarr, by the CF conventions."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile.readers.options import stated_time
from thermotile.readers.product import Channel, Product, Raster
from thermotile.readers.stack.tags import stated_attrs, stated_channel
from thermotile.readers.stored_bands import StoredBand, check_band_count, check_type, upper_keys
from thermotile_store import urls
from thermotile_store.grid import Window, is_rotated, make_grid

MAX_AXIS = 2_000_000

_Y = re.compile(r"y|ydim|lat|latitude|northing|rows?|lines?|nj", re.I)
_X = re.compile(r"x|xdim|lon|longitude|easting|col(umn)?s?|samples?|pixels?|ni", re.I)
_NOT_A_BAND = re.compile(r"(.*_)?(lat|lon|latitude|longitude|bnds|bounds|time)", re.I)
_PER_BAND = {"WAVELENGTHS": "WAVELENGTH", "WL": "WAVELENGTH", "UNIT": "UNITS"}


def dataset_product(name: str, url: str, kind: str, step: int | None = None) -> Product:
    """Read the file's variables as a plain stack. `step` chooses one of its times."""
    with open_stored(url, kind, step) as dataset:
        y, x = _axes(dataset, url)
        variables = _image_variables(dataset, y, x, url)
        if kind == "zarr":  # which keeps its arrays in no order
            variables.sort(key=lambda variable: _natural(str(variable.name)))
        notes: list[str] = []
        grid, flipped = _grid(dataset, variables[0], (y, x), url, notes)
        rasters = []
        for number, variable in enumerate(variables):
            dtype = _stored_type(variable)
            read = _Windows(url, kind, step, str(variable.name), (y, x), flipped, dtype)
            rasters.append(Raster(f"bands_{number}", grid, dtype, read, _channels(variable, y, x)))
        attrs = stated_attrs(upper_keys(dataset.attrs)) | {"assumptions": notes}
        attrs |= {"datetime": times[0]} if len(times := _times(dataset)) == 1 else {}
    return Product(name, grid, tuple(rasters), attrs)


def dataset_bands(url: str, kind: str, step: int | None) -> list[StoredBand]:
    """List the variables of one band, quality bands too, for the reader of a known product."""
    with open_stored(url, kind, step) as dataset:
        y, x = _axes(dataset, url)
        bands = []
        for name, variable in dataset.data_vars.items():
            if {y, x} <= {*variable.dims} and variable.size == variable[y].size * variable[x].size:
                grid, flipped = _grid(dataset, variable, (y, x), url, [])
                dtype, tags = _stored_type(variable), upper_keys(variable.attrs)
                read = _Windows(url, kind, step, str(name), (y, x), flipped, dtype)
                scaling = float(tags.get("SCALE_FACTOR", 1)), float(tags.get("ADD_OFFSET", 0))
                nodata, unit = next(iter(_fill(variable)), None), str(tags.get("UNITS", ""))
                band = StoredBand(url, 1, grid, dtype, read, nodata, str(name), {}, scaling, unit)
                bands.append(replace(band, is_alone=False))
    return bands


def dataset_contents(url: str, kind: str) -> tuple[list[str], list[str]]:
    """List the file's variables, and its times in ISO 8601."""
    with open_stored(url, kind) as dataset:
        return list(map(str, dataset.data_vars)), _times(dataset)


@contextlib.contextmanager
def open_stored(url: str, kind: str, step: int | None = None) -> Iterator[xr.Dataset]:
    """Open a file without decoding it, at the time `step` if that is given.

    A damaged file raises InputError, here or in a later read.
    """
    how: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "cache": False}
    dataset = None
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "zarr":
                fs, path = urls.filesystem(url)
                store = url if urls.is_local(url) else fs.get_mapper(path)
                dataset = xr.open_dataset(store, engine="zarr", **how)
            else:
                with (local := local_copy(url)).open("rb") as file:
                    engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
                if engine == "h5netcdf":
                    _check_axes(local, local.stat().st_mtime_ns, shown(url))
                dataset = xr.open_dataset(local, engine=engine, **how)
        with dataset:
            yield dataset if step is None or "time" not in dataset.dims else dataset.isel(time=step)
    except Exception as error:
        # Opening needs little memory, unless a damaged header states a huge size.
        lacks_memory = isinstance(error, MemoryError) and dataset is not None
        if isinstance(error, InputError) or lacks_memory or urls.is_transient(error):
            raise
        form = "Zarr group with named dimensions" if kind == "zarr" else "netCDF file"
        raise InputError(
            f"{shown(url)} is truncated or damaged, or is not a {form} ({error!s:.120}); get the "
            "file again"
        ) from None


@lru_cache(maxsize=256)
def _check_axes(path: Path, stamp: int, name: str) -> None:
    """Refuse too long an axis, which xarray would read on opening. A small file can state one."""
    import h5py

    with h5py.File(path, "r") as file:
        for key, array in file.items():
            if isinstance(array, h5py.Dataset) and array.is_scale and array.size > MAX_AXIS:
                raise InputError(
                    f"{name} is over the limit of {MAX_AXIS:,} values along {key}; cut it to the "
                    "area and the times that are needed"
                )


def _axes(dataset: xr.Dataset, url: str) -> tuple[str, str]:
    largest = max(dataset.data_vars.values(), key=lambda variable: variable.size, default=None)
    if largest is None or largest.ndim < 2:
        raise InputError(f"{shown(url)} has no variable of two or more dimensions")
    dims = list(map(str, largest.dims))

    def axis(pattern: re.Pattern[str], letter: str) -> str | None:
        marked = (d for d in dims if pattern.fullmatch(d) or dataset[d].attrs.get("axis") == letter)
        return next(marked, None)

    y, x = axis(_Y, "Y"), axis(_X, "X")
    return (y, x) if y and x else (dims[-2], dims[-1])


def _image_variables(dataset: xr.Dataset, y: str, x: str, url: str) -> list[xr.DataArray]:
    """Choose the variables that are bands: not flags or positions, and only cubes if any."""
    variables = [
        variable
        for name, variable in dataset.data_vars.items()
        if {y, x} <= {*variable.dims}
        and variable.dtype.kind in "iuf"
        and not _NOT_A_BAND.fullmatch(str(name))
        and not {"flag_meanings", "flag_values", "flag_masks"} & {*variable.attrs}
    ]
    for variable in variables:
        others = {str(d): n for d, n in variable.sizes.items() if d not in (y, x) and n > 1}
        if len(others) > 1 or any(re.search("time|date", dim, re.I) for dim in others):
            sizes = ", ".join(f"{size} along {dim}" for dim, size in others.items())
            raise InputError(
                f"{shown(url)}: {variable.name} has {sizes}, and a scene has one time and one "
                "dimension of bands; save each time as a file of its own"
            )
    pixels = dataset.sizes[y] * dataset.sizes[x]
    if not pixels:
        raise InputError(f"{shown(url)} has no pixels")
    variables = [variable for variable in variables if variable.size > pixels] or variables
    check_band_count(sum(variable.size // pixels for variable in variables), url)
    return variables


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(6), name)


def _stored_type(variable: xr.DataArray) -> str:
    """Give a variable's type. Classic netCDF has no unsigned types, and marks them instead."""
    name = variable.dtype.name
    unsigned = str(variable.attrs.get("_Unsigned")).lower() == "true" and name.startswith("int")
    check_type(name, str(variable.name))
    return "u" + name if unsigned else "float32" if name == "float16" else name


def _fill(variable: xr.DataArray) -> tuple[float, ...]:
    tags = upper_keys(variable.attrs)
    values = (
        value for key in ("_FILLVALUE", "MISSING_VALUE") for value in np.ravel(tags.get(key, ()))
    )
    stated = np.array(
        [value for value in values if isinstance(value, np.number) and np.isfinite(value)]
    )
    return tuple(
        dict.fromkeys(stated.astype(variable.dtype).astype(_stored_type(variable)).tolist())
    )


def _channels(variable: xr.DataArray, y: str, x: str) -> tuple[Channel, ...]:
    tags = upper_keys(variable.attrs)
    fill = _fill(variable)
    dim = next((d for d, size in variable.sizes.items() if d not in (y, x) and size > 1), None)
    channels = []
    for at in range(variable.sizes[dim] if dim else 1):
        own, label = {"STANDARD_NAME": variable.name, **tags}, str(variable.name)
        if dim:
            own |= _band_tags(variable, str(dim), at)
            label = own.get(str(dim).upper(), "")
            label = label if isinstance(label, str) and label else f"b{at + 1}"
            if np.size(names := tags.get("LONG_NAME", ())) == variable.sizes[dim]:
                label = str(names[at])
                del own["LONG_NAME"]
        scale, offset = float(own.get("SCALE_FACTOR", 1)), float(own.get("ADD_OFFSET", 0))
        channels.append(stated_channel(label, own, scale, offset, fill))
    return tuple(channels)


def _band_tags(variable: xr.DataArray, dim: str, at: int) -> dict[str, Any]:
    tags = {}
    for name, coord in variable.coords.items():
        if coord.dims == (dim,):
            key, value = str(name).upper(), coord.values[at : at + 1].tolist()[0]
            key = _PER_BAND.get(key, key)
            tags[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
            if key == "WAVELENGTH":
                tags["WAVELENGTH_UNITS"] = coord.attrs.get("units", "")
    return tags


def _grid(
    dataset: xr.Dataset, variable: xr.DataArray, axes: tuple[str, str], url: str, notes: list[str]
) -> tuple[GeoBox, bool]:
    """Make the grid with north up, and tell whether the file's rows run the other way."""
    y, x = axes
    shape = dataset.sizes[y], dataset.sizes[x]
    names = (str(variable.attrs.get("grid_mapping")), "spatial_ref", "crs")
    mapping = next((dataset[name].attrs for name in names if name in dataset.variables), {})
    crs = _crs(mapping, variable.attrs.get("crs") or dataset.attrs.get("crs"), url)
    stated = None
    if "GeoTransform" in mapping:
        stated = Affine.from_gdal(*map(float, str(mapping["GeoTransform"]).split()))
    if stated and (is_rotated(stated) or not {y, x} <= {*dataset.coords}):
        return make_grid(shape, stated, crs), False
    if not {y, x} <= {*dataset.coords}:
        return make_grid(shape), False
    factor = _to_crs_units(str(dataset[x].attrs.get("units")), crs)
    left, width = _axis(dataset[x], factor, (stated.c, stated.a) if stated else None, url)
    top, height = _axis(dataset[y], factor, (stated.f, stated.e) if stated else None, url)
    if crs is None and (y[:3].lower() == "lat" or "degree" in str(dataset[y].attrs.get("units"))):
        crs = pyproj.CRS("EPSG:4326")
        notes.append("The file states no datum, so its degrees were taken to be of WGS 84.")
    if crs is None and (width, height) == (1, 1):
        return make_grid(shape), False
    if height > 0:
        flipped = Affine(width, 0, left, 0, -height, top + height * shape[0])
        return make_grid(shape, flipped, crs), True
    return make_grid(shape, Affine(width, 0, left, 0, height, top), crs), False


def _crs(mapping: dict[str, Any], stated: Any, url: str) -> pyproj.CRS | None:
    try:
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & {*mapping}:
            return pyproj.CRS.from_cf(mapping)
        return pyproj.CRS.from_user_input(stated) if stated else None
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"{shown(url)} has a CRS that is not known ({error!s:.120})") from None


def _to_crs_units(unit: str, crs: pyproj.CRS | None) -> float:
    """Give the factor from an axis's unit, which may be km or radians, to the CRS's unit."""
    in_km = re.fullmatch("km|kilomet(er|re)s?", unit)
    if crs is None or not crs.is_projected:
        return 1000 if in_km else 1
    own: float = crs.axis_info[0].unit_conversion_factor
    if in_km:
        return 1000 / own
    if unit.startswith("rad"):
        return float(crs.to_cf().get("perspective_point_height", own)) / own
    return 1


def _axis(
    coord: xr.DataArray, factor: float, stated: tuple[float, float] | None, url: str
) -> tuple[float, float]:
    """Find an axis's first edge and step. The `stated` ones are kept if they fit the centres."""
    centres = coord.values.astype(float) * coord.attrs.get("scale_factor", 1)
    centres += coord.attrs.get("add_offset", 0)
    centres *= factor
    middles = np.arange(centres.size) + 0.5
    step = (centres[-1] - centres[0]) / (centres.size - 1) if centres.size > 1 else 1.0
    rounding = 2 * float(np.spacing(np.abs(coord.values).max())) if coord.dtype.kind == "f" else 0
    for (edge, size), slack in (
        (stated or (np.nan, 0), 1e-6),
        ((centres[0] - step / 2, step), 0.01),
    ):
        miss = np.abs(edge + size * middles - centres).max()
        if size and miss <= slack * abs(size) + rounding * factor:
            return float(edge), float(size)
    raise InputError(f"{shown(url)}: {coord.name} is not evenly spaced; resample it to a grid")


def _times(dataset: xr.Dataset) -> list[str]:
    """List the times, or none if any cannot be read. Midnight sharp is taken for a date alone."""
    if "time" not in dataset.variables:
        return []
    time = dataset["time"].variable.copy()
    # AppEEARS calls its calendar Julian, and means the usual one.
    if time.attrs.get("calendar") == "julian":
        del time.attrs["calendar"]
    try:
        times = xr.decode_cf(xr.Dataset({"t": time}))["t"].values.ravel()
    except (ValueError, OverflowError):
        return []
    if times.dtype.kind != "M" or np.isnat(times).any():
        return []
    texts = np.datetime_as_string(times, "us")
    return [stated_time(str(text).removesuffix("T00:00:00.000000")) for text in texts]


@dataclass(frozen=True)
class _Windows:
    url: str
    kind: str
    step: int | None
    variable: str
    axes: tuple[str, str]
    flipped: bool
    dtype: str

    def __call__(self, window: Window) -> np.ndarray:
        (rows, columns), (y, x) = window, self.axes
        with open_stored(self.url, self.kind, self.step) as dataset:
            if self.flipped:
                rows = slice(dataset.sizes[y] - rows.stop, dataset.sizes[y] - rows.start)
            part = dataset[self.variable].variable.isel({y: rows, x: columns}).load()
            values = part.transpose(..., y, x).values.astype(self.dtype)
        values = values.reshape(-1, *values.shape[-2:])
        return values[:, ::-1] if self.flipped else values
