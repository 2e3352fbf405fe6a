from typing import Annotated, Any

from thermotile.cli.common import Inputs, option, print_json, say
from thermotile.cli.flags import Flags
from thermotile.errors import OPTION, InputError
from thermotile.options.groups import AreaOptions
from thermotile.readers.options import ReadOptions


def command(
    inputs: Inputs,
    out: Annotated[
        str | None,
        option("Send the requests with cdsapi, and save the files in this folder.", "URL"),
    ] = None,
    single_levels: Annotated[
        bool,
        option(
            "Ask only for water vapour, air temperature and ground height, not for profiles.",
            None,
            "--single-levels",
        ),
    ] = False,
    area: dict[str, Any] = Flags(AreaOptions),
    reading: dict[str, Any] = Flags(ReadOptions),
) -> int:
    """Print as JSON, or send, the ERA5 requests for the atmosphere of some scenes."""
    from thermotile.files.outputs import output_root
    from thermotile.methods.thermal.nodes import nodes_of
    from thermotile.readers.weather import era5_requests as era5
    from thermotile.runner.open_scene import opened
    from thermotile_store import urls

    folder, client = (None, None) if out is None else (output_root(out), era5.connect())
    failures: list[str] = []
    needs = []
    with opened(inputs, failures, workers=0, **area, **reading) as scenes:
        for scene in scenes:
            nodes, name = nodes_of(scene, read_pixels=True), scene.attrs["id"]
            if nodes.time is None:
                failures.append(f"{name}: the scene has no time; give {OPTION.acquired}")
            elif not nodes.has_place:
                failures.append(f"{name}: the scene has no CRS; give {OPTION.source_crs}")
            else:
                needs.append((nodes.time, era5.area_around(nodes.latitude, nodes.longitude)))
    requests = era5.plan_requests(needs, "single-levels" if single_levels else "pressure-levels")
    if folder is None:
        print_json([request._asdict() for request in requests])
    else:
        for number, request in enumerate(requests, 1):
            is_there = urls.exists(url := urls.join(folder, request.target))
            say(f"[{number}/{len(requests)}] {request.target}{': already there' * is_there}")
            try:
                if not is_there:
                    era5.download(client, request, url)
            except InputError as error:
                failures.append(str(error))
        if not failures:
            say(f"Now run with {OPTION.water_vapour if single_levels else OPTION.profiles} {out}")
    for failure in failures:
        say(f"error: {failure}")
    return int(bool(failures))
