"""The recipe steps as functions.

Do not edit: `make generate` writes this file from the declared options.
"""

from collections.abc import Iterable
from typing import Literal

from numpy.typing import ArrayLike
from pyproj import CRS

from thermotile.api.keywords import changed, public
from thermotile.files.outputs import Path
from thermotile.methods.unmixing.function import Cube
from thermotile.methods.unmixing.function import unmix as _unmix
from thermotile.scene import Scene
from thermotile.steps.calling import call_combining_step, call_step

__all__ = [
    "aerosol",
    "atmosphere",
    "calibrate",
    "desmile",
    "destripe",
    "emissivity",
    "grid",
    "lst",
    "mask",
    "mosaic",
    "rectify",
    "repair",
    "sharpen",
    "sharpen_lst",
    "sst",
    "terrain",
    "unmix",
]


@public
def unmix(
    cube: Cube,
    endmembers: Path | ArrayLike = "auto",
    solver: Literal["lad", "fcls", "mesma"] = "lad",
    *,
    shade: Literal["normalise", "keep"] | None = None,
    seed: int = 0,
    mesma_classes: int | None = None,
    mesma_gain: float = 0.007,
    optional: bool = False,
) -> Cube:
    """Estimate each pixel's land-cover fractions.

    The fractions are the exact optimum among those that are not negative and sum to one. A pixel
    with NaN in a band gets NaN.

    Parameters
    ----------
    cube
        A scene, or a (band, ...) numpy, dask or xarray array. An array takes no option but
        `solver`, which is lad or fcls.
    endmembers
        Spectra as an (endmember, band) array. A scene also takes auto, which finds them in the
        scene; reference, for fixed spectra; or a CSV file or a spectral library.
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
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    Cube
        For a scene, the scene with the layers `fractions` and `residual`, and `shade` if that is
        taken out. For an array, the (endmember, ...) fractions as the same kind of array.
    """
    return _unmix(**changed(unmix, locals()))


@public
def calibrate(
    scene: Scene,
    to: Literal["auto", "radiance", "reflectance", "brightness-temperature"] | None = "auto",
    *,
    optional: bool = False,
) -> Scene:
    """Convert the image to radiance, reflectance or brightness temperature.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    to
        Quantity to convert to. auto gives reflectance in the reflective bands, and brightness
        temperature in the thermal bands. Default: auto.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("calibrate", **changed(calibrate, locals()))


@public
def repair(
    scene: Scene,
    *,
    faults: Iterable[Literal["dropped", "shifted", "spikes"]] | str = (
        "dropped",
        "shifted",
        "spikes",
    ),
    line_fill: Literal["average", "copy"] = "average",
    max_shift: int = 64,
    spike_threshold: float = 4,
    optional: bool = False,
) -> Scene:
    """Repair dropped lines, shifted lines and spikes.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    faults
        Kinds of fault to repair. Default: dropped,shifted,spikes.
    line_fill
        Fill a dropped line with the average of its neighbours, or with a copy of one. Default:
        average.
    max_shift
        Longest shift of a line to look for. Unit: pixels. Default: 64.
    spike_threshold
        Threshold for spikes. A lower one finds weaker spikes. Default: 4.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("repair", **changed(repair, locals()))


@public
def destripe(
    scene: Scene,
    method: Literal["moments", "histogram", "fourier"] | None = "moments",
    *,
    period: int | Literal["each"] | None = None,
    axis: Literal["rows", "columns"] | None = None,
    optional: bool = False,
) -> Scene:
    """Remove the stripes of a scanner or a pushbroom.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    method
        Method of removing stripes. Default: moments.
    period
        Number of lines after which the detectors repeat, or each if every line has its own
        detector. By default it is found in the image.
    axis
        Whether the stripes are rows or columns. By default it is found in the image.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("destripe", **changed(destripe, locals()))


@public
def desmile(
    scene: Scene,
    method: Literal["resample", "tlsc"] | None = "resample",
    *,
    column: int | Literal["auto", "shared"] | None = None,
    index: float | None = None,
    shifts: Path | None = None,
    edge_columns: int = 0,
    sensor_geometry: bool = False,
    optional: bool = False,
) -> Scene:
    """Correct the spectral smile of a pushbroom cube, in radiance and sensor geometry.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    method
        resample moves each column's spectra to common wavelengths. tlsc is trend line smile
        correction. Default: resample.
    column
        Column to leave unchanged, counted from 0. auto is the minimum smile column, and shared is
        one such column for all inputs. By default tlsc takes auto, and resample takes the nominal
        wavelengths.
    index
        Leave unchanged the column whose modelled smile index is nearest this value.
    shifts
        Measured shifts or wavelengths of each column, as CSV, .npy or .npz.
    edge_columns
        Number of columns on each side to leave out of the fits. Default: 0.
    sensor_geometry
        State that the cube was never resampled, although it has a CRS.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("desmile", **changed(desmile, locals()))


@public
def atmosphere(
    scene: Scene,
    method: Literal["dark-object", "regression", "empirical-line", "rayleigh", "6s"]
    | None = "dark-object",
    *,
    dark_percentile: float = 0.1,
    dark_reflectance: float = 0.01,
    dark_target: Path | None = None,
    targets: Path | None = None,
    aod: float | None = None,
    aerosol: Literal["continental", "maritime", "urban", "desert", "biomass"] = "continental",
    profile: Literal[
        "tropical",
        "midlatitude-summer",
        "midlatitude-winter",
        "subarctic-summer",
        "subarctic-winter",
        "us-standard",
    ]
    | None = None,
    water_vapour: float | str | None = None,
    elevation: float | None = None,
    altitude: float | None = None,
    optional: bool = False,
) -> Scene:
    """Correct the reflective bands for the atmosphere, which gives surface reflectance.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    method
        Method of atmospheric correction. Default: dark-object.
    dark_percentile
        Percentile of each band that is taken as its dark object. Unit: %. Default: 0.1.
    dark_reflectance
        True reflectance of the dark object. Default: 0.01.
    dark_target
        Polygons of a dark object, such as deep water, in place of the percentile.
    targets
        Table of field targets, for the empirical line.
    aod
        Aerosol optical depth at 550 nm, for 6S. By default it is estimated from the scene.
    aerosol
        Aerosol model, for 6S. Default: continental.
    profile
        Standard atmosphere, for 6S. By default it is chosen by latitude and month.
    water_vapour
        Column water vapour, for 6S. By default it is that of the profile. Unit: cm.
    elevation
        Height of the ground. By default it is sea level. Unit: m.
    altitude
        Height of an aircraft above the ground. Unit: m.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("atmosphere", **changed(atmosphere, locals()))


@public
def terrain(
    scene: Scene,
    method: Literal["cosine", "c", "minnaert"] | None = "c",
    *,
    dem: Path,
    dem_unit: Literal["m", "ft"] | None = None,
    optional: bool = False,
) -> Scene:
    """Correct slopes to the brightness that they would have as flat ground.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    method
        Method of terrain correction. Default: c.
    dem
        Raster of heights, in any CRS and resolution.
    dem_unit
        Unit of the heights. By default it is the file's, or else metres.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("terrain", **changed(terrain, locals()))


@public
def rectify(
    scene: Scene,
    model: Literal["auto", "poly1", "poly2", "poly3", "tin", "tps", "systematic", "rpc"]
    | None = "auto",
    *,
    gcps: Path | None = None,
    gcps_crs: str | int | CRS | None = None,
    sheet: Iterable[float] | float | str | None = None,
    drop_blunders: bool = False,
    reference: Path | None = None,
    match_band: str | int | None = None,
    reference_band: str | int | None = None,
    centre: Iterable[float] | str | None = None,
    pixel_size: Iterable[float] | float | str | None = None,
    altitude: float | None = None,
    inclination: float | None = None,
    heading: float | None = None,
    ascending: bool = False,
    panoramic: bool = False,
    dem: Path | None = None,
    dem_unit: Literal["m", "ft"] | None = None,
    elevation: float | None = None,
    geoid: float | None = None,
    resampling: Literal["nearest", "bilinear", "cubic", "average"] = "nearest",
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    optional: bool = False,
) -> Scene:
    """Put a scene on a map: by control points, another image, an orbit, or RPCs and a DEM.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    model
        Geometric model. For control points, auto takes the one with the lowest leave-one-out error.
        Default: auto.
    gcps
        Control points as CSV (column, row, x, y), QGIS .points or ENVI .pts. {id} in the name
        stands for the scene's id. By default the scene's own points are used.
    gcps_crs
        Coordinate system of the points. By default it is the file's, or else the result's.
    sheet
        Coefficients of the polynomial that takes points from a map sheet to their CRS.
    drop_blunders
        Leave suspected blunders out of the fit.
    reference
        Image to register to. Without control points, tie points are found.
    match_band
        Band of the scene in which to find tie points.
    reference_band
        Band of the reference in which to find tie points.
    centre
        Scene centre, as longitude,latitude. Unit: degrees.
    pixel_size
        Pixel size at nadir, across the track and along it. For a satellite, give the nominal size:
        the effect of the Earth's rotation is added. Unit: m.
    altitude
        Height of the sensor above the ground. Unit: m.
    inclination
        Inclination of a satellite's orbit, such as 99. Unit: degrees.
    heading
        Heading of an aircraft, clockwise from north. Unit: degrees.
    ascending
        State that the satellite flew north.
    panoramic
        State that the columns are equal steps of scan angle.
    dem
        Raster of heights, in any CRS and resolution.
    dem_unit
        Unit of the heights. By default it is the file's, or else metres.
    elevation
        Height of level ground, in place of a DEM. Unit: m.
    geoid
        Height of the DEM's zero above the WGS 84 ellipsoid. Unit: m.
    resampling
        How pixels are resampled. Only nearest keeps their values. Default: nearest.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("rectify", **changed(rectify, locals()))


@public
def mosaic(
    scenes: Iterable[Scene],
    *,
    overlap: Literal["first", "mean", "feather"] = "first",
    feather: int = 64,
    resampling: Literal["nearest", "bilinear", "cubic", "average"] = "nearest",
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    optional: bool = False,
) -> Scene:
    """Join scenes on one grid. Where they overlap, clear pixels are preferred to flagged ones.

    Parameters
    ----------
    scenes
        The scenes to join.
    overlap
        Where scenes overlap, take the first, their mean, or a gradual blend. Default: first.
    feather
        Width of the gradual blend. Unit: pixels. Default: 64.
    resampling
        How pixels are resampled. Only nearest keeps their values. Default: nearest.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_combining_step("mosaic", **changed(mosaic, locals()))


@public
def sharpen(
    scene: Scene,
    method: Literal["adaptive", "brovey", "rgbi"] | None = "adaptive",
    *,
    pan: Path | None = None,
    fuse: Iterable[str | int] | int | str | None = None,
    optional: bool = False,
) -> Scene:
    """Pan-sharpen: bring the bands to the resolution of a panchromatic band.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    method
        adaptive keeps the radiometry. brovey and rgbi are for display. Default: adaptive.
    pan
        Panchromatic image, of any sensor. By default it is the product's own.
    fuse
        Bands to sharpen. By default all reflective bands, or red, green and blue for rgbi.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("sharpen", **changed(sharpen, locals()))


@public
def mask(
    scene: Scene,
    *,
    cloud_mask: Path = "auto",
    cloud_confidence: Literal["auto", "medium", "high"] = "auto",
    water_mask: Path = "auto",
    cloud_buffer: int = 0,
    optional: bool = False,
) -> Scene:
    """Flag cloud, cloud shadow, snow and water in the layer `qa`, and add `cloud_distance`.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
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
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("mask", **changed(mask, locals()))


@public
def emissivity(
    scene: Scene,
    method: float | Path | None = "auto",
    *,
    classes: Path | None = None,
    class_table: Path | None = None,
    profiles: Path | None = None,
    water_vapour: float | Path = "auto",
    water_vapour_error: float | None = None,
    air_temperature: float | Path | None = None,
    air_temperature_error: float | None = None,
    dem: float | Path | None = None,
    dem_unit: Literal["m", "ft"] | None = None,
    transmittance: Iterable[float] | float | str | None = None,
    upwelling: Iterable[float] | float | str | None = None,
    downwelling: Iterable[float] | float | str | None = None,
    optional: bool = False,
) -> Scene:
    """Estimate emissivity in each thermal band, as the layer `emissivity`.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step. These steps are run first if they have not
        been: mask.
    method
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
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("emissivity", **changed(emissivity, locals()))


@public
def lst(
    scene: Scene,
    method: Literal["auto", "single-channel", "rte", "split-window", "mono-window", "product"]
    | None = "auto",
    *,
    coefficients: Path | None = None,
    profiles: Path | None = None,
    water_vapour: float | Path = "auto",
    water_vapour_error: float | None = None,
    air_temperature: float | Path | None = None,
    air_temperature_error: float | None = None,
    dem: float | Path | None = None,
    dem_unit: Literal["m", "ft"] | None = None,
    transmittance: Iterable[float] | float | str | None = None,
    upwelling: Iterable[float] | float | str | None = None,
    downwelling: Iterable[float] | float | str | None = None,
    optional: bool = False,
) -> Scene:
    """Estimate land surface temperature, as the layers `lst` and `lst_uncertainty`, in kelvin.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step. These steps are run first if they have not
        been: mask, emissivity.
    method
        Method of retrieval. rte inverts the radiative transfer equation, with the atmosphere that
        is given or else a modelled one. auto takes rte if the atmosphere is given. If not, it
        weighs rte against the split window, or with one band and no weather data against the mono-
        window, by their expected errors. product takes the producer's own temperature, as auto does
        where there is no radiance. Default: auto.
    coefficients
        Use the LST coefficients of this sensor or sensor file. For the split window, published
        takes the sensor's published row, and fitted fits one to its bands.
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
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("lst", **changed(lst, locals()))


@public
def sharpen_lst(
    scene: Scene,
    method: Literal["fractions", "ndvi"] | None = "fractions",
    *,
    thermal_resolution: float | None = None,
    optional: bool = False,
) -> Scene:
    """Model LST at the resolution of the reflective bands, as the layer `lst_sharpened`.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step. These steps are run first if they have not
        been: mask, unmix, emissivity, lst.
    method
        What LST is predicted from. Default: fractions.
    thermal_resolution
        True resolution of the thermal band. By default it is the sensor's. Unit: m.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("sharpen_lst", **changed(sharpen_lst, locals()))


@public
def sst(scene: Scene, *, coefficients: Path | None = None, optional: bool = False) -> Scene:
    """Estimate sea surface temperature by MCSST, as the layer `sst`, in kelvin.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step. These steps are run first if they have not
        been: mask.
    coefficients
        Use the MCSST coefficients of this sensor or sensor file.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("sst", **changed(sst, locals()))


@public
def aerosol(scene: Scene, *, glint_angle: float = 40, optional: bool = False) -> Scene:
    """Estimate aerosol optical depth at 550 nm over clear sea, as the layer `aerosol`.

    Each band gives its own depth, from a table of 6S. They agree where the aerosol is maritime.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step. These steps are run first if they have not
        been: mask.
    glint_angle
        Mask sun glint: pixels within this angle of the sun's reflection on the sea. Unit: degrees.
        Default: 40.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("aerosol", **changed(aerosol, locals()))


@public
def grid(
    scene: Scene,
    *,
    crs: str | int | CRS | None = None,
    resolution: float | None = None,
    optional: bool = False,
) -> Scene:
    """Put a swath on a map. A scene that is on a map moves only if an option asks for it.

    Parameters
    ----------
    scene
        A scene from `open_scene`, or from another step.
    crs
        Coordinate system of the result. By default it is that of most scenes, or of the control
        points. A swath gets longitude and latitude, or polar stereographic near a pole.
    resolution
        Pixel size, in the units of the CRS. By default it is the input's.
    optional
        Skip the step, with a warning, where the scene lacks what it needs.

    Returns
    -------
    xarray.Dataset
        A new lazy scene. Statistics that the step needs are computed at the call. Each assumption
        is an `AssumptionWarning`.
    """
    return call_step("grid", **changed(grid, locals()))
