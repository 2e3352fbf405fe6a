"""From an outline to results: providers' short names, dry runs, and how much is read."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from rasterio.features import geometry_mask

import thermotile
from tests.support.scenes import items, only_item, read_asset
from tests.support.services import point_at
from tests.support.stac_inputs import (
    AMAZON,
    AUSTRALIA,
    COLOMBIA,
    listed_item,
    web_server,
    write_json,
)
from thermotile import qa

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def write_outline(path, shapes, crs="EPSG:4326"):
    features = [
        {"type": "Feature", "properties": {"name": f"zone {i}"}, "geometry": s.__geo_interface__}
        for i, s in enumerate(shapes)
    ]
    named = {"crs": {"type": "name", "properties": {"name": str(crs)}}}
    return write_json(path, {"type": "FeatureCollection", **named, "features": features})


def in_pixels(source, shape):
    """A shape in a raster's columns and rows, on the raster's map."""
    return shapely.transform(shape, lambda p: np.column_stack(source.transform @ tuple(p.T)))


@pytest.fixture
def city(data, tmp_path):
    """A triangle on Colombia's clear ground, saved in another CRS than the scene's."""
    with rasterio.open(next((data / COLOMBIA).glob("*_SR_B4.TIF"))) as source:
        shape = in_pixels(source, shapely.Polygon([(150, 100), (420, 131), (201, 400)]))
        move = pyproj.Transformer.from_crs(source.crs, 3857, always_xy=True).transform
    shape = shapely.transform(shape.segmentize(500), lambda p: np.column_stack(move(*p.T)))
    return write_outline(tmp_path / "city.geojson", [shape], "EPSG:3857")


class Archive:
    """A mock of a provider: its STAC API, its token service, and its guard on the assets."""

    def __init__(self, name):
        self.name, self.items = name, []

    def __call__(self, path, query, headers):
        if path == "/":
            links = [{"rel": "search", "href": f"http://{headers['Host']}/search"}]
            return {"type": "Catalog", "stac_version": "1.0.0", "id": "api", "links": links}
        if path == "/search":
            asked = query["collections"].split(",")
            found = [item for item in self.items if item["collection"] in asked]
            return {"type": "FeatureCollection", "features": found, "links": []}
        if self.name == "planetary-computer":
            return None if query.get("sig") == "token" else 409
        return None if headers.get("x-amz-request-payer") == "requester" else 403


@pytest.fixture
def archive(request, data, monkeypatch):
    name = request.param
    with web_server(data, mock := Archive(name)) as server:
        monkeypatch.setenv(f"THERMOTILE_{name.upper().replace('-', '_')}_URL", server.url)
        monkeypatch.setattr("planetary_computer.sign", lambda url: f"{url}?sig=token")
        keys = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy")
        point_at(
            monkeypatch, {"AWS_ENDPOINT_URL": server.url, "AWS_DEFAULT_REGION": "us-east-1", **keys}
        )
        monkeypatch.setenv("THERMOTILE_INPUT_AWS_ENDPOINT_URL", server.url)
        for scene in (COLOMBIA, AMAZON, AUSTRALIA):
            for template in ("usgs-sr", "usgs-st") if name == "usgs" else (name,):
                base = f"s3://{scene}" if name == "earth-search" else f"{server.url}/{scene}"
                item = listed_item(
                    data,
                    "earth-search" if name == "usgs" and scene != AUSTRALIA else template,
                    scene,
                    base,
                )
                for asset in item["assets"].values():
                    asset["storage:requester_pays"] = name == "earth-search"
                if name == "usgs":
                    item = usgs_half(item, template[-2:], server.url)
                mock.items.append(item)
        server.name = name
        yield server


def usgs_half(item, half, url):
    """USGS lists reflectance and temperature apart, behind a login, with its bucket beside."""
    other = "_ST_" if half == "sr" else "_SR_"
    assets = {
        key: {**a, "alternate": {"s3": {"href": a["href"].replace(url, "s3:/")}}}
        for key, a in item["assets"].items()
        if other not in a["href"].rpartition("/")[2]
    }
    return item | {"collection": f"landsat-c2l2-{half}", "assets": assets}


@pytest.mark.parametrize("archive", ["planetary-computer", "earth-search", "usgs"], indirect=True)
def test_one_line_goes_from_an_outline_to_results(archive, city, data, cli, tmp_path):
    line = ["run", archive.name, "--aoi", city, "--datetime", "1990/2025", "--workers", 0]
    line += ["--out", tmp_path / "city", "--endmembers", "reference"]
    plan = cli(*line, "--dry-run")
    assert plan.exit_code == 0 and "1 to do" in plan.stderr and "B to read." in plan.stderr
    if archive.name == "planetary-computer":
        assert "Nobody pays" in plan.stderr
    else:
        assert "You pay" in plan.stderr and "--requester-pays" in plan.stderr
        assert cli(*line).exit_code == 2
        assert {path for path, *_ in archive.requests} == {"/", "/search"}
        line.append("--requester-pays")
    assert (result := cli(*line)).exit_code == 0, result.stderr
    thermotile.run(data / COLOMBIA, tmp_path / "local", aoi=city, endmembers="reference", workers=0)
    found, expected = (read_asset(only_item(tmp_path / n), "lst") for n in ("city", "local"))
    assert np.isfinite(found).sum() > 1000
    np.testing.assert_array_equal(found, expected)
    assert cli(*line, "--months", "6,7,8").exit_code == 1  # the scene is of December


@pytest.mark.parametrize("archive", ["planetary-computer"], indirect=True)
def test_an_outline_leads_to_a_map_and_a_table(archive, city, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in (
        f"run {archive.name} --aoi {city.name} --months 12 --out city --workers 0",
        "composite city --out winter --stat median --workers 0",
        f"zonal city --zones {city.name} --out table.csv --workers 0",
        f"map winter --zones {city.name} --out heat.svg",
    ):
        assert (result := cli(*line.split())).exit_code == 0, result.stderr
    one, median = (read_asset(only_item(tmp_path / name), "lst") for name in ("city", "winter"))
    assert np.nanmean(median) == pytest.approx(np.nanmean(one), abs=0.01)
    assert pd.read_csv("table.csv")["mean"][0] == pytest.approx(np.nanmean(one), abs=0.01)
    assert "Land surface temperature" in (tmp_path / "heat.svg").read_text()


def test_a_provider_needs_an_area(cli, tmp_path):
    result = cli("run", "usgs", "--out", tmp_path / "out")
    assert result.exit_code == 2 and "--aoi" in result.stderr


def test_only_the_pixels_of_the_outline_are_kept(data, city, tmp_path):
    thermotile.run(data / COLOMBIA, tmp_path / "out", ["calibrate"], aoi=city, workers=0, tile=64)
    item, whole = only_item(tmp_path / "out"), thermotile.open_scene(data / COLOMBIA)
    cut = thermotile.open_scene(data / COLOMBIA, aoi=city)
    triangle = shapely.Polygon([(150, 100), (420, 131), (201, 400)])
    inside = shapely.contains_xy(triangle, *np.meshgrid(*[np.arange(512) + 0.5] * 2))
    assert cut.qa.shape[0] in (300, 301, 302) and cut.qa.shape[1] in (270, 271, 272)
    expected = whole.image.where(inside).sel(x=cut.x, y=cut.y, method="nearest")
    np.testing.assert_array_equal(cut.image, expected)
    flags = read_asset(item, "qa")[0].astype(int)
    np.testing.assert_array_equal(flags, cut.qa)
    assert (flags[np.isnan(read_asset(item, "image")).all(axis=0)] & qa.FILL).all()


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.box(300, 300, 340, 340)],
        [shapely.LineString([(100, 100), (2900, 2900)]).buffer(20)],
        [shapely.box(10, 10, 400, 300), shapely.box(2600, 2700, 2900, 2950)],
    ],
    ids=["one block", "a diagonal valley", "two towns"],
)
def test_an_outline_reads_under_twice_the_blocks_that_it_touches(shapes, data, tmp_path):
    """The band is synthetic: noise, which does not compress, on the sample's ground."""
    item = listed_item(data, "earth-search", COLOMBIA)
    with rasterio.open(item["assets"]["red"]["href"]) as sample:
        grid = {"crs": sample.crs, "transform": sample.transform @ sample.transform.scale(1 / 6)}
    noise = np.random.default_rng(0).integers(8000, 2**14, (1, 3072, 3072), np.uint16)
    shape = {"width": 3072, "height": 3072, "count": 1, "dtype": "uint16"}
    with rasterio.open(tmp_path / "red.tif", "w", tiled=True, **shape, **grid) as file:
        file.write(noise)
        on_map = [in_pixels(file, shape) for shape in shapes]
    outline = write_outline(tmp_path / "outline.geojson", on_map, grid["crs"])
    inside = geometry_mask(on_map, (3072, 3072), grid["transform"], invert=True)
    touched = inside.reshape(12, 256, 12, 256).any(axis=(1, 3)).sum() * 256 * 256 * 2
    with web_server(tmp_path) as server:
        item["geometry"], item["assets"] = None, {"red": {"href": f"{server.url}/red.tif"}}
        job = write_json(tmp_path / "item.json", item), tmp_path / "out", ["calibrate"]
        planned = thermotile.run(*job, aoi=outline, workers=0, dry_run=True).input_bytes
        server.sent = 0
        assert thermotile.run(*job, aoi=outline, workers=0).done
    assert touched <= server.sent < 2 * touched
    assert planned == pytest.approx(touched, rel=0.2)
    values = read_asset(only_item(tmp_path / "out"), "image")[0]
    np.testing.assert_allclose(
        values[np.isfinite(values)], noise[0][inside] * 2.75e-5 - 0.2, atol=1e-6
    )


def test_an_outline_across_the_antimeridian_is_searched_on_both_sides(tmp_path):
    from thermotile.options.groups import AreaOptions
    from thermotile.readers.area import area_of

    fiji = shapely.box(800_000, 8_100_000, 860_000, 8_160_000)
    area = area_of(AreaOptions(aoi=str(write_outline(tmp_path / "f.json", [fiji], "EPSG:32760"))))
    assert area.box == pytest.approx((179.81, -17.17, -179.62, -16.62), abs=0.02)


def test_results_are_found_and_opened_by_outline(data, city, cli, tmp_path):
    scenes = [data / COLOMBIA, data / AUSTRALIA]
    thermotile.run(scenes, tmp_path / "out", endmembers="reference", workers=0)
    found = thermotile.search(tmp_path / "out", aoi=city)
    assert [item.id[:4] for item in found] == ["LC08"]
    assert (
        json.loads(cli("search", tmp_path / "out", "--aoi", city, "--json").stdout)[
            "numberReturned"
        ]
        == 1
    )
    asked = {"aoi": city, "layers": "lst,fractions", "exclude": "water"}
    asked |= {"min_cloud_distance": 600, "max_uncertainty": 6}
    cube, stacked = (
        thermotile.open_catalog(tmp_path / "out", **asked),
        thermotile.open_items(found, **asked),
    )
    assert (
        1000
        < cube.lst.count()
        < np.isfinite(read_asset(items(tmp_path / "out")[found[0].id], "lst")).sum()
    )
    assert stacked.rio.transform() == cube.rio.transform() and stacked.rio.crs == cube.rio.crs
    for name in ("lst", "fractions"):
        assert stacked[name].dims == cube[name].dims
        np.testing.assert_allclose(stacked[name], cube[name], rtol=1e-6)
