from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.grid_options import warp_options
from thermotile.cli.inputs import input_options
from thermotile.cli.processing import cluster_options, process, run_options

_POINTS, _ORBIT, _CAMERA = "By points", "By the systematic model", "By the scene's RPCs"


def rectify_options(
    model: Annotated[
        str | None,
        option(
            "poly1, poly2, poly3, tin, tps, systematic or rpc. Default: for points, the one with "
            "the least leave-one-out error.",
            "MODEL",
        ),
    ] = None,
    gcps: Annotated[
        str | None,
        option(
            "CSV (column, row, x, y), QGIS .points or ENVI .pts; {id} stands for the scene's id. "
            "Default: the file's own points.",
            "FILE",
            panel=_POINTS,
        ),
    ] = None,
    gcps_crs: Annotated[
        str | None, option("Default: the file's, else --crs.", "CRS", panel=_POINTS)
    ] = None,
    sheet: Annotated[
        str | None,
        option(
            "A map sheet's polynomial, from the points to their CRS.", "A0,...,B5", panel=_POINTS
        ),
    ] = None,
    drop_blunders: Annotated[
        bool, option("Fit without suspected blunders.", None, "--drop-blunders", panel=_POINTS)
    ] = False,
    reference: Annotated[
        str | None,
        option("Register to this image. With no --gcps, ties are found.", "INPUT", panel=_POINTS),
    ] = None,
    match_band: Annotated[
        str | None, option("The scene's band in which to find ties.", "BAND", panel=_POINTS)
    ] = None,
    reference_band: Annotated[
        str | None, option("The reference's band in which to find them.", "BAND", panel=_POINTS)
    ] = None,
    centre: Annotated[str | None, option("Of the scene.", "LON,LAT", panel=_ORBIT)] = None,
    pixel_size: Annotated[
        str | None, option("Metres at nadir.", "ACROSS[,ALONG]", panel=_ORBIT)
    ] = None,
    altitude: Annotated[float | None, option("Above the ground.", "METRES", panel=_ORBIT)] = None,
    inclination: Annotated[
        float | None, option("Of a satellite's orbit, such as 99.", "DEGREES", panel=_ORBIT)
    ] = None,
    ascending: Annotated[
        bool, option("The pass runs north.", None, "--ascending", panel=_ORBIT)
    ] = False,
    heading: Annotated[
        float | None, option("Of an aircraft, clockwise from north.", "DEGREES", panel=_ORBIT)
    ] = None,
    panoramic: Annotated[
        bool, option("Columns are equal steps of scan angle.", None, "--panoramic", panel=_ORBIT)
    ] = False,
    dem: Annotated[str | None, option("Heights, in any CRS.", "FILE", panel=_CAMERA)] = None,
    dem_unit: Annotated[
        str | None, option("Default: the file's, else m.", "m|ft", panel=_CAMERA)
    ] = None,
    elevation: Annotated[float | None, option("Of level ground.", "METRES", panel=_CAMERA)] = None,
    geoid: Annotated[
        float | None, option("The heights' zero, above the ellipsoid.", "METRES", panel=_CAMERA)
    ] = None,
) -> None:
    """The step `rectify`."""


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    placing: dict[str, Any] = Group(rectify_options),
    grid: dict[str, Any] = Group(warp_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Put scenes on a map: by control points, another image, an orbit, or RPCs and a DEM."""
    return process(inputs, out, [{"step": "rectify", **placing, **grid}], reading, cluster, running)
