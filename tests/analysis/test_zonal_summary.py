"""Zonal statistics that do not mislead: water, names, references, summaries, units and caveats."""

import re
import shlex

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import thermotile
from tests.support.catalogs import write_catalog
from tests.support.series import Described, pixel_box, write_polygons
from thermotile import qa
from thermotile.analysis.zonal.read_zones import read_zones
from thermotile.analysis.zonal.summary import summarise
from thermotile.analysis.zonal.table import read_summary
from thermotile.methods.lst.layers import UNCERTAINTY
from thermotile.methods.masking.distance import CLOUD_DISTANCE

pytestmark = [
    pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning"),
    pytest.mark.xdist_group("city"),
]

NAMES = ["river", "b", "c", "d", "park"]
WEATHER = [290, 310, 300]
ROWS, COLUMNS = np.indices((20, 50))
GREEN = np.round(0.15 * (COLUMNS // 10) + 0.01 * (COLUMNS % 10), 4)
WATER = (COLUMNS < 10) & (ROWS >= 8)
EXCESS = 12 - 15 * GREEN


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """Five zones, 1.5 K cooler for each 10% of vegetation. The hottest zone is 60% river, and the
    park is under cloud on the hottest day. The last date is a producer's, with no uncertainty."""
    folder, results = tmp_path_factory.mktemp("city"), []
    for index, level in enumerate(WEATHER):
        cloud = (COLUMNS >= 40) & (index == 1)
        lst = np.select([cloud, WATER], [np.nan, 285], level + EXCESS)
        green = np.where(cloud | WATER, np.nan, GREEN)
        own = {
            "flags": cloud * qa.CLOUD + WATER * qa.WATER,
            "fractions": np.array([green, 1 - green]),
        }
        own["caveats"] = (f"Water vapour of {index + 1}.0 ± 1 cm was assumed; give it.",)
        if index < 2:
            own["layers"] = {UNCERTAINTY: np.where(ROWS < 5, 3.0, 1.0)}
        else:
            own |= {"method": "product", "platform": "terra", "caveats": ("Its own caveat.",)}
        results.append(Described(f"s{index}", f"2020-0{index + 6}-01T09:00:00Z", lst, **own))
    boxes = [pixel_box(0, 20, left, left + 10) for left in range(0, 50, 10)]
    zones = write_polygons(folder / "zones.gpkg", boxes, name=NAMES)
    return write_catalog(folder / "results", results), zones


def zonal(city, out=None, **options):
    return thermotile.zonal(*city, out, workers=0, **options)


def test_water_is_left_out_unless_it_is_asked_for(city):
    land, whole = (
        zonal(city, datetime="2020-06", include_water=given).set_index("zone").loc["river"]
        for given in (False, True)
    )
    expected = 290 + EXCESS[0, :10].mean()
    assert (land["mean"], land["count"]) == (pytest.approx(expected, abs=0.01), 80)
    assert (land.valid_share, land.water_share) == (1, 0.6)
    assert whole["mean"] == pytest.approx(0.4 * expected + 0.6 * 285, abs=0.01)
    assert land.fraction_vegetation == pytest.approx(0.045, abs=1e-4)


def test_the_summary_takes_out_each_dates_weather_and_finds_the_cooling(city):
    table = zonal(city, rural="b")
    summary = pd.DataFrame(table.attrs["summary"]).set_index("zone")
    own = EXCESS[0].reshape(5, 10).mean(axis=1)
    assert summary.dates.tolist() == [3, 3, 3, 3, 2]
    np.testing.assert_allclose(summary.anomaly, own - own.mean(), atol=0.01)
    np.testing.assert_allclose(summary.heat_island, own - own[1], atol=0.01)
    assert summary.loc["c", "mean"] == pytest.approx(300 + own[2], abs=0.01)
    assert summary.loc["c", "mean_error"] == pytest.approx(10 / np.sqrt(3), abs=0.01)
    found = {row["basis"]: row for row in table.attrs["cooling"]}
    assert [found[basis]["cooling"] for basis in ("between zones", "within zones")] == (
        pytest.approx([1.5, 1.5], abs=0.01)
    )
    assert all("association" in row["sentence"] for row in found.values())


def test_the_errors_of_the_summary_cover_the_truth():
    random, names = np.random.default_rng(1), [str(n) for n in range(300)]
    truth, weather = random.normal(0, 2, 300), random.normal(300, 10, 30)
    shared = {"layer": "lst", "time_of_day": "day", "unit": "K", "count": 9, "date": "2020-01-01"}
    rows = [
        shared | {"zone": name, "items": str(date), "mean": level + own + random.normal()}
        for name, own in zip(names, truth, strict=True)
        for date, level in enumerate(weather)
        if random.random() > (0.8 if own > 0 and level > 300 else 0.2)
    ]
    summary = pd.DataFrame(summarise(rows, names)[0])
    errors = np.abs(summary.anomaly - (truth - truth.mean()))
    assert 0.6 < (errors < summary.anomaly_error).mean() < 0.8
    plain = summary["mean"] - summary["mean"].mean()
    assert np.abs(plain - (truth - truth.mean())).mean() > 5 * errors.mean()


def test_fahrenheit_shifts_temperatures_and_only_scales_differences(city):
    kelvin, shown = (zonal(city, rural="b", units=units) for units in ("kelvin", "fahrenheit"))
    assert set(shown.unit) == {"°F"}
    for name in ("mean", "min", "median", "max", "rural_mean"):
        np.testing.assert_allclose(shown[name], (kelvin[name] - 273.15) * 1.8 + 32, atol=1e-3)
    for name in ("std", "heat_island", "cooling_association"):
        np.testing.assert_allclose(shown[name], kelvin[name] * 1.8, atol=1e-3)
    assert "2.70 ± 0.00 °F cooler" in shown.attrs["cooling"][0]["sentence"]


def test_caveats_reach_the_table_and_page_and_their_advice_works(city, cli, tmp_path):
    out = tmp_path / "t.csv"
    arguments = "zonal", city[0], "--zones", city[1], "--out", out, "--workers", 0
    result = cli(*arguments, "--ring", 900)
    texts = (
        "mixes LST methods: single-channel (2 items), product (1 item)",
        "mixes sources: landsat-8 (2 items), terra (1 item)",
        "The rural reference has no valid pixel",
        "cm was assumed",
        "Its own caveat",
    )
    for name in ("t.csv", "t-summary.csv", "t.html"):
        written = (tmp_path / name).read_text("utf-8-sig")
        assert all(text in written and text in result.stderr for text in texts), name
    assert result.stderr.count("cm was assumed") == 1
    header, first = out.read_text("ascii").splitlines()[:2]
    assert first.startswith("river,2020-06-01,2020-06-01T09:00:00Z,day,landsat-8,lst,K,80,1.0,")
    assert header.startswith(
        "zone,date,datetime,time_of_day,platform,layer,unit,count,valid_share,mean,std,min,median,"
        "max,rural_mean,rural_valid_share,heat_island,items,"
    )
    advice = shlex.split(re.search(r'--filter ".*"', result.stderr)[0])
    result = cli(*arguments, *advice, "--overwrite")
    assert result.exit_code == 0 and "mixes" not in result.stderr


def test_a_ring_that_is_mostly_off_the_scene_is_warned_of(city, tmp_path):
    zones = write_polygons(tmp_path / "z.gpkg", [pixel_box(5, 15, 15, 25)], name=["a"])
    wide, narrow = (
        zonal((city[0], zones), ring=ring, datetime="2020-06").attrs["caveats"]
        for ring in (3000, 120)
    )
    assert re.match(r"The rural reference is thin: 780 valid pixels cover 2% of it", wide[0])
    assert not any("rural" in text for text in narrow)


@pytest.mark.parametrize("ending", ["csv", "parquet", "gpkg"])
def test_each_format_gives_the_summary_back(city, tmp_path, ending):
    out = tmp_path / f"t.{ending}"
    table = zonal(city, out, rural="park", units="celsius")
    for found, expected in zip(read_summary(str(out)), table.attrs["summary"], strict=True):
        assert found.pop("caveats").replace("+-", "±") == expected["caveats"]
        assert found.items() <= expected.items() and len(found) == len(expected) - 1
    if ending == "gpkg":
        meta, _, shapes, _ = pyogrio.raw.read(out, "summary")
        assert meta["crs"] == "EPSG:32635"
        assert shapely.from_wkb(shapes[1]).equals(pixel_box(0, 20, 10, 20))
        assert pyogrio.read_info(out, "series")["features"] == 15
        return
    (tmp_path / f"t-summary.{ending}").unlink()
    for found, expected in zip(read_summary(str(out)), table.attrs["summary"], strict=True):
        assert found["anomaly"] == pytest.approx(expected["anomaly"])


def test_zones_of_one_name_are_one_reference(city, tmp_path):
    boxes = [pixel_box(0, 20, left, left + 10) for left in (10, 20, 40)]
    zones = write_polygons(tmp_path / "z.gpkg", boxes, name=["a", "Rural", "Rural "], n=[1, 2, 3])
    table = zonal((city[0], zones), rural="rural", datetime="2020-06").set_index("zone")
    assert table["count"].to_dict() == {"a": 200, "Rural": 400}
    assert table.loc["a", "heat_island"] == pytest.approx(15 * 0.15 * 2, abs=0.01)


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"COUNTRY": ["Germany"] * 3, "NAME_2": [*"abc"]}, [*"abc"]),
        ({"NAME_1": [*"xxy"], "GID_2": ["D.1", "D.2", "D.3"], "NAME_2": [*"abc"]}, [*"abc"]),
        ({"name": ["City"] * 3, "ward": [*"abc"]}, [*"abc"]),
        ({"name": ["City"] * 3, "area": [1.5, 2.5, 3.5]}, ["City"]),
        ({"COUNTRY": ["Germany"] * 3, "OBJECTID": [7.0, 8.0, 9.0]}, [*"789"]),
        ({"COUNTRY": ["Germany"] * 3}, ["zone 1", "zone 2", "zone 3"]),
    ],
)
def test_zones_are_named_by_a_field_that_tells_them_apart(tmp_path, fields, names):
    boxes = [pixel_box(0, 1, left, left + 1) for left in range(3)]
    assert (
        read_zones(write_polygons(tmp_path / "z.shp", boxes, **fields), None, None).names == names
    )


def test_a_ring_around_zones_in_feet_is_in_metres(city, tmp_path):
    feet = "+proj=utm +zone=35 +datum=WGS84 +units=ft"
    box = shapely.transform(pixel_box(5, 15, 15, 25), lambda points: points / 0.3048)
    zones = write_polygons(tmp_path / "z.gpkg", [box], feet, name=["a"])
    row = zonal((city[0], zones), ring=30, datetime="2020-06").iloc[0]
    ring = (ROWS >= 4) & (ROWS < 16) & (COLUMNS >= 14) & (COLUMNS < 26)
    ring[5:15, 15:25] = False
    assert (row["count"], row.rural_mean) == (
        100,
        pytest.approx(290 + EXCESS[ring].mean(), abs=0.01),
    )


def test_uncertain_pixels_are_left_out_where_an_item_states_it(city):
    table = zonal(city, max_uncertainty=2)
    assert table[table.zone == "c"]["count"].tolist() == [150, 150, 200]
    assert any("1 of 3 items have no LST uncertainty" in text for text in table.attrs["caveats"])
    with pytest.raises(thermotile.InputError, match="no LST uncertainty"):
        zonal(city, max_uncertainty=2, datetime="2020-08")


def test_pixels_near_cloud_are_left_out_with_or_without_the_stored_distance(tmp_path):
    distance = 30 * np.hypot(ROWS - 9, COLUMNS - 17)
    lst = np.where(distance == 0, np.nan, 300.0)
    results = [
        Described("new", "2020-06-01T09:00:00Z", lst, layers={CLOUD_DISTANCE: distance}),
        Described("released", "2020-07-01T09:00:00Z", lst),
    ]
    url, far = write_catalog(tmp_path / "results", results), distance > 175
    cube = thermotile.open_catalog(url, min_cloud_distance=175, tile=16)
    np.testing.assert_array_equal(cube.lst.notnull(), [far, far])
    thermotile.composite(url, tmp_path / "all", min_cloud_distance=175, tile=16, workers=0)
    counts = thermotile.open_catalog(tmp_path / "all", layers="count")["count"]
    np.testing.assert_array_equal(counts[0].fillna(0), 2 * far)


@pytest.mark.filterwarnings("error::FutureWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("ending", ["csv", "gpkg"])
def test_results_with_no_time_or_no_value_still_give_tables(city, tmp_path, ending):
    cloudy = Described("cloudy", "2020-06-01T22:00:00Z", np.full((20, 50), np.nan))
    lake = Described("timeless", None, 290 + EXCESS, flags=(COLUMNS < 10) * qa.WATER)
    inputs, out = (
        (write_catalog(tmp_path / "in", [cloudy, lake]), city[1]),
        tmp_path / f"t.{ending}",
    )
    table = zonal(inputs, out, rural="park", layers="lst")
    assert [row["dates"] for row in read_summary(str(out))] == [0] * 6 + [1] * 4
    assert "There is only water in river; --include-water measures it." in table.attrs["caveats"]
    assert zonal(inputs, out, min_valid=0.5, time_of_day="night", overwrite=True).empty
