"""The commands as functions.

Do not edit: `make generate` writes this file from the declared options.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any, Literal

import xarray as xr
from distributed import Client
from pandas import DataFrame
from pyproj import CRS
from pystac import Item, ItemCollection

from thermotile.analysis.composite.run import composite as _composite
from thermotile.analysis.cube import open_catalog as _open_catalog
from thermotile.analysis.item_cube import open_items as _open_items
from thermotile.analysis.search import search as _search
from thermotile.analysis.validation.run import validate as _validate
from thermotile.analysis.zonal.run import zonal as _zonal
from thermotile.api.keywords import changed, public
from thermotile.files.outputs import Path
from thermotile.runner.open_scene import open_scene as _open_scene
from thermotile.runner.recipe import RecipeLike
from thermotile.runner.run import run as _run
from thermotile.runner.summary import RunSummary
from thermotile.scene import Scene

__all__ = [
    "composite",
    "open_catalog",
    "open_items",
    "open_scene",
    "run",
    "search",
    "validate",
    "zonal",
]


@public
def run(
    inputs: Path | Iterable[Path],
    out: Path,
    recipe: RecipeLike = None,
    *,
    cloud_mask: Path | None = None,
    cloud_confidence: Literal["auto", "medium", "high"] | None = None,
    water_mask: Path | None = None,
    cloud_buffer: int | None = None,
    endmembers: Path | None = None,
    solver: Literal["lad", "fcls", "mesma"] | None = None,
    shade: Literal["normalise", "keep"] | None = None,
    seed: int | None = None,
    mesma_classes: int | None = None,
    mesma_gain: float | None = None,
    emissivity: float | Path | None = None,
    classes: Path | None = None,
    class_table: Path | None = None,
    profiles: Path | None = None,
    water_vapour: float | Path | None = None,
    water_vapour_error: float | None = None,
    air_temperature: float | Path | None = None,
    air_temperature_error: float | None = None,
    dem: float | Path | None = None,
    dem_unit: Literal["m", "ft"] | None = None,
    transmittance: Iterable[float] | float | str | None = None,
    upwelling: Iterable[float] | float | str | None = None,
    downwelling: Iterable[float] | float | str | None = None,
    lst: Literal["auto", "single-channel", "rte", "split-window", "mono-window", "product"]
    | None = None,
    coefficients: Path | None = None,
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    sharpen_from: Literal["fractions", "ndvi"] | None = None,
    thermal_resolution: float | None = None,
    sharpen_lst: bool = False,
    sensor: Path | None = None,
    bands: Iterable[str] | str | None = None,
    wavelengths: Iterable[float] | float | str | None = None,
    fwhm: Iterable[float] | float | str | None = None,
    quantity: Iterable[
        Literal[
            "dn",
            "radiance",
            "reflectance",
            "toa_reflectance",
            "surface_reflectance",
            "brightness_temperature",
            "surface_temperature",
        ]
    ]
    | str
    | None = None,
    scale: Iterable[float] | float | str | None = None,
    offset: Iterable[float] | float | str | None = None,
    nodata: float | None = None,
    acquired: str | date | None = None,
    sun_elevation: float | None = None,
    sun_azimuth: float | None = None,
    source_crs: str | int | CRS | None = None,
    gains: Mapping[str, Any] | str | None = None,
    recalibrate: Mapping[str, Any] | str | None = None,
    collection: Iterable[str] | str = (),
    datetime: str | None = None,
    months: Iterable[int] | int | str | None = None,
    max_cloud: float | None = None,
    sign: str | Callable[[str], str] | None = None,
    input_endpoint: str | None = None,
    input_profile: str | None = None,
    unsigned: bool = False,
    requester_pays: bool = False,
    bbox: Iterable[float] | str | None = None,
    aoi: Path | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    in_flight: int | None = None,
    assets: Iterable[str] | str | None = None,
    envi: bool = False,
    keep_tiles: bool = False,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    worker_wait: float = 900,
    tile: int | None = None,
    units: Literal["celsius", "kelvin", "fahrenheit"] = "kelvin",
    **step_options: Any,
) -> RunSummary:
    """Process scenes into a catalog, and skip those that it already has.

    Parameters
    ----------
    inputs
        Paths or URLs of products, their files or archives, folders of them, or STAC. Or
        the name of an archive: planetary-computer, earth-search, usgs, cmr-aster or cmr-ecostress.
    out
        Path or URL of the catalog to write or add to.
    recipe
        A TOML file of steps, or a list of `{"step": name, **options}`. By default the main job is
        run. The options of steps that are given here override the recipe's.
    cloud_mask
        Source of the masks of cloud and its shadow. auto takes the product's QA band and adds what
        that lacks; with no QA band, it runs the tests. A file has polygons of cloud, or pixels that
        are not 0 under cloud; auto decides outside it. Default: auto.
    cloud_confidence
        Lowest confidence of a QA band that counts as cloud. medium also adds pixels that are far
        too cold; high keeps the producer's cloud as it is. auto is high for a finished surface
        temperature, and else medium. Default: auto.
    water_mask
        Source of the water mask, with the same choices as for cloud. Default: auto.
    cloud_buffer
        Widen the cloud mask by this much. Unit: pixels. Default: 0.
    endmembers
        Source of the endmembers. auto finds them in each scene. shared finds one set in all the
        scenes, for a time series. reference takes fixed spectra. A file is a CSV or a spectral
        library. Default: auto.
    solver
        lad minimises the absolute residuals, and fcls the squared ones. mesma chooses among several
        spectra for each class. Default: lad.
    shade
        normalise takes shade out of the fractions, and writes it as the layer `shade`. keep is the
        published method, in which shade counts as low albedo. The default is normalise. For a file
        of endmembers it is keep, or what the file's column `shade` says.
    seed
        Has no effect: the search for endmembers uses no random numbers. Default: 0.
    mesma_classes
        Largest number of classes in a pixel, 1 to 4, for mesma. By default it is the largest that
        gives at most 100,000 models.
    mesma_gain
        Fall in RMSE for which mesma adds a class to a pixel. Unit: reflectance. Default: 0.007.
    emissivity
        Source of emissivity. auto takes the first that the scene allows of classes, unmix, ndvi,
        tes and a constant. product takes the producer's own. A number or a raster is used as it is.
        Default: auto.
    classes
        Raster of land-cover codes, for classes.
    class_table
        Table of each code's emissivity or cover, for classes.
    profiles
        Profiles of the atmosphere: ERA5 pressure levels in netCDF or GRIB, a sounding as CSV, or a
        zip or folder of them. They are the best input for the model of the atmosphere.
    water_vapour
        Column water vapour: a number; a raster; an ERA5 or MOD05 file, or a zip or folder of them;
        or scene, which estimates it from two thermal bands. auto takes the best source at hand, and
        at last a climatology. Unit: cm. Default: auto.
    water_vapour_error
        Standard error of the water vapour. By default it depends on the source. Unit: cm.
    air_temperature
        Temperature of the air near the ground: a number, a raster, or ERA5 files. By default it is
        that in the files of water vapour, or else an estimate. Unit: K.
    air_temperature_error
        Standard error of the air temperature or of the profiles. By default it depends on the
        source. Unit: K.
    dem
        Height of the ground: a raster in any CRS and resolution, ERA5's geopotential, or a number.
        By default it is that in the weather files, or else that of a coarse global map.
    dem_unit
        Unit of the heights. By default it is the file's, or else metres.
    transmittance
        Transmittance of the atmosphere, in place of the model's: one number for the main thermal
        band, or one for each thermal band in order.
    upwelling
        Path radiance, for the same bands as the transmittance. Unit: W m-2 sr-1 um-1.
    downwelling
        Sky radiance (irradiance divided by pi), for the same bands as the transmittance. Unit: W
        m-2 sr-1 um-1.
    lst
        Method of retrieval. rte inverts the radiative transfer equation, with the atmosphere that
        is given or else a modelled one. auto takes rte if the atmosphere is given. If not, it
        weighs rte against the split window, or with one band and no weather data against the mono-
        window, by their expected errors. product takes the producer's own temperature, as auto does
        where there is no radiance. Default: auto.
    coefficients
        Use the LST coefficients of this sensor or sensor file. For the split window, published
        takes the sensor's published row, and fitted fits one to its bands.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    sharpen_from
        What LST is predicted from. Default: fractions.
    thermal_resolution
        True resolution of the thermal band. By default it is the sensor's. Unit: m.
    sharpen_lst
        Also model LST at the resolution of the reflective bands.
    sensor
        Sensor of a stack, such as landsat-8, or a sensor file.
    bands
        Bands of a stack in order, by name (B4) or role (red). A dash skips one.
    wavelengths
        Band centres of a stack. Unit: um or nm.
    fwhm
        Band widths of a stack, in the unit of the wavelengths.
    quantity
        What a stack holds after scaling: one for all bands, or one for each. A surface_temperature
        is taken as the LST, and is not corrected again.
    scale
        Scale in: value = scale x stored + offset. One for all bands, or one for each.
    offset
        Offset in: value = scale x stored + offset. One for all bands, or one for each.
    nodata
        Stored value that means no data, in a stack.
    acquired
        Acquisition time, in ISO 8601.
    sun_elevation
        Elevation of the sun above the horizon. Unit: degrees.
    sun_azimuth
        Azimuth of the sun, clockwise from north. Unit: degrees.
    source_crs
        Coordinate system of the input.
    gains
        Gain settings of ASTER, such as 1=HGH,2=HGH,3N=NOR,4-9=NOR.
    recalibrate
        Replace the radiance L of an ASTER thermal band by A x L + B.
    collection
        Use only items of these collections.
    datetime
        Use only scenes of this time or interval: 2023-06-01/2023-08-31, 2023/..
    months
        Use only scenes of these months, in any year: 6,7,8.
    max_cloud
        Use only items with at most this cloud cover. Unit: %.
    sign
        Function that signs each URL when it is read, such as planetary_computer:sign.
    input_endpoint
        Address of the input's S3 service, if the output is on another: https://s3.us-
        west-2.amazonaws.com.
    input_profile
        Profile in the AWS credentials file with which to read the input.
    unsigned
        Read the input from a public bucket, with no credentials.
    requester_pays
        Read the input from S3 at your own cost.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.
    overwrite
        Redo scenes that are already finished.
    dry_run
        Only show the plan. Read no pixel and write nothing.
    in_flight
        Largest number of scenes in progress at one time.
    assets
        Write only these layers, such as lst,lst_uncertainty, and run only the steps that they need.
        qa is always written.
    envi
        Also write the image in ENVI format.
    keep_tiles
        Keep the input's Zarr tiles, as an asset.
    workers
        Number of local dask worker processes, or 0 for no cluster. By default all cores are used,
        or the current dask client.
    scheduler
        Address of a running dask cluster to use.
    worker_wait
        Fail if the running cluster has had no worker for this long. Unit: seconds. Default: 900.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.
    units
        Unit of the temperatures in tables, pages and maps. Default: kelvin.
    step_options
        Options of a recipe's other steps, such as `dem`.

    Returns
    -------
    RunSummary
        Has the lists `done`, `skipped` and `failed`. A scene that fails raises nothing.

    Raises
    ------
    UsageError
        The call or the recipe is wrong.
    """
    return _run(**changed(run, locals()))


@public
def open_scene(
    path: Path,
    *,
    sensor: Path | None = None,
    bands: Iterable[str] | str | None = None,
    wavelengths: Iterable[float] | float | str | None = None,
    fwhm: Iterable[float] | float | str | None = None,
    quantity: Iterable[
        Literal[
            "dn",
            "radiance",
            "reflectance",
            "toa_reflectance",
            "surface_reflectance",
            "brightness_temperature",
            "surface_temperature",
        ]
    ]
    | str
    | None = None,
    scale: Iterable[float] | float | str | None = None,
    offset: Iterable[float] | float | str | None = None,
    nodata: float | None = None,
    acquired: str | date | None = None,
    sun_elevation: float | None = None,
    sun_azimuth: float | None = None,
    source_crs: str | int | CRS | None = None,
    gains: Mapping[str, Any] | str | None = None,
    recalibrate: Mapping[str, Any] | str | None = None,
    collection: Iterable[str] | str = (),
    datetime: str | None = None,
    months: Iterable[int] | int | str | None = None,
    max_cloud: float | None = None,
    sign: str | Callable[[str], str] | None = None,
    input_endpoint: str | None = None,
    input_profile: str | None = None,
    unsigned: bool = False,
    requester_pays: bool = False,
    bbox: Iterable[float] | str | None = None,
    aoi: Path | None = None,
    tile: int | None = None,
) -> Scene:
    """Open one scene, in physical units and on one grid. No pixel is read yet.

    Parameters
    ----------
    path
        Path or URL of a product, of one of its files, or of a result's STAC item.
    sensor
        Sensor of a stack, such as landsat-8, or a sensor file.
    bands
        Bands of a stack in order, by name (B4) or role (red). A dash skips one.
    wavelengths
        Band centres of a stack. Unit: um or nm.
    fwhm
        Band widths of a stack, in the unit of the wavelengths.
    quantity
        What a stack holds after scaling: one for all bands, or one for each. A surface_temperature
        is taken as the LST, and is not corrected again.
    scale
        Scale in: value = scale x stored + offset. One for all bands, or one for each.
    offset
        Offset in: value = scale x stored + offset. One for all bands, or one for each.
    nodata
        Stored value that means no data, in a stack.
    acquired
        Acquisition time, in ISO 8601.
    sun_elevation
        Elevation of the sun above the horizon. Unit: degrees.
    sun_azimuth
        Azimuth of the sun, clockwise from north. Unit: degrees.
    source_crs
        Coordinate system of the input.
    gains
        Gain settings of ASTER, such as 1=HGH,2=HGH,3N=NOR,4-9=NOR.
    recalibrate
        Replace the radiance L of an ASTER thermal band by A x L + B.
    collection
        Use only items of these collections.
    datetime
        Use only scenes of this time or interval: 2023-06-01/2023-08-31, 2023/..
    months
        Use only scenes of these months, in any year: 6,7,8.
    max_cloud
        Use only items with at most this cloud cover. Unit: %.
    sign
        Function that signs each URL when it is read, such as planetary_computer:sign.
    input_endpoint
        Address of the input's S3 service, if the output is on another: https://s3.us-
        west-2.amazonaws.com.
    input_profile
        Profile in the AWS credentials file with which to read the input.
    unsigned
        Read the input from a public bucket, with no credentials.
    requester_pays
        Read the input from S3 at your own cost.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.

    Returns
    -------
    xarray.Dataset
        Has `image` (band, y, x) and the flags `qa` (y, x), or a result's layers.
    """
    return _open_scene(**changed(open_scene, locals()))


@public
def open_catalog(
    url: Path,
    bbox: Iterable[float] | str | None = None,
    datetime: str | None = None,
    *,
    months: Iterable[int] | int | str | None = None,
    time_of_day: Literal["day", "night"] | None = None,
    filter: str | Mapping[str, Any] | None = None,
    layers: Iterable[str] | str | None = None,
    exclude: Iterable[str] | str = (),
    min_cloud_distance: float | None = None,
    max_uncertainty: float | None = None,
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    tile: int | None = None,
    aoi: Path | None = None,
) -> xr.Dataset:
    """Open a catalog's results as one lazy cube, in physical units.

    Each step in time is one overpass, with its scenes joined. Pixels that are flagged as fill,
    saturated, cloud or shadow are NaN.

    Parameters
    ----------
    url
        Path or URL of a catalog that earlier runs wrote.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    datetime
        Use only this time or interval: 2023-06-01/2023-08-31, 2023-06/.., 2023.
    months
        Use only these months, in any year: 6,7,8.
    time_of_day
        Use only day or only night scenes.
    filter
        Use only items that pass this CQL2 filter, as text or JSON: 'eo:cloud_cover < 20'.
    layers
        Layers to use, such as lst,fractions.
    exclude
        Leave out pixels with these flags, such as water. Fill, saturation, cloud and shadow are
        always left out.
    min_cloud_distance
        Leave out pixels that are nearer than this to cloud. Unit: m.
    max_uncertainty
        Leave out pixels whose LST is more uncertain than this. Unit: K.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.

    Returns
    -------
    xarray.Dataset
        Has each layer as (time, y, x), on one grid. `attrs["caveats"]` lists any caveats.
    """
    return _open_catalog(**changed(open_catalog, locals()))


@public
def open_items(
    items: Iterable[Item | Mapping[str, Any]],
    layers: Iterable[str] | str | None = None,
    *,
    exclude: Iterable[str] | str = (),
    min_cloud_distance: float | None = None,
    max_uncertainty: float | None = None,
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    tile: int | None = None,
    bbox: Iterable[float] | str | None = None,
    aoi: Path | None = None,
) -> xr.Dataset:
    """Open STAC items of results as one lazy cube, in physical units.

    This needs no catalog, so it serves the items of a STAC API. Each item is one step in time.
    Pixels that are flagged as fill, saturated, cloud or shadow are NaN. GDAL reads the files, with
    its own settings for credentials.

    Parameters
    ----------
    items
        Items that thermotile wrote, from `search` or from pystac-client.
    layers
        Layers to use, such as lst,fractions.
    exclude
        Leave out pixels with these flags, such as water. Fill, saturation, cloud and shadow are
        always left out.
    min_cloud_distance
        Leave out pixels that are nearer than this to cloud. Unit: m.
    max_uncertainty
        Leave out pixels whose LST is more uncertain than this. Unit: K.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.

    Returns
    -------
    xarray.Dataset
        Has each layer as (time, y, x), on one grid.
    """
    return _open_items(**changed(open_items, locals()))


@public
def search(
    catalog: Path,
    bbox: Iterable[float] | str | None = None,
    datetime: str | None = None,
    *,
    limit: int | None = None,
    filter: str | Mapping[str, Any] | None = None,
    aoi: Path | None = None,
) -> ItemCollection:
    """Find a catalog's items by place, time and properties, with no server.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    datetime
        Use only this time or interval: 2023-06-01/2023-08-31, 2023-06/.., 2023.
    limit
        Give only this many of the oldest matches.
    filter
        Use only items that pass this CQL2 filter, as text or JSON: 'eo:cloud_cover < 20'.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.

    Returns
    -------
    pystac.ItemCollection
        The items that match, oldest first. Their assets have absolute addresses.
    """
    return _search(**changed(search, locals()))


@public
def composite(
    catalog: Path,
    out: Path,
    *,
    stat: str = "median",
    by: Literal["all", "year", "season", "month"] = "all",
    months: Iterable[int] | int | str | None = None,
    time_of_day: Literal["day", "night"] | None = None,
    datetime: str | None = None,
    filter: str | Mapping[str, Any] | None = None,
    layers: Iterable[str] | str | None = None,
    exclude: Iterable[str] | str = (),
    min_cloud_distance: float | None = None,
    max_uncertainty: float | None = None,
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    in_flight: int | None = None,
    assets: Iterable[str] | str | None = None,
    envi: bool = False,
    keep_tiles: bool = False,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    worker_wait: float = 900,
    tile: int | None = None,
    bbox: Iterable[float] | str | None = None,
    aoi: Path | None = None,
    units: Literal["celsius", "kelvin", "fahrenheit"] = "kelvin",
) -> RunSummary:
    """Compute each pixel's statistic over dates, with its count of observations and its trend.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    out
        Path or URL of the catalog for the composites. It gets one item for each period, with day
        and night apart.
    stat
        Statistic of each pixel over the dates. pNN is a percentile, such as p90. cycle fits the
        annual mean, amplitude, peak day and trend together. Default: median.
    by
        Make one composite for each such period. A season or month gathers all years. Default: all.
    months
        Use only these months, in any year: 6,7,8.
    time_of_day
        Use only day or only night scenes.
    datetime
        Use only this time or interval: 2023-06-01/2023-08-31, 2023-06/.., 2023.
    filter
        Use only items that pass this CQL2 filter, as text or JSON: 'eo:cloud_cover < 20'.
    layers
        Layers to use, such as lst,fractions.
    exclude
        Leave out pixels with these flags, such as water. Fill, saturation, cloud and shadow are
        always left out.
    min_cloud_distance
        Leave out pixels that are nearer than this to cloud. Unit: m.
    max_uncertainty
        Leave out pixels whose LST is more uncertain than this. Unit: K.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    overwrite
        Redo scenes that are already finished.
    dry_run
        Only show the plan. Read no pixel and write nothing.
    in_flight
        Largest number of scenes in progress at one time.
    assets
        Write only these layers, such as lst,lst_uncertainty, and run only the steps that they need.
        qa is always written.
    envi
        Also write the image in ENVI format.
    keep_tiles
        Keep the input's Zarr tiles, as an asset.
    workers
        Number of local dask worker processes, or 0 for no cluster. By default all cores are used,
        or the current dask client.
    scheduler
        Address of a running dask cluster to use.
    worker_wait
        Fail if the running cluster has had no worker for this long. Unit: seconds. Default: 900.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.
    units
        Unit of the temperatures in tables, pages and maps. Default: kelvin.

    Returns
    -------
    RunSummary
        Has the lists `done`, `skipped` and `failed`.
    """
    return _composite(**changed(composite, locals()))


@public
def zonal(
    catalog: Path,
    zones: Path,
    out: Path | None = None,
    *,
    name_field: str | None = None,
    zones_layer: str | None = None,
    rural: Path | None = None,
    ring: Iterable[float] | float | str | None = None,
    include_water: bool = False,
    min_valid: float = 0.0,
    overwrite: bool = False,
    dry_run: bool = False,
    months: Iterable[int] | int | str | None = None,
    time_of_day: Literal["day", "night"] | None = None,
    datetime: str | None = None,
    filter: str | Mapping[str, Any] | None = None,
    layers: Iterable[str] | str | None = None,
    exclude: Iterable[str] | str = (),
    min_cloud_distance: float | None = None,
    max_uncertainty: float | None = None,
    units: Literal["celsius", "kelvin", "fahrenheit"] = "kelvin",
    workers: int | None = None,
    scheduler: str | Client | None = None,
    worker_wait: float = 900,
    tile: int | None = None,
    bbox: Iterable[float] | str | None = None,
    aoi: Path | None = None,
) -> DataFrame:
    """Compute statistics of a layer by polygon and date, with heat-island intensity.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    zones
        Polygons, as GeoJSON, GeoPackage or shapefile.
    out
        If given, the tables are also written to this .csv, .parquet or .gpkg file, with a page.
    name_field
        Field that holds the zones' names. By default it is name, or a text field that tells the
        zones apart. Polygons of one name are one zone.
    zones_layer
        Layer to read, in a GeoPackage or zip that has several.
    rural
        Measure heat islands against the zone of this name, or the polygons in this file.
    ring
        Measure heat islands against the land at this distance around all the zones. Unit: m.
    include_water
        Count water in the zones too. By default only SST and aerosol are measured there.
    min_valid
        Leave out rows with a smaller share of valid pixels. Default: 0.
    overwrite
        Replace the output files.
    dry_run
        Only count the zones and dates. Read no pixel.
    months
        Use only these months, in any year: 6,7,8.
    time_of_day
        Use only day or only night scenes.
    datetime
        Use only this time or interval: 2023-06-01/2023-08-31, 2023-06/.., 2023.
    filter
        Use only items that pass this CQL2 filter, as text or JSON: 'eo:cloud_cover < 20'.
    layers
        Layers to use, such as lst,fractions.
    exclude
        Leave out pixels with these flags, such as water. Fill, saturation, cloud and shadow are
        always left out.
    min_cloud_distance
        Leave out pixels that are nearer than this to cloud. Unit: m.
    max_uncertainty
        Leave out pixels whose LST is more uncertain than this. Unit: K.
    units
        Unit of the temperatures in tables, pages and maps. Default: kelvin.
    workers
        Number of local dask worker processes, or 0 for no cluster. By default all cores are used,
        or the current dask client.
    scheduler
        Address of a running dask cluster to use.
    worker_wait
        Fail if the running cluster has had no worker for this long. Unit: seconds. Default: 900.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.

    Returns
    -------
    pandas.DataFrame
        One row for each zone, overpass and layer. `attrs["caveats"]` lists the warnings.
        `attrs["summary"]` has each zone over all dates, and `attrs["cooling"]` the cooling that
        goes with more vegetation, each as a list of rows.
    """
    return _zonal(**changed(zonal, locals()))


@public
def validate(
    estimates: Path | Iterable[Path],
    reference: Path,
    out: Path | None = None,
    *,
    layer: str | None = None,
    region: Path | None = None,
    value_column: str | None = None,
    time_zone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    location: Iterable[float] | str | None = None,
    broadband_emissivity: float | None = None,
    minutes: float = 30,
    acquired: str | date | None = None,
    source_crs: str | int | CRS | None = None,
    units: Literal["celsius", "kelvin", "fahrenheit"] = "kelvin",
    band: int | None = None,
    scale: float | None = None,
    offset: float | None = None,
    nodata: float | None = None,
    reference_units: Literal["celsius", "kelvin", "fahrenheit"] | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    worker_wait: float = 900,
    tile: int | None = None,
    bbox: Iterable[float] | str | None = None,
    aoi: Path | None = None,
) -> DataFrame:
    """Measure one estimate, or rank several, against a reference.

    Parameters
    ----------
    estimates
        Results or rasters.
    reference
        A raster, an AST_05, AST_08 or USGS Level-2 product, a table of stations, SURFRAD days,
        or an AmeriFlux or FLUXNET table.
    out
        If given, the plots are written to this .html page.
    layer
        Layer to compare, such as emissivity. By default it is lst, or what the reference holds.
    region
        Polygons for which to give the measures as well.
    value_column
        Column of the measurements, where the headings do not tell.
    time_zone
        Zone of the times, such as UTC+1 or Europe/Lisbon. By default it is the table's, or UTC.
    date_order
        Order of day, month and year in a date such as 10/06/21, where no row shows it.
    location
        Longitude and latitude of the one station in the table. Unit: degrees.
    broadband_emissivity
        Emissivity of the ground under a tower, to turn its longwave fluxes into a temperature. By
        default it is 0.97.
    minutes
        Longest time between a station's reading and the scene. Unit: minutes. Default: 30.
    acquired
        Time of an estimate that states none, in ISO 8601.
    source_crs
        Coordinate system of the points' x and y. By default it is the estimate's.
    units
        Unit of the temperatures in tables, pages and maps. Default: kelvin.
    band
        Band to use, counted from 1, of a raster with several.
    scale
        Scale in: value = scale x stored + offset.
    offset
        Offset in: value = scale x stored + offset.
    nodata
        Stored value that means no data.
    reference_units
        Unit of the reference's temperatures. By default it is the file's, or kelvin.
    workers
        Number of local dask worker processes, or 0 for no cluster. By default all cores are used,
        or the current dask client.
    scheduler
        Address of a running dask cluster to use.
    worker_wait
        Fail if the running cluster has had no worker for this long. Unit: seconds. Default: 900.
    tile
        Edge of a tile. By default it is 1024, or less for many bands. Unit: pixels.
    bbox
        Use only this box: west, south, east, north. Unit: degrees.
    aoi
        Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.

    Returns
    -------
    pandas.DataFrame
        One row for each estimate, by rising RMSE. `attrs["caveats"]` lists the warnings.
    """
    return _validate(**changed(validate, locals()))
