from functools import partial

import numpy as np
import pytest
import rioxarray  # noqa: F401
from affine import Affine

import thermotile
from tests.support.scenes import items, produce, read_asset, refusal
from thermotile import qa
from thermotile.analysis.composite import tile

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.xdist_group("archive")]


def stack_for(archive, item):
    known = item["properties"]
    return archive.stack(Affine(*known["proj:transform"]), known["proj:code"], known["proj:shape"])


@pytest.mark.parametrize(
    ("stat", "plain"),
    [
        ("median", np.nanmedian),
        ("mean", np.nanmean),
        ("max", np.nanmax),
        ("p90", partial(np.nanpercentile, q=90)),
    ],
)
def test_composites_equal_numpy_across_two_zones(archive, cli, tmp_path, stat, plain):
    options = "--stat", stat, "--time-of-day", "day", "--tile", 40
    item = produce(cli, tmp_path, "composite", archive.url, *options)
    stack = stack_for(archive, item)
    np.testing.assert_allclose(
        read_asset(item, "lst")[0], plain(stack, axis=0), atol=0.0051, rtol=0
    )
    np.testing.assert_array_equal(read_asset(item, "count")[0], np.isfinite(stack).sum(axis=0))
    assert item["properties"]["thermotile:overpasses"] == 6
    sums = read_asset(item, "fractions").sum(axis=0)
    assert np.nanmax(np.abs(sums - 1)) < 2e-4
    flags = read_asset(item, "qa")[0].astype(int)
    np.testing.assert_array_equal(
        flags & (qa.FILL | qa.NO_RESULT) != 0, np.isnan(stack).all(axis=0)
    )


def test_the_trend_is_the_least_squares_line_even_in_strips_and_from_disk(
    archive, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(tile, "_STRIP_VALUES", 5000)
    monkeypatch.setattr(tile, "_MEMORY_BYTES", 5000)
    item = produce(cli, tmp_path, "composite", archive.url, "--time-of-day", "day")
    stack, trend = stack_for(archive, item), read_asset(item, "trend")[0]
    np.testing.assert_allclose(read_asset(item, "lst")[0], np.nanmedian(stack, 0), atol=0.0051)
    years = archive.times.astype(float) / 365.25
    np.testing.assert_array_equal(np.isfinite(trend), np.isfinite(stack).sum(axis=0) > 1)
    for row, column in np.argwhere(np.isfinite(trend))[::17]:
        known = np.isfinite(series := stack[:, row, column])
        assert trend[row, column] == pytest.approx(
            np.polyfit(years[known], series[known], 1)[0], abs=1e-3
        )


def test_periods_keep_day_and_night_apart_and_resume(archive, cli, tmp_path):
    arguments = "composite", archive.url, "--by", "season", "--out", tmp_path, "--workers", 0
    assert cli(*arguments).exit_code == 0
    found = items(tmp_path)
    assert set(found) == {"median-DJF-day", "median-JJA-day", "median-JJA-night"}
    summer = found["median-JJA-day"]
    expected = np.nanmedian(stack_for(archive, summer)[[0, 2, 3, 4]], axis=0)
    np.testing.assert_allclose(read_asset(summer, "lst")[0], expected, atol=0.0051, rtol=0)
    assert summer["properties"]["start_datetime"].startswith("2018-07-01")
    assert cli(*arguments).exit_code == 0
    assert items(tmp_path) == found


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--stat", "p200"), 2, "p200"),
        (("--datetime", "1990"), 1, "none of the 8 items"),
        (("--layers", "sst"), 1, "no item has a layer 'sst'"),
        (("--stat", "cycle", "--by", "month"), 2, "a cycle needs all seasons"),
        (("--stat", "cycle", "--layers", "fractions"), 1, "a layer of one band"),
        (("--exclude", "fog"), 2, "no flag 'fog'"),
    ],
)
def test_wrong_calls_say_why(archive, cli, tmp_path, options, status, message):
    assert message in refusal(cli, tmp_path, "composite", archive.url, *options, status=status)


def test_open_catalog_is_a_lazy_cube_with_no_shift(archive):
    cube = thermotile.open_catalog(archive.url, time_of_day="day", tile=37)
    assert cube.lst.dims == ("time", "y", "x") and cube.lst.chunks
    expected = archive.stack(
        cube.rio.transform(recalc=True), cube.rio.crs.to_string(), cube.lst.shape[1:]
    )
    np.testing.assert_allclose(cube.lst, expected, atol=1e-4, rtol=0)
    np.testing.assert_array_equal(cube.time.astype("datetime64[D]").dt.date, archive.times.tolist())
    row = cube.fractions.sel(endmember="soil", y=3_989_000 - 30 * 7.5)[1]
    expected = archive.days[1].fractions[1, 7]
    assert np.isfinite(expected).sum() > 30
    np.testing.assert_allclose(row.sel(x=769_015 + 30 * np.arange(60)), expected, atol=1e-6)


def test_open_catalog_cuts_by_box_and_time(archive):
    cube = thermotile.open_catalog(archive.url, bbox=(23.99, 36.0, 24.0, 36.005), datetime="2021")
    assert cube.sizes["time"] == 2 and max(cube.sizes["x"], cube.sizes["y"]) < 36
    with pytest.warns(thermotile.AssumptionWarning, match="both day and night"):
        thermotile.open_catalog(archive.url, datetime="2019-07")
