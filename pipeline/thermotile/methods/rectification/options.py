"""Options of the step `rectify`."""

from typing import Annotated, ClassVar, Literal

from pydantic import PositiveFloat

from thermotile.options.declare import Options, StepOptions, option
from thermotile.options.groups import ANY_CRS, WarpOptions
from thermotile.options.values import Crs, HeightUnit, Listed


class _PointOptions(Options):
    section: ClassVar[str] = "By control points"

    gcps: str | None = option(
        None,
        "Control points as CSV (column, row, x, y), QGIS .points or ENVI .pts. {id} in the name "
        "stands for the scene's id. By default the scene's own points are used.",
        file=True,
    )
    gcps_crs: Crs = option(
        None,
        "Coordinate system of the points. By default it is the file's, or else the result's.",
        form="CRS",
        accepts=ANY_CRS,
    )
    sheet: Annotated[tuple[float, ...] | None, Listed] = option(
        None,
        "Coefficients of the polynomial that takes points from a map sheet to their CRS.",
        form="A0,...,B5",
        min_length=12,
        max_length=12,
    )
    drop_blunders: bool = option(False, "Leave suspected blunders out of the fit.")
    reference: str | None = option(
        None, "Image to register to. Without control points, tie points are found.", file=True
    )
    match_band: str | int | None = option(
        None, "Band of the scene in which to find tie points.", form="BAND"
    )
    reference_band: str | int | None = option(
        None, "Band of the reference in which to find tie points.", form="BAND"
    )


class _OrbitOptions(Options):
    section: ClassVar[str] = "By the systematic model"

    centre: Annotated[tuple[float, float] | None, Listed] = option(
        None, "Scene centre, as longitude,latitude.", unit="degrees", form="LON,LAT"
    )
    pixel_size: Annotated[tuple[PositiveFloat, ...] | None, Listed] = option(
        None,
        "Pixel size at nadir, across the track and along it. For a satellite, give the nominal "
        "size: the effect of the Earth's rotation is added.",
        unit="m",
        form="ACROSS[,ALONG]",
        min_length=1,
        max_length=2,
    )
    altitude: PositiveFloat | None = option(
        None, "Height of the sensor above the ground.", unit="m"
    )
    inclination: float | None = option(
        None, "Inclination of a satellite's orbit, such as 99.", unit="degrees", gt=0, lt=180
    )
    heading: float | None = option(
        None, "Heading of an aircraft, clockwise from north.", unit="degrees"
    )
    ascending: bool = option(False, "State that the satellite flew north.")
    panoramic: bool = option(False, "State that the columns are equal steps of scan angle.")


class _CameraOptions(Options):
    section: ClassVar[str] = "By the scene's RPCs"

    dem: str | None = option(None, "Raster of heights, in any CRS and resolution.", file=True)
    dem_unit: HeightUnit | None = option(
        None, "Unit of the heights. By default it is the file's, or else metres."
    )
    elevation: float | None = option(None, "Height of level ground, in place of a DEM.", unit="m")
    geoid: float | None = option(
        None, "Height of the DEM's zero above the WGS 84 ellipsoid.", unit="m", ge=-120, le=120
    )


class RectifyOptions(_PointOptions, _OrbitOptions, _CameraOptions, WarpOptions, StepOptions):
    """Put a scene on a map: by control points, another image, an orbit, or RPCs and a DEM."""

    name: ClassVar[str] = "rectify"
    section: ClassVar[str] = "Rectification"

    model: Literal["auto", "poly1", "poly2", "poly3", "tin", "tps", "systematic", "rpc"] = option(
        "auto",
        "Geometric model. For control points, auto takes the one with the lowest leave-one-out "
        "error.",
    )
