"""Small scenes made from arrays, and results read back."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import rasterio
from affine import Affine

from thermotile import qa
from thermotile.scene import new_scene, with_image
from thermotile.sensors.bands import Band
from thermotile_store.grid import make_grid

UTM = Affine(30, 0, 500_000, 0, -30, 4_000_000)


def make_scene(image, bands=None, *, tile=64, transform=UTM, crs="EPSG:32635", flags=None, **attrs):
    """A lazy scene of a (band, y, x) array. With `crs=None` it is in sensor geometry."""
    image = np.asarray(image, np.float32)
    bands = bands or [Band(f"b{i + 1}") for i in range(len(image))]
    if flags is None:
        flags = np.isnan(image).any(axis=0) * qa.FILL
    grid = make_grid(image.shape[1:], transform if crs else None, crs)
    flags = da.from_array(np.asarray(flags, np.uint16), tile)
    scene = new_scene(grid, flags, {"id": "synthetic", "tile": tile, **attrs})
    return with_image(scene, da.from_array(image, (-1, tile, tile)), bands)


def items(out):
    """The items of a local catalog by id, with each asset's `href` as an absolute path."""
    found = {}
    for path in sorted(Path(out).glob("items/*.json")):
        item = json.loads(path.read_text())
        for asset in item["assets"].values():
            asset["href"] = str((path.parent / asset["href"]).resolve())
        found[item["id"]] = item
    return found


def only_item(out):
    (item,) = items(out).values()
    return item


def read_asset(item, name):
    """A COG's (band, y, x) physical values, with NaN for nodata."""
    with rasterio.open(item["assets"][name]["href"]) as source:
        values = source.read(masked=True).astype(np.float64).filled(np.nan)
        scales, offsets = np.array([source.scales, source.offsets])[:, :, None, None]
    return values * scales + offsets


def step_of(item, name):
    """What the last step of this name recorded in an item."""
    return [step for step in item["properties"]["thermotile:steps"] if step["step"] == name][-1]


def produce(cli, out, *arguments):
    """Run a command with no cluster, and return its one item."""
    result = cli(*arguments, "--out", out, "--workers", 0)
    assert result.exit_code == 0, result.stderr
    return only_item(out)


def refusal(cli, out, *arguments, status=1):
    """Run a command that must fail and leave no item, and return its message on one line."""
    result = cli(*arguments, "--out", out, "--workers", 0)
    assert result.exit_code == status, result.stderr
    assert not items(out)
    assert "Traceback" not in result.stderr and "unexpected" not in result.stderr
    return " ".join(result.stderr.split())
