import html
import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermotile
from tests.support.browser import load_page
from tests.support.maps import CAVEAT, NAMES, degrees, write_city
from thermotile import qa
from thermotile.report import charts, words
from thermotile.report.colour_scales import colour_scale
from thermotile.report.index_page import IndexPage
from thermotile_store.stac.catalog import read_items

pytestmark = [
    pytest.mark.xdist_group("pages"),
    pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning"),
]


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    url, zones, results = write_city(tmp_path_factory.mktemp("pages"))
    return SimpleNamespace(url=url, zones=zones, results=results)


def opening(page):
    """Give the words that come before the first picture."""
    text = re.sub(r"<[^>]*>", "", page.partition("<body>")[2].partition("<img")[0])
    return html.unescape(text).replace("\xa0", " ")


def report_of(catalog, item="*"):
    return next(catalog.glob(f"data/{item}/*/report.html"))


def test_a_report_opens_with_its_result_or_with_why_there_is_none(city):
    lst, page = city.results[0].lst, report_of(city.url, "Σκηνή-0").read_text()
    assert f"temperature: {np.nanmean(lst):.1f} K on average" in opening(page)
    assert f"Land averages about {lst[20:-5].mean():.1f} K, and water about 288.0 K" in opening(
        page
    )
    assert "67% has a value; 33% is flagged as cloud" in opening(page)
    assert 'href="./lst.tif"' in page and CAVEAT in page
    overcast = opening(report_of(city.url, "Σκηνή-3").read_text())
    assert "No pixel has a value" in overcast and "100% is flagged as cloud" in overcast


def test_a_composite_s_report_takes_units_and_keeps_differences(city, tmp_path):
    thermotile.composite(city.url, tmp_path, stat="mean", units="fahrenheit", workers=0)
    page, lst = report_of(tmp_path).read_text(), np.nanmean([r.lst for r in city.results], 0)
    assert f"{np.nanmean(lst) * 1.8 - 459.67:.1f} °F on average" in opening(page)
    assert f"±{(np.nanmean(lst) - 280) / 10 * 1.8:.1f} °F" in opening(page)
    trend = page.partition("(°F per year)")[2].partition("</figure>")[0]
    assert re.search(r'left: 50.0%"><b[^>]*>0<', trend)
    assert "water vapour" in page and "°F" in opening((tmp_path / "index.html").read_text())


def test_the_index_plots_no_scene_that_lacks_lst(city):
    index = IndexPage("celsius")
    for item, method in zip(
        read_items(str(city.url)), ("rte", "product", "rte", "tes"), strict=True
    ):
        item["properties"]["thermotile:lst_method"] = method
        index.add(item)
    page, means = index.render(str(city.url)), [np.nanmean(r.lst) for r in city.results[:3]]
    assert page.count("<circle") == 3 and page.count('class="card"') == 4
    assert f"from {min(means) - 273.15:.1f} °C (15 July" in opening(page)
    assert "1 of the items has no surface temperature" in opening(page)
    assert "mixes LST methods: product and rte." in page and "mixes sources" not in page
    assert "Σκηνή-1: 15 July 2020" in page and CAVEAT in page
    assert 'class="map"' not in index.render(str(city.url / "moved"))


def test_the_zonal_page_names_the_hottest_zone_and_fits_a_phone(city, tmp_path):
    options = {"rural": NAMES[3], "units": "celsius", "workers": 0}
    thermotile.zonal(city.url, city.zones, tmp_path / "Ηράκλειο #1.csv", **options)
    page = load_page(tmp_path / "Ηράκλειο #1.html", tmp_path)
    assert re.search(f"highest in {NAMES[0]}, at 37.[89] °C, which is 10.5 °C", opening(page))
    assert page.count('class="label"') == 4 and "-summary.csv" in page and "water vapour" in page


def test_a_validation_against_stations_opens_with_its_error_and_their_map(city, tmp_path):
    places = (5, 30), (35, 50), (70, 25)
    rows = [[*degrees(x + 0.5, y + 0.5), city.results[1].lst[y, x] - 2] for x, y in places]
    np.savetxt(table := tmp_path / "stations.csv", rows, "%.6f", ",", header="lon,lat,value")
    item, out = city.url / "items/Σκηνή-1.json", tmp_path / "v.html"
    thermotile.validate(item, table, out, units="fahrenheit", workers=0)
    page = out.read_text()
    assert "by 3.60 °F (RMSE), over 3 pairs" in opening(page) and "3.60 °F above" in opening(page)
    assert "each of 3 places" in page and 'href="./stations.csv"' in page


@given(st.floats(-1e4, 1e4), st.floats(0, 1e4), st.sampled_from(["lst", "trend", "count"]))
def test_any_values_get_a_scale_with_ticks_on_it(centre, spread, layer):
    scale = colour_scale(layer, centre + spread * np.linspace(-1, 1, 50))
    places = [scale.position(value) for value, _ in scale.ticks()]
    assert places and min(places) > -1e-6 and max(places) < 1 + 1e-6
    assert layer != "trend" or scale.low == -scale.high


def test_colours_span_the_land_unless_the_map_is_of_water():
    values, flags = np.linspace(280, 320, 1000), np.zeros(1000, np.uint16)
    flags[:500] = qa.WATER
    assert colour_scale("lst", values, flags=flags).low == 300
    assert colour_scale("lst", values, flags=flags | qa.WATER).low == 280


def test_peak_days_around_new_year_get_colours_that_join():
    assert colour_scale("peak_day", np.array([350.0, 360, 5, 15] * 30)).colormap == "twilight"
    summer = colour_scale("peak_day", np.linspace(190, 215, 100))
    assert summer.high - summer.low < 40 and (200, "19 Jul") in summer.ticks()


@given(st.integers(0, 15_000), st.integers(0, 15_000))
def test_a_time_axis_has_a_few_distinct_ticks(start, days):
    first = datetime(1984, 1, 1, tzinfo=UTC) + timedelta(start)
    labels = [label for _, label in charts.time_axis([first, first + timedelta(days)])[1]]
    assert 1 <= len(set(labels)) == len(labels) <= 7


@pytest.mark.parametrize(
    ("months", "text"),
    [
        ([6, 7, 8], "June to August, 2018 to 2023"),
        ([1, 2, 12], "December to February, 2018 to 2023"),
        ([6, 8], "June and August, 2018 to 2023"),
        (range(1, 13), "2 June 2018 to 30 August 2023"),
    ],
)
def test_a_period_names_its_season(months, text):
    assert words.span_text(datetime(2018, 6, 2), datetime(2023, 8, 30), months) == text
