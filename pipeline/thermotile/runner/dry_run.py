"""What a dry run tells: each scene's plan, the bytes to read, and who pays for them."""

import math
from collections.abc import Sequence
from typing import Any

import shapely

from thermotile.errors import OPTION
from thermotile.readers.area import Area
from thermotile.readers.product import Source
from thermotile.readers.stac.providers import Provider
from thermotile.readers.stac_options import StacOptions
from thermotile.runner.jobs import Planned, with_unknowns_noted
from thermotile.runner.summary import Outcome, RunSummary
from thermotile.scene import bands_of, grid_of, layers_of
from thermotile_store import urls

_LANDSAT_PIXELS = 7700 * 7800
_BLOCK_DEGREES = 256 * 30 / 111_320


def describe_plan(planned: Planned) -> dict[str, Any]:
    scene = with_unknowns_noted(planned.scene)
    grid = grid_of(scene)
    assets = [name for name, layer in layers_of(scene).items() if layer.use == "asset"]
    return {
        "platform": scene.attrs.get("platform"),
        "datetime": scene.attrs.get("datetime"),
        "shape": list(grid.shape),
        "crs": grid.crs and str(grid.crs),
        "transform": list(grid.affine)[:6],
        "tile": scene.attrs.get("tile"),
        "bands": [band.name for band in bands_of(scene)],
        "steps": [
            {key: value for key, value in step.items() if key != "details"}
            for step in scene.attrs.get("steps", [])
        ],
        "assets": ["image"] * planned.with_image + assets,
        "input_bytes": planned.input_bytes,
        "assumptions": scene.attrs.get("assumptions", []),
    }


def who_pays(sources: Sequence[Source], options: StacOptions, provider: Provider | None) -> str:
    """Say in a sentence who pays for reading the inputs."""
    if provider is not None:
        consent = f" Give {OPTION.requester_pays} to agree."
        return provider.payer + consent * (provider.requester_pays and not options.requester_pays)
    if options.requester_pays:
        return "You pay for what is read from S3."
    if all(urls.is_local(source.url) for source in sources):
        return "Nobody pays: the files are on this machine."
    return "The owner of the storage pays."


def listed_only(sources: Sequence[Source], root: str, area: Area | None) -> RunSummary:
    """Plan Landsat scenes from their items alone, as even their headers would cost money."""
    pixels = _LANDSAT_PIXELS
    if area is not None:
        blocks = shapely.buffer(area.shape, _BLOCK_DEGREES / 2, join_style="mitre")
        degree = 111_320**2 * math.cos(math.radians(blocks.centroid.y))
        pixels = min(pixels, round(blocks.area * degree / 30**2))
    summary = RunSummary(urls.redact(urls.join(root, "catalog.json")))
    for source in sources:
        name, url, details = source.name, urls.redact(source.url), source.details
        if reason := details.get("error") or details.get("nothing"):
            summary.scenes.append(Outcome(name, url, "failed", reason=reason))
            continue
        rasters = sum(not key.startswith("MTL") for key in details["assets"])
        plan = {key: details["properties"].get(key) for key in ("platform", "datetime")}
        note = "No file was opened, so the size is that of all the rasters, uncompressed."
        plan |= {"id": name, "input_bytes": 2 * rasters * pixels, "assumptions": [note]}
        summary.scenes.append(Outcome(name, url, "planned", plan=plan))
    return summary
