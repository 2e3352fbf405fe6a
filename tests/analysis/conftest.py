from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
from affine import Affine

from tests.support.catalogs import Given, write_catalog
from tests.support.geometry import centres

WEST = Affine(30, 0, 769_000, 0, -30, 3_989_000), "EPSG:32634"
EAST = Affine(30, 0, 229_300, 0, -30, 3_988_900), "EPSG:32635"
SHAPE = (50, 60)
DAYS = ["2018-07-01", "2019-01-10", "2019-07-20", "2020-08-05", "2021-06-30", "2021-12-02"]


def nearest(result, transform, crs, shape):
    """A result's LST at each pixel's centre of another grid, by plain numpy."""
    to_own = pyproj.Transformer.from_crs(crs, result.crs, always_xy=True)
    columns, rows = np.floor(~result.transform @ to_own.transform(*centres(transform, shape)))
    inside = (rows >= 0) & (rows < SHAPE[0]) & (columns >= 0) & (columns < SHAPE[1])
    found = np.full(shape, np.nan)
    found[inside] = result.lst[rows[inside].astype(int), columns[inside].astype(int)]
    return found


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Six days over two UTM zones. The first has a second scene, and there is one night."""
    random = np.random.default_rng(0)

    def result(name, time, place):
        lst = np.round(random.uniform(285, 320, SHAPE), 2)
        lst[random.random(SHAPE) < 0.3] = np.nan
        lst[:3, :3] = np.nan
        green = np.where(np.isnan(lst), np.nan, np.round(random.random(SHAPE), 4))
        return Given(name, time, lst, *place, fractions=np.array([green, 1 - green]))

    days = [
        result(f"day{i}", f"{day}T09:00:00Z", EAST if i in (2, 4) else WEST)
        for i, day in enumerate(DAYS)
    ]
    twin = result("twin", f"{DAYS[0]}T09:00:24Z", (WEST[0] @ Affine.translation(0, 30), WEST[1]))
    night = result("night", "2019-07-20T21:00:00Z", WEST)

    def stack(transform, crs, shape):
        planes = [nearest(day, transform, crs, shape) for day in days]
        planes[0] = np.where(np.isnan(planes[0]), nearest(twin, transform, crs, shape), planes[0])
        return np.array(planes)

    url = write_catalog(tmp_path_factory.mktemp("archive") / "results", [*days, twin, night])
    times = np.array(DAYS, "datetime64[D]")
    return SimpleNamespace(url=url, days=days, twin=twin, night=night, stack=stack, times=times)
