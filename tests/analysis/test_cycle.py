"""The annual cycle and trend, against planted ones and on a real series."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import thermotile
from tests.support.catalogs import write_catalog
from tests.support.scenes import items, produce, read_asset
from tests.support.series import Described, annual_curve, pixel_box, write_polygons
from thermotile import qa

pytestmark = [
    pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning"),
    pytest.mark.xdist_group("cycle"),
]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Twelve drifting dates with no noise, and a night. The right half peaks around new year."""
    starts = [datetime(2015, 1, 20, 9) + timedelta(days=100 * n + n * n) for n in range(12)]
    peaks = np.where(np.arange(40) < 20, 200, np.arange(40) - 29.5) * np.ones((20, 1))
    results = [Described("night", "2016-07-01T22:00:00Z", np.full((20, 40), 280.0))]
    for index, time in enumerate(starts):
        years = (time - starts[0] - (starts[-1] - starts[0]) / 2) / timedelta(days=365.25)
        lst = annual_curve((time.timetuple().tm_yday, years), 295, 12, peaks, 0.5)
        lst[0] = lst[0] if index < 5 else np.nan
        own = {"method": "product", "caveats": ("A caveat.",)} if index == 3 else {}
        results.append(Described(f"s{index}", f"{time.isoformat()}Z", lst, **own))
    folder = tmp_path_factory.mktemp("series")
    url = write_catalog(folder / "results", results)
    assert not thermotile.composite(url, folder / "cycle", stat="cycle", tile=16, workers=0).failed
    return url, folder / "cycle"


def test_a_composite_has_the_cycle_and_its_caveats_with_night_apart(series):
    day, night = (items(series[1])[f"cycle-all-{when}"] for when in ("day", "night"))
    expected = {"lst": 295, "amplitude": 12, "peak_day": 200, "trend": 0.5, "trend_error": 0}
    for name, value in expected.items():
        found = read_asset(day, name)[0]
        np.testing.assert_allclose(found[1:, :20], value, atol=0.03)
        assert np.isnan(found[0]).all()
    assert read_asset(day, "count")[0, :2, 0].tolist() == [5, 12]
    assert read_asset(day, "qa")[0, :2, 0].tolist() == [qa.NO_RESULT, 0]
    caveats = day["properties"]["thermotile:assumptions"]
    assert "mixes LST methods" in caveats[0] and "In 1 of 12 items: A caveat." in caveats
    assert np.isnan(read_asset(night, "lst")).all()
    assert "needs 6 dates, and there are 1" in str(night["properties"]["thermotile:assumptions"])


def test_a_zones_peak_day_is_averaged_around_the_year(series, tmp_path):
    zones = write_polygons(tmp_path / "z.gpkg", [pixel_box(1, 20, 22, 40)], name=["a"])
    options = {"layers": "peak_day,trend", "time_of_day": "day", "units": "f", "workers": 0}
    table = thermotile.zonal(series[1], zones, **options)
    assert table["mean"].tolist() == pytest.approx([1, 0.9], abs=0.03)
    assert table.unit.tolist() == ["day", "°F year-1"] and "A caveat." in table.caveats[0]


def test_an_outline_limits_composites_and_zones(series, cli, tmp_path):
    outline = pixel_box(2, 10, 2, 10) - pixel_box(2, 6, 2, 6)
    aoi = write_polygons(tmp_path / "aoi.gpkg", [outline])
    item = produce(cli, tmp_path / "out", "composite", series[0], "--aoi", aoi, "--months", 1)
    assert read_asset(item, "lst").shape == (1, 8, 8)
    assert item["properties"]["thermotile:valid_pixels"] == 48
    boxes = [pixel_box(0, 20, 0, 6), pixel_box(1, 20, 30, 40)]
    zones = write_polygons(tmp_path / "z.gpkg", boxes, name=["a", "rural"])
    table = thermotile.zonal(
        series[0], zones, aoi=aoi, rural="rural", datetime="2015-01", workers=0
    )
    assert table[["zone", "count", "rural_valid_share"]].values.tolist() == [["a", 16, 1]]


def test_in_new_york_land_peaks_in_summer_and_the_sea_later_and_less(data, cli, tmp_path):
    scenes = data / "landsat/l8-l1-c1-newyork-series"
    options = {"emissivity": "ndvi", "water_vapour": 2, "workers": 0}
    assert len(thermotile.run(scenes, tmp_path / "results", **options).done) == 19
    item = produce(cli, tmp_path / "cycle", "composite", tmp_path / "results", "--stat", "cycle")
    is_water = read_asset(item, "qa").astype(int) & qa.WATER != 0
    (land_day, sea_day), (land, sea) = (
        [np.nanmedian(read_asset(item, name)[where]) for where in (~is_water, is_water)]
        for name in ("peak_day", "amplitude")
    )
    print(land_day, sea_day, land, sea)
    assert 172 < land_day < 213 and land_day + 14 < sea_day < 265
    assert sea < 0.75 * land
    assert np.isnan(read_asset(item, "trend")).all()
