from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.inputs import input_options
from thermotile.cli.processing import cluster_options, process, run_options
from thermotile.errors import UsageError


def repair_options(
    repair: Annotated[
        bool,
        option("Repair dropped lines, shifted lines and spikes.", None, "--repair", panel="Repair"),
    ] = False,
    faults: Annotated[
        str | None, option("Only these of dropped, shifted, spikes.", "A,B", panel="Repair")
    ] = None,
    line_fill: Annotated[
        str | None,
        option("Average a dropped line's neighbours, or copy one.", "average|copy", panel="Repair"),
    ] = None,
    max_shift: Annotated[
        int | None, option("The longest shift sought. Default: 64.", "PIXELS", panel="Repair")
    ] = None,
    spike_threshold: Annotated[
        float | None, option("Lower finds weaker spikes. Default: 4.", "RATIO", panel="Repair")
    ] = None,
) -> None:
    """The step `repair`."""


def destripe_options(
    destripe: Annotated[
        str | None, option("moments, histogram or fourier.", "METHOD", panel="Stripes")
    ] = None,
    period: Annotated[
        str | None,
        option(
            "Lines after which the detectors repeat; each for a pushbroom. Default: found.",
            "N|each",
            panel="Stripes",
        ),
    ] = None,
    axis: Annotated[
        str | None, option("What a stripe is. Default: found.", "rows|columns", panel="Stripes")
    ] = None,
) -> None:
    """The step `destripe`."""


def _air(text: str, metavar: str) -> Any:
    return option(text, metavar, panel="Atmosphere")


def atmosphere_options(
    atmosphere: Annotated[
        str | None, _air("dark-object, regression, empirical-line, rayleigh or 6s.", "METHOD")
    ] = None,
    dark_percentile: Annotated[
        float | None, _air("The dark objects' place in the histogram. Default: 0.1.", "PERCENT")
    ] = None,
    dark_reflectance: Annotated[
        float | None, _air("Their true reflectance. Default: 0.01.", "FRACTION")
    ] = None,
    dark_target: Annotated[
        str | None, _air("Polygons of a dark object, such as deep water.", "FILE")
    ] = None,
    targets: Annotated[
        str | None, _air("A table of field targets, for the empirical line.", "FILE")
    ] = None,
    aod: Annotated[
        float | None, _air("Aerosol optical depth at 550 nm. Default: from the scene.", "DEPTH")
    ] = None,
    aerosol: Annotated[
        str | None, _air("continental (default), maritime, urban, desert or biomass.", "MODEL")
    ] = None,
    profile: Annotated[
        str | None,
        _air(
            "tropical, midlatitude-summer or -winter, subarctic-summer or -winter, or us-standard. "
            "Default: by latitude and month.",
            "NAME",
        ),
    ] = None,
    water_vapour: Annotated[float | None, _air("For 6S. Default: the profile's.", "CM")] = None,
    elevation: Annotated[float | None, _air("Of the ground. Default: 0.", "METRES")] = None,
    altitude: Annotated[float | None, _air("Of an aircraft above the ground.", "METRES")] = None,
) -> None:
    """The step `atmosphere`."""


def terrain_options(
    terrain: Annotated[
        str | None, option("cosine, c or minnaert.", "METHOD", panel="Terrain")
    ] = None,
    dem: Annotated[
        str | None, option("Heights, in any CRS and resolution.", "FILE", panel="Terrain")
    ] = None,
    dem_unit: Annotated[
        str | None, option("Default: the file's, else m.", "m|ft", panel="Terrain")
    ] = None,
) -> None:
    """The step `terrain`."""


def _step(name: str, options: dict[str, Any]) -> list[dict[str, Any]]:
    """The step, if its flag is among the options, which then hold its method."""
    if not options:
        return []
    if name not in options:
        raise UsageError(f"--{next(iter(options)).replace('_', '-')} goes with --{name}; add it")
    method = options.pop(name)
    return [{"step": name, **({} if method is True else {"method": method}), **options}]


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    calibrate: Annotated[
        str | None,
        option(
            "radiance, reflectance, brightness-temperature, or auto for the last two. With no "
            "other correction, the default is auto.",
            "QUANTITY",
        ),
    ] = None,
    repairing: dict[str, Any] = Group(repair_options),
    stripes: dict[str, Any] = Group(destripe_options),
    air: dict[str, Any] = Group(atmosphere_options),
    slopes: dict[str, Any] = Group(terrain_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Calibrate, repair, destripe, and correct for the atmosphere and terrain, in that order."""
    if "terrain" in slopes and "dem" not in slopes:
        raise UsageError("--terrain needs heights; give a raster of them with --dem")
    if "water_vapour" in air and air.get("atmosphere", "6s").lower() not in ("6s", "sixs"):
        raise UsageError(f"--water-vapour is for 6s, not {air['atmosphere']}")
    if air and (calibrate or "").lower() == "radiance":
        raise UsageError("--atmosphere gives reflectance; leave out --calibrate radiance")
    steps = [{"step": "calibrate", "to": calibrate}] if calibrate else []
    groups = {"repair": repairing, "destripe": stripes, "atmosphere": air, "terrain": slopes}
    steps += [step for name, options in groups.items() for step in _step(name, options)]
    return process(inputs, out, steps or [{"step": "calibrate"}], reading, cluster, running)
