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


SLOW = (
    "zarr", "matplotlib", "boto3", "distributed", "scipy.ndimage", "scipy.linalg", "scipy.sparse",
    "scipy.special", "numba.np.linalg",
)  # fmt: skip
RUN = """
import sys
from thermotile.cli import main
try:
    main()
finally:
    print(*sys.modules)
"""


def test_a_small_run_imports_no_slow_library_that_it_can_do_without(data, tmp_path):
    for out in ("compiles", "cached"):
        line = ["run", data / "landsat/l8-l1-c2-lisbon", "--out", tmp_path / out, "--quiet"]
        printed = subprocess.check_output([sys.executable, "-c", RUN, *line], text=True).split()
    assert "numba" in printed and not {*SLOW} & {*printed}
