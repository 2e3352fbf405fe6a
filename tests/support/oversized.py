"""Give each reader an input that is past its limit, under a cap of 2 GB of address space.

`python -m tests.support.oversized` prints the CPU time, the peak memory and the message of each
refusal. All inputs are synthetic.
"""

import os
import resource
import sys
import tempfile
import time
import zipfile
from datetime import datetime
from pathlib import Path

import h5netcdf
import numpy as np
import shapely
from pyhdf.SD import SD, SDC

from tests.support.series import write_polygons
from tests.support.typed_files import workbook
from tests.support.weather import era5, write_grib
from thermotile import ThermotileError
from thermotile.analysis.validation.read_stations import read_stations
from thermotile.files.text import read_text
from thermotile.readers.ancillary.on_grid import read_polygons
from thermotile.readers.weather.archive import open_archive
from thermotile.readers.weather.soundings import read_ascents
from thermotile.readers.weather.variables import WATER_VAPOUR
from thermotile.runner.recipe import make_recipe
from thermotile.sensors.sensor_file import load_sensor

NOON = datetime(2021, 6, 12, 12)
PROFILE, FLUXES = "pressure,temperature,rh", "TIMESTAMP_START,TIMESTAMP_END,LW_IN,LW_OUT\n"


def water_vapour(url):
    return open_archive(url).sample(WATER_VAPOUR, NOON, np.array([40.0, 42]), np.array([0.0, 2]))


def text(read, start, piece="", count=0, size=0):
    """A case of a text file, which is `size` bytes long if that is given."""

    def write(path):
        with path.open("w") as file:
            file.write(start + piece * count)
            file.truncate(size or None)
        return read

    return write


def sheet(piece, count=1, stated=None):
    def write(path):
        path.with_name("small").write_bytes(workbook([PROFILE.split(",")]))
        with (
            zipfile.ZipFile(path.with_name("small")) as small,
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as large,
        ):
            for name in small.namelist():
                end = b"</sheetData>"
                large.writestr(name, small.read(name).replace(end, piece * count + end))
            large.filelist[0].file_size = stated or large.filelist[0].file_size
        return read_ascents

    return write


def growing_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("era5.nc", bytes(9999))
        archive.filelist[0].file_size = 4 * 10**9
    return water_vapour


def netcdf(times, points):
    """A case of a file that states a grid and holds none of its values."""

    def write(path):
        with h5netcdf.File(path, "w") as file:
            file.dimensions = {"time": times, "lat": points, "lon": points}
            for name, first, last in (("time", 0, times - 1), ("lat", 40, 42), ("lon", 0, 2)):
                size = file.dimensions[name].size
                axis = file.create_variable(name, (name,), float, chunks=(min(size, 9999),))
                if size < 10**7:
                    axis[:] = np.linspace(first, last, size)
            file["time"].attrs["units"] = f"hours since {NOON}"
            array = file.create_variable("tcwv", ("time", "lat", "lon"), "f4", chunks=(1, 2, 2))
            array.attrs["units"] = "mm"
        return water_vapour

    return write


def grib(path):
    content = write_grib(path, era5([NOON], [42, 40], [0, 2], tcwv=20.0)).read_bytes()
    path.write_bytes(content[:42] + (60_000).to_bytes(2) * 2 + content[46:])
    return water_vapour


def granule(path):
    file = SD(str(path), SDC.WRITE | SDC.CREATE)
    for name in ("Latitude", "Longitude", "Water_Vapor_Infrared"):
        file.create(name, SDC.INT16, (30_000, 30_000)).endaccess()
    file.end()
    return water_vapour


def polygons(count, corners):
    def write(path):
        write_polygons(path, [shapely.box(0, 0, 1, 1).segmentize(4 / corners)] * count)
        return read_polygons

    return write


def profiles(path):
    rows = (f"{hpa},280,50,0,{n / 100}\n" for n in range(20_001) for hpa in (900, 500))
    path.write_text(f"{PROFILE},lat,lon\n{''.join(rows)}")
    return read_ascents


def sensor(url):
    return load_sensor(url, read_text)


CASES = {
    "bytes.csv": (text(read_ascents, PROFILE, size=10**10), "67,108,864 bytes"),
    "rows.csv": (text(read_ascents, PROFILE, "\n1,1,1", 10**7), "1,000,000 rows"),
    "line.csv": (text(read_stations, "lon,lat,lst", ",1", 3 * 10**7), "in a line"),
    "columns.csv": (text(read_ascents, "", ",1" * 10**5 + "\n", 300), "4,096 columns"),
    "cells.csv": (text(read_ascents, PROFILE + ",a" * 4000, "\n1", 10**5), "10,000,000 cells"),
    "profiles.csv": (profiles, "20,000 profiles"),
    "flux-line.csv": (text(read_stations, FLUXES, size=10**10), "in a line"),
    "flux-rows.csv": (text(read_stations, FLUXES, "1\n", 10**7), "1,000,000 rows"),
    "bytes.xlsx": (sheet(b"", stated=10**9), "256 MiB"),
    "rows.xlsx": (sheet(b"<row/>", 2 * 10**6), "1,000,000 rows"),
    "far-row.xlsx": (sheet(b'<row r="2000000000"><c><v>1</v></c></row>'), "1,000,000 rows"),
    "cells.xlsx": (sheet(b"<row>" + b"<c><v>1</v></c>" * 999 + b"</row>", 5100), "5,000,000 cells"),
    "era5.zip": (growing_zip, "100 times"),
    "axis.nc": (netcdf(1, 10**9), "2,000,000 values along"),
    "times.nc": (netcdf(1_100_000, 2), "1,000,000 fields"),
    "grid.nc": (netcdf(1, 10**5), "under the scene"),
    "grid.grib": (grib, "50,000,000 points"),
    "MOD05_L2.A2021163.1200.061.hdf": (granule, "20,000,000 values"),
    "bytes.geojson": (text(read_polygons, "{", size=10**10), "268,435,456 bytes"),
    "corners.geojson": (text(read_polygons, '{"coordinates":', "[1,2],", 3 * 10**6), "one feature"),
    "corners.shp": (polygons(1, 1_100_000), "1,000,000 corners"),
    "features.shp": (polygons(600, 9000), "5,000,000 corners"),
    "sensor.toml": (text(sensor, "", "# a\n", 10**6), "1,000,000 characters"),
    "recipe.toml": (text(lambda url: make_recipe(url, {}), "", size=10**7), "1,048,576 bytes"),
}


def refuse(path, write):
    """Write the file, and read it in a process of its own, so that its peak memory is its own."""
    read = write(path)
    if child := os.fork():
        os.waitpid(child, 0)
        return
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    try:
        outcome = f"accepted: {read(str(path))!r:.60}"
    except ThermotileError as error:
        outcome = str(error).removeprefix(str(path))
    except BaseException as error:
        outcome = f"failed: {error!r:.60}"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{path.name:32}{time.process_time():5.1f} s{peak:5.0f} MB {outcome}", flush=True)
    os._exit(0)


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            refuse(Path(folder, name), CASES[name][0])
