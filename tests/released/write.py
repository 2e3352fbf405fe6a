"""Write what a release stores and offers, from synthetic input.

Run this with the release installed, and name a new folder beside this file:

    python tests/released/write.py tests/released/format-1

The folder is then kept as it is. `test_released.py` holds every later version to it.
"""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import fsspec
import numpy as np
import rasterio
import typer
from affine import Affine

import thermotile
from thermotile.cli import make_app

DAYS = ("2020-06-10", "2021-07-15")
READING = {
    "sensor": "landsat-8",
    "bands": "B2,B3,B4,B5,B6,B7,B10",
    "quantity": ",".join(["surface_reflectance"] * 6 + ["brightness_temperature"]),
}
SPECTRA = {
    "vegetation": (0.03, 0.06, 0.04, 0.42, 0.18, 0.08),
    "soil": (0.10, 0.15, 0.20, 0.28, 0.37, 0.31),
    "low_albedo": (0.07, 0.08, 0.08, 0.10, 0.11, 0.10),
}
RECIPE = """\
[input]
sensor = "{sensor}"
bands = "{bands}"
quantity = "{quantity}"

[[step]]
name = "mask"
cloud_mask = "none"

[[step]]
name = "unmix"
endmembers = "endmembers.csv"
solver = "fcls"

[[step]]
name = "lst"
method = "mono-window"
water_vapour = 1.5
"""


def write_scene(path, seed):
    """A stack of 24 x 24 mixtures of the three spectra, warmer where there is less vegetation."""
    shares = np.random.default_rng(seed).dirichlet([0.3] * 3, (24, 24))
    image = np.moveaxis(shares @ np.array(list(SPECTRA.values())), 2, 0)
    bands = np.concatenate([image, [305 - 10 * shares[..., 0]]]).astype(np.float32)
    place = {"crs": "EPSG:32635", "transform": Affine(30, 0, 500_000, 0, -30, 4_000_000)}
    with rasterio.open(path, "w", "GTiff", 24, 24, 7, dtype="float32", **place) as target:
        target.write(bands)
    return path


def command(*arguments):
    subprocess.run([sys.executable, "-m", "thermotile", *map(str, arguments)], check=True)


def interface():
    """The flags of each command, the options of each step, and the public signatures."""
    commands = typer.main.get_command(make_app())
    flags = {}
    for name in commands.list_commands(None):
        options = [p for p in commands.get_command(None, name).params if p.opts[0][0] == "-"]
        flags[name] = {flag: not p.is_flag for p in options for flag in p.opts}
    found = {name: getattr(thermotile, name) for name in thermotile.__all__}
    arguments = {
        name: [
            [p.name, p.kind is p.POSITIONAL_OR_KEYWORD]
            for p in inspect.signature(value).parameters.values()
            if p.kind is not p.VAR_KEYWORD
        ]
        for name, value in found.items()
        if inspect.isfunction(value)
    }
    steps = {}
    for name in arguments:
        try:
            thermotile.run("nothing", "nowhere", [{"step": name, "?": 1}])
        except thermotile.UsageError as error:
            if listed := str(error).partition("the options are ")[2]:
                steps[name] = listed.split(";")[0].split(", ")
    return {"names": thermotile.__all__, "arguments": arguments, "steps": steps, "flags": flags}


def main(folder):
    folder, memory = Path(folder).resolve(), fsspec.filesystem("memory")
    folder.mkdir()
    (folder / "recipe.toml").write_text(RECIPE.format(**READING))
    reading = [part for name, value in READING.items() for part in (f"--{name}", value)]
    with tempfile.TemporaryDirectory() as work:
        scenes = [write_scene(Path(work, f"{day}.tif"), seed) for seed, day in enumerate(DAYS)]
        search = ("--cloud-mask", "none", "--workers", 0, *reading)
        command("endmembers", scenes[0], "--out", folder / "endmembers.csv", *search)
        # Items state where their inputs were. In memory, those addresses name no real folder.
        for file in (*scenes, *folder.iterdir()):
            memory.put_file(file, f"/input/{file.name}")
        for day in DAYS:
            files = f"memory://input/{day}.tif", "memory://catalog", "memory://input/recipe.toml"
            assert thermotile.run(*files, acquired=f"{day}T09:00:00Z", workers=0).done
        memory.get("/catalog", f"{work}/catalog", recursive=True)
        shutil.make_archive(folder / "catalog", "zip", work, "catalog")
    cube = thermotile.open_catalog("memory://catalog", layers="lst,emissivity,fractions")
    sums = {name: float(values.astype(float).sum()) for name, values in cube.items()}
    (folder / "sums.json").write_text(json.dumps(sums, indent=1) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
