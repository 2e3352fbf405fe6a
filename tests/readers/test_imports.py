"""A run pays at start-up for each module that it imports."""

import subprocess
import sys

OTHER_FORMATS = (
    "pyhdf", "h5netcdf", "openpyxl", "pyogrio", "scipy.io", "zarr", "readers.aster.product",
    "readers.avhrr.netcdf", "readers.envi.data", "readers.stac.products", "readers.stack.datasets",
    "readers.temperature.product",
)  # fmt: skip
OPEN = """
import sys
from thermotile.readers.discover import ReadOptions, discover, open_product
options = ReadOptions()
print(*(open_product(s, options).attrs["platform"] for s in discover(sys.argv[1:], options)))
print(*(name.removeprefix("thermotile.") for name in sys.modules))
"""


def test_opening_landsat_imports_no_reader_of_another_format(data):
    scenes = [data / "landsat" / name for name in ("l8-l1-c2-lisbon", "l5-l1-pre-para")]
    printed = subprocess.check_output([sys.executable, "-c", OPEN, *scenes], text=True).split()
    assert printed[:2] == ["landsat-8", "landsat-5"]
    assert not {*OTHER_FORMATS} & {*printed}
