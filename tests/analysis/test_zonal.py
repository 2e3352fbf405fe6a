import csv
import json

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from affine import Affine

from tests.support.browser import load_page
from tests.support.catalogs import Given, write_catalog
from tests.support.geometry import centres
from tests.support.scenes import UTM
from thermotile import qa

pytestmark = pytest.mark.xdist_group("archive")

ZONES = {
    "<b>": shapely.Polygon([(23.988, 36.003), (23.9995, 36.0021), (23.994, 35.9968)]),
    "=1+1": shapely.box(23.9951, 35.9931, 24.0202, 36.0012),
    "Αγρός": shapely.box(23.9862, 35.9991, 23.9991, 36.0041),
    "far": shapely.box(10, 10, 11, 11),
}


def write_zones(path, zones=ZONES):
    features = [
        {
            "type": "Feature",
            "properties": {"code": 7, "Name": name},
            "geometry": shape.__geo_interface__,
        }
        for name, shape in zones.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def pixels_in(zone, transform, crs, shape):
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    return shapely.contains_xy(zone, *to_degrees.transform(*centres(transform, shape)))


def test_figures_equal_numpy_across_two_zones(archive, cli, tmp_path):
    zones, out = write_zones(tmp_path / "zones.geojson"), tmp_path / "table.parquet"
    options = "--rural", "αγρός", "--time-of-day", "day", "--tile", 32, "--workers", 0
    result = cli("zonal", archive.url, "--zones", zones, "--out", out, *options)
    assert result.exit_code == 0 and "No valid pixel has its centre in far" in result.stderr
    table = pd.read_parquet(out).set_index(["zone", "date"])
    assert len(table) == 18
    for index, day in enumerate(archive.days):
        place = day.transform @ Affine.translation(-100, -100), day.crs, (300, 300)
        lst = archive.stack(*place)[index]
        rural = np.nanmean(lst[pixels_in(ZONES["Αγρός"], *place)])
        for name in ("<b>", "=1+1"):
            row, values = table.loc[name, day.time[:10]], lst[pixels_in(ZONES[name], *place)]
            valid = values[np.isfinite(values)]
            assert row["count"] == valid.size
            assert row.valid_share == pytest.approx(valid.size / values.size, rel=0.02)
            for key in ("mean", "std", "min", "median", "max"):
                assert row[key] == pytest.approx(getattr(np, key)(valid), abs=1e-3)
            assert row.heat_island == pytest.approx(valid.mean() - rural, abs=1e-3)


def test_a_ring_is_the_land_around_the_zones(cli, tmp_path):
    x, y = centres(UTM, (200, 200))
    distance = np.hypot(x - 503_000, y - 3_997_000)
    lst = np.select([distance < 1000, distance < 1400, distance < 2600], [310, 306, 303], 280.0)
    lst[sea := x > 504_500] = 290
    url = write_catalog(
        tmp_path / "out", [Given("a", "2020-07-01T09:00:00Z", lst, flags=sea * qa.WATER)]
    )
    city = shapely.to_wkb([shapely.Point(503_000, 3_997_000).buffer(980)])
    zones = tmp_path / "city.gpkg"
    pyogrio.raw.write(
        zones, city, [np.array(["city"])], ["name"], crs="EPSG:32635", geometry_type="Polygon"
    )
    out = tmp_path / "table.csv"
    result = cli("zonal", url, "--zones", zones, "--ring", "500,1500", "--out", out, "--workers", 0)
    assert result.exit_code == 0, result.stderr
    (row,) = csv.DictReader(out.open())
    assert (row["zone"], float(row["heat_island"]), float(row["valid_share"])) == ("city", 7, 1)
    assert cli("zonal", url, "--zones", zones, "--out", out).exit_code == 2


def test_names_stay_text_and_pages_load_offline(archive, cli, tmp_path):
    zones, out = write_zones(tmp_path / "zones.geojson"), tmp_path / "table.csv"
    options = "--layers", "lst,fractions", "--rural", "Αγρός", "--workers", 0
    assert cli("zonal", archive.url, "--zones", zones, "--out", out, *options).exit_code == 0
    rows = list(csv.DictReader(out.open(encoding="utf-8-sig")))
    assert {row["zone"] for row in rows} == {"<b>", "'=1+1", "Αγρός"}
    assert {row["layer"] for row in rows} == {"lst", "fractions:vegetation", "fractions:soil"}
    page = load_page(tmp_path / "table.html", tmp_path)
    assert "<td>&lt;b&gt;</td>" in page and "<td>=1+1</td>" in page and "<b>" not in page
    assert load_page(archive.url / "index.html", tmp_path).count('class="card"') == 8
    assert "Histogram of LST" in load_page(
        next(archive.url.glob("data/twin/*/report.html")), tmp_path
    )


def test_zones_with_latitude_first_are_refused(archive, cli, tmp_path):
    zones = write_zones(tmp_path / "zones.geojson", {"a": shapely.box(35.99, 23.98, 36.01, 24.02)})
    result = cli(
        "zonal", archive.url, "--zones", zones, "--out", tmp_path / "t.csv", "--workers", 0
    )
    assert result.exit_code == 1 and "longitude comes first" in result.stderr
    assert not (tmp_path / "t.csv").exists()
