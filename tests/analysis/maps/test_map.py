import re
import shutil
import zipfile
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from PIL import Image

import thermotile
from tests.support.catalogs import Given, write_catalog
from tests.support.geometry import centres
from tests.support.maps import NAMES, PLACE, SHAPE, Svg, write_city, write_zones

pytestmark = [
    pytest.mark.xdist_group("maps"),
    pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning"),
]

INFERNO = matplotlib.colormaps["inferno"]


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    url, zones, results = write_city(folder)
    thermotile.composite(url, folder / "summer", workers=0)
    for name, units in (("heat.gpkg", "kelvin"), ("heat.csv", "fahrenheit")):
        thermotile.zonal(url, zones, folder / name, rural="Αγρός", units=units, workers=0)
    return SimpleNamespace(folder=folder, url=url, zones=zones, results=results)


@pytest.fixture
def draw(cli, tmp_path):
    def run(source, name, *options):
        result = cli("map", source, "--out", tmp_path / name, "--dpi", 80, "--overwrite", *options)
        assert result.exit_code == 0, result.stderr
        run.said = result.stderr
        return Svg(tmp_path / name) if name.endswith(".svg") else tmp_path / name

    return run


def test_a_map_says_what_when_and_whose_it_is(city, draw):
    sheet = draw(city.url, "m.svg", "--zones", city.zones, "--credit", "Δήμος Ηρακλείου")
    for expected in (
        "Land surface temperature (°C)",
        "15 July 2020, 09:00 UTC",
        "Landsat 8 (USGS/NASA)",
        "UTM zone 35N",
        "Δήμος Ηρακλείου",
        "No water vapour was given, so 2.0 cm was assumed.",
        "typically ±2.4 °C",
        "Cloud or its shadow",
        *NAMES[:2],
    ):
        assert expected in sheet.text
    assert NAMES[2].replace(" ", "") in sheet.text.replace(" ", "")
    # The land runs from 26 to 39 °C. The water, at 15 °C, must not take half of the colours.
    assert {"28", "38"} <= set(sheet.lines) and "16" not in sheet.lines
    assert "The map shows the clearest: 15 July 2020" in draw.said and "--water-vapour" in draw.said


@pytest.mark.parametrize(
    ("units", "limits", "convert"),
    [
        ("celsius", (10, 40), lambda kelvin: kelvin - 273.15),
        ("fahrenheit", (50, 110), lambda kelvin: (kelvin - 273.15) * 9 / 5 + 32),
    ],
)
def test_each_pixel_has_the_colour_of_its_value(city, draw, units, limits, convert):
    options = "--units", units, "--range", "{},{}".format(*limits), "--datetime", "2021"
    image, _ = draw(city.url, "m.svg", *options, "--exclude", "water").image()
    rows, columns = (((np.arange(n) + 0.5) * image.shape[1] / SHAPE[1]).astype(int) for n in SHAPE)
    drawn = image[rows][:, columns].astype(int)
    shares = (convert(city.results[2].lst) - limits[0]) / (limits[1] - limits[0])
    assert np.abs(drawn - INFERNO(shares, bytes=True))[10:-5].max() <= 5
    cloud, water = drawn[5, 5], drawn[-2, 5]
    assert np.ptp(cloud[:3]) < 10 and water[2] > water[0] + 50


@pytest.mark.parametrize(
    ("crs", "size", "turn", "lon"),
    [
        ("EPSG:32635", 50, 25, 25.0),
        ("EPSG:4326", 0.0007, 0, 180.0),
        ("EPSG:3857", 90, 0, 25.0),
        ("+proj=sinu +R=6371007.181", 70, 0, 70.0),
        ("+proj=tmerc +lon_0=25 +datum=WGS84 +units=us-ft", 160, 0, 25.0),
    ],
    ids=["rotated", "antimeridian", "mercator", "sinusoidal", "feet"],
)
def test_a_disc_is_round_with_north_up_and_the_scale_bar_measures_it(
    draw, tmp_path, crs, size, turn, lon
):
    to_grid = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    place = Affine.translation(*to_grid.transform(lon, 55)) @ Affine.rotation(turn)
    place @= Affine.scale(size, -size) @ Affine.translation(-60, -60)
    lons, lats = to_grid.transform(*centres(place, (120, 120)), direction="INVERSE")
    metres = pyproj.Geod(ellps="WGS84").inv(lons * 0 + lon, lats * 0 + 55, lons, lats)[2]
    lst = np.where(metres < 2000, np.where(lats > 55, 320.0, 310.0), 300.0)
    url = write_catalog(tmp_path / "c", [Given("disc", "2020-07-01", lst, place, crs)])
    sheet = draw(url, "m.svg", "--units", "kelvin", "--range", "300,320", "--colormap", "gray")
    image, points = sheet.image()
    grey = np.where(image[..., 3], image[..., 0], 0)
    diameters = np.ptp(np.argwhere(grey > 64), axis=0) * points * sheet.metres_per_point()
    assert diameters == pytest.approx([4000, 4000], rel=0.04)
    north, south = (np.argwhere(half).mean(axis=0) for half in (grey > 200, abs(grey - 128.0) < 9))
    down, across = south - north
    assert down > 0 and abs(across / down) < 0.05


@pytest.mark.parametrize("width", [80, 180])
def test_long_text_stays_on_the_page(city, draw, width):
    options = "--zones", city.zones, "--title", NAMES[2], "--width", width
    page = np.array(Image.open(draw(city.url, "m.png", *options)).convert("L"))
    assert page.shape[1] == pytest.approx(width / 25.4 * 80, abs=1)
    assert min(edge.min() for edge in (page[:3], page[-3:], page[:, :3], page[:, -3:])) == 255


def test_a_pdf_embeds_its_fonts_as_publishers_ask(city, draw):
    content = draw(city.folder / "summer", "m.pdf", "--zones", city.zones).read_bytes()
    assert content.startswith(b"%PDF") and b"/FontFile2" in content and b"/Type3" not in content


def read_style(path):
    shader = ElementTree.parse(path.with_suffix(".qml")).find("pipe/rasterrenderer/rastershader/*")
    items = shader.findall("item")
    return np.array([item.get("value") for item in items], float), items, shader


def test_the_geotiff_has_the_values_their_statistics_and_a_style(city, draw, tmp_path):
    outline = write_zones(
        tmp_path / "l.json", {"a": (10.2, 10.2, 30, 49), "b": (10.2, 40, 69.8, 49.8)}
    )
    item = city.url / "items" / "Σκηνή-1.json"
    expected = city.results[1].lst[10:50, 10:70] - 273.15
    expected[:30, 20:] = np.nan
    with rasterio.open(path := draw(item, "m.tif", "--aoi", outline)) as dataset:
        np.testing.assert_allclose(dataset.read(1), expected, atol=1e-4)
        assert dataset.transform == PLACE @ Affine.translation(10, 10) and dataset.units == ("°C",)
        stated, about = dataset.tags(1), dataset.tags()
    for name in ("minimum", "maximum", "mean", "stddev"):
        true = getattr(np, "nan" + name.removesuffix("imum").removesuffix("dev"))(expected)
        assert float(stated[f"STATISTICS_{name.upper()}"]) == pytest.approx(true, abs=2e-3)
    assert "water vapour" in about["CAVEATS"] and "Landsat 8" in about["SOURCE"]
    values, items, shader = read_style(path)
    assert values[[0, -1]] == pytest.approx(np.nanpercentile(expected, [2, 98]), abs=1)
    shares = (values - values[0]) / np.ptp(values)
    for item, colour in zip(items, INFERNO(shares, bytes=True), strict=True):
        assert np.abs(list(bytes.fromhex(item.get("color")[1:])) - colour[:3]).max() <= 5
    assert items[0].get("label") == f"{values[0]:g} °C"
    assert shader.find("rampLegendSettings").get("suffix") == " °C"


def test_a_trend_is_a_difference_and_its_colours_are_centred_on_zero(city, draw):
    path = draw(city.folder / "summer", "m.tif", "--layer", "trend", "--units", "fahrenheit")
    with rasterio.open(path) as dataset:
        assert dataset.read(1)[20:55, :20].mean() == pytest.approx(-1.8, abs=0.1)
    values, items, _ = read_style(path)
    assert values[0] == -values[-1] and items[len(items) // 2].get("label") == "0 °F per year"


def test_a_raster_of_a_catalog_chooses_its_item_and_layer(city, draw):
    sheet = draw(next(city.url.glob("data/Σκηνή-0/*/lst_uncertainty.tif")), "m.svg")
    assert "15 July 2019" in sheet.text
    assert "Uncertainty of LST (°C)" in sheet.text and "2.5" in sheet.lines


def test_the_colours_span_a_flight_line_that_is_one_pixel_wide_on_the_map(draw, tmp_path):
    lst = np.linspace(293.15, 303.15, 3000)[:, None].repeat(8, axis=1)
    url = write_catalog(tmp_path / "c", [Given("line", None, lst)])
    assert {"22", "28"} <= set(draw(url, "m.svg").lines)


def test_the_date_is_one_that_is_clear_over_the_districts(draw, tmp_path):
    lst, half = np.full(SHAPE, 300.0), np.where(np.arange(SHAPE[1]) < 10, np.nan, 1)
    results = [
        Given("far", "2020-07-01", lst, PLACE @ Affine.translation(5000, 0)),
        Given("cloud-in-west", "2020-07-02", lst * half, PLACE),
        Given("clear-in-west", "2020-07-03", lst * half[::-1] * np.roll(half, 60), PLACE),
    ]
    zones = write_zones(tmp_path / "west.json", {"west": (0, 20, 12, 30)})
    assert (
        "3 July 2020"
        in draw(write_catalog(tmp_path / "c", results), "m.svg", "--zones", zones).text
    )


def test_an_outline_keeps_the_zones_that_reach_into_it(city, draw, tmp_path):
    outline = write_zones(tmp_path / "west.json", {"west": (5, 20, 25, 30)})
    lines = draw(city.folder / "heat.gpkg", "m.svg", "--aoi", outline).lines
    assert {"+10.5", "+7.5"} <= set(lines) and "Αγρός" not in lines


def test_a_band_is_found_by_its_own_name(city, draw):
    with rasterio.open(draw(city.url, "m.tif", "--layer", "Soil", "--item", "Σκηνή-0")) as dataset:
        np.testing.assert_allclose(dataset.read(1), city.results[0].fractions[1], atol=1e-6)


@pytest.mark.parametrize("table", ["heat.gpkg", "heat.csv"])
def test_a_choropleth_gives_each_zone_its_heat_island_in_any_unit(city, draw, table):
    zones = ["--zones", city.zones] * table.endswith(".csv")
    sheet = draw(city.folder / table, "m.svg", "--range", "-20,20", *zones)
    # Over the three years the zones average 311, 308, 304 and 300.5 K.
    assert {"+10.5", "+7.5", "0.0"} <= set(sheet.lines) and "(+3.5)" in sheet.text
    assert "above the rural reference (°C)" in sheet.text and "water vapour" in sheet.text
    fills = [list(bytes.fromhex(fill)) for fill in re.findall(r"fill: #(\w{6})", sheet.source)]
    for island in (10.5, 7.5, 3.5, 0):
        colour = matplotlib.colormaps["RdBu_r"](0.5 + island / 40, bytes=True)[:3]
        assert np.abs(np.subtract(fills, colour)).max(axis=1).min() <= 5
    means = draw(city.folder / table, "m.svg", "--column", "mean", "--units", "kelvin", *zones)
    assert {"311.0", "308.0", "300.5"} <= set(means.lines)


def test_a_released_catalog_is_mapped(draw, tmp_path):
    released = Path(__file__).parents[2] / "released/format-1/catalog.zip"
    zipfile.ZipFile(released).extractall(tmp_path)
    assert "10 June 2020" in draw(tmp_path / "catalog", "m.svg", "--datetime", "2020").text


@pytest.mark.parametrize(
    ("source", "options", "status", "said"),
    [
        ("city", ["--out", "m.jpg"], 2, "must end in .png"),
        ("city", ["--out", "kept.png"], 2, "--overwrite"),
        ("city", ["--out", "kept.tif"], 2, "kept.qml exists"),
        ("city", ["--layer", "ndvi"], 2, "--layer takes lst, "),
        ("city", ["--item", "x"], 2, "the items are Σκηνή-0"),
        ("city", ["--range", "295,315"], 2, "°C; give it in that unit"),
        ("city", ["--range", "40,20"], 2, "the lower first"),
        ("city", ["--colormap", "heat"], 2, "try inferno"),
        (
            "city",
            ["--datetime", "2022"],
            1,
            "no valid pixel of lst on the map (100% of it is cloud",
        ),
        ("city", ["--datetime", "1999"], 1, "none of the 4 items"),
        ("city", ["--zones", "far.json"], 1, "lies outside the districts"),
        ("city", ["--column", "mean"], 2, "--column does not apply"),
        ("heat.csv", [], 2, "give its zones with --zones"),
        ("heat.csv", ["--zones", "far.json"], 1, "has no zone"),
        ("heat.gpkg", ["--out", "m.tif"], 2, "polygons and no pixels"),
        ("heat.gpkg", ["--months", "7"], 2, "--months does not apply"),
        ("heat.gpkg", ["--column", "zone"], 2, "heat_island"),
        ("nowhere", [], 1, "does not exist"),
    ],
)
def test_a_wrong_call_is_explained_and_writes_nothing(
    city, cli, tmp_path, monkeypatch, source, options, status, said
):
    monkeypatch.chdir(tmp_path)
    far = write_zones(tmp_path / "far.json", {"far": (5000, 0, 5010, 10)})
    kept = {far, *(shutil.copy(far, tmp_path / name) for name in ("kept.png", "kept.qml"))}
    result = cli("map", city.folder / source, "--out", "m.png", "--dpi", 50, *options)
    assert result.exit_code == status and said in result.stderr
    assert set(tmp_path.iterdir()) == kept
