import contextlib
import functools
import http.server
import io
import json
import math
import shutil
import threading
from types import SimpleNamespace

import matplotlib
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import requests
from affine import Affine
from PIL import Image

from tests.support.browser import DESKTOP, PHONE, open_browser
from tests.support.catalogs import Given, write_catalog
from tests.support.maps import NAMES, degrees, write_city
from thermotile.analysis.viewer.run import Viewer
from thermotile.runner.maintenance import update_catalog

pytestmark = pytest.mark.xdist_group("viewer")


@contextlib.contextmanager
def serving(catalog, **options):
    viewer, session = Viewer(catalog, **options), requests.Session()
    session.trust_env = False
    (thread := threading.Thread(target=viewer.serve)).start()

    def get(path, headers=None, **query):
        return session.get(viewer.url + path, params=query, headers=headers, timeout=60)

    get.url = viewer.url
    try:
        yield get
    finally:
        session.close()
        viewer.stop()
        thread.join()


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    url, zones, results = write_city(tmp_path_factory.mktemp("viewer"))
    with serving(url, zones=zones) as get:
        yield SimpleNamespace(url=url, results=results, get=get)


def tile_at(lon, lat, zoom):
    """Give a place's tile, by the formula of OpenStreetMap."""
    down = (1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2
    return zoom, int((lon + 180) / 360 * 2**zoom), int(down * 2**zoom)


def tile_path(date, zoom, x, y):
    return f"dates/{date}/lst/tiles/WebMercatorQuad/{zoom}/{x}/{y}.png"


def cog_value(city, date, asset, column, row):
    with rasterio.open(next(city.url.glob(f"data/Σκηνή-{date}/*/{asset}.tif"))) as dataset:
        return dataset.read(1)[row, column] * dataset.scales[0]


def test_in_chromium_tiles_load_and_a_click_gives_the_value_of_the_cog(city, tmp_path):
    text = "document.getElementById('{}').textContent".format
    with open_browser(tmp_path) as browser:
        for size in (DESKTOP, PHONE):
            browser.open(city.get.url, size)
            browser.wait("document.querySelector('.leaflet-tile-loaded')?.naturalWidth == 256")
            # The map opens on the whole scene. This is a little off its centre, which is a corner.
            box = browser.evaluate(
                "document.getElementById('map').getBoundingClientRect().toJSON()"
            )
            pixel = min(box["width"] / 80, box["height"] / 60)
            x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
            browser.click(x + pixel / 2, y + pixel / 2)
            browser.wait("document.querySelectorAll('#chart circle').length == 3")
            for date in (1, 2):
                lst, error = (cog_value(city, date, a, 40, 30) for a in ("lst", "lst_uncertainty"))
                browser.wait(f"{text('value')} == '{lst - 273.15:.2f} ± {error:.2f} °C'")
                browser.evaluate("document.getElementById('later').click()")
            browser.wait(f"{text('value')} == 'No value' && {text('place')}.includes('Cloud')")
            browser.wait(f"{text('problem')} == 'No pixel has a value on this date.'")
            assert "water vapour" in browser.evaluate(text("caveats"))
            assert browser.fits_the_screen()
        assert not browser.errors
        assert all(url.startswith((city.get.url, "data:")) for url in browser.responses)
        assert set(browser.responses.values()) == {200}


def test_the_series_holds_each_clear_date(city):
    lon, lat = degrees(3.5, 15.5)
    series = city.get("dates/1/lst/series", lon=lon, lat=lat).json()
    assert series["covering"] == 4 and [point["date"] for point in series["points"]] == [1, 2]
    for point in series["points"]:
        kelvin = city.results[point["date"]].lst[15, 3]
        assert point["value"] == pytest.approx(kelvin - 273.15, abs=1e-4)
        assert point["uncertainty"] == pytest.approx((kelvin - 280) / 10, abs=0.006)
    soil = city.get("dates/1/fractions:soil/pixel", lon=lon, lat=lat).json()
    assert soil["value"] == pytest.approx(city.results[1].fractions[1, 15, 3], abs=1e-6)
    assert city.get("dates/1/lst/pixel", lon=0, lat=0).json()["value"] is None
    zones = city.get("contents").json()["zones"]
    assert [zone["properties"]["name"] for zone in zones] == list(NAMES)


def test_tiles_show_the_pixel_that_lies_there_on_any_grid(tmp_path):
    lst = np.random.default_rng(0).choice([300.0, 305, 310, np.nan], (40, 40))
    grids = [
        ("EPSG:32635", 25.0, 90, 12),
        ("+proj=sinu +R=6371007.181", -70.0, 926, 0),
        ("EPSG:4326", 180.0, 0.01, 0),
        ("EPSG:32660", 180.0, 100, 0),
    ]
    results = []
    for day, (crs, lon, size, turn) in enumerate(grids, 1):
        centre = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, 41)
        place = Affine.translation(*centre) @ Affine.rotation(turn) @ Affine.scale(size, -size)
        place @= Affine.translation(-20, -20)
        results.append(Given(str(day), f"2020-07-0{day}", lst, place, crs))
    colours = matplotlib.colormaps["inferno"]((lst - 300) / 10, bytes=True).astype(int)
    with serving(write_catalog(tmp_path / "c", results), units="kelvin") as get:
        for date, result in enumerate(results):
            to_degrees = pyproj.Transformer.from_crs(result.crs, 4326, always_xy=True)
            for row, column in np.ndindex(2, 3):
                row, column = 3 + 30 * row, 2 + 17 * column
                lon, lat = to_degrees.transform(*result.transform @ (column + 0.5, row + 0.5))
                lon = (lon + 180) % 360 - 180
                zoom = 14 if date in (0, 3) else 10
                _, x, y = tile_at(lon, lat, zoom + 8)
                tile = get(tile_path(date, zoom, x // 256, y // 256), low=300, high=310)
                drawn = np.array(Image.open(io.BytesIO(tile.content)))[y % 256, x % 256]
                value = get(f"dates/{date}/lst/pixel", lon=lon, lat=lat).json()["value"]
                if np.isnan(lst[row, column]):
                    assert drawn[3] == 0 and value is None
                else:
                    assert np.abs(drawn - colours[row, column]).max() <= 5, (result.crs, lon)
                    assert value == lst[row, column]


@pytest.fixture
def elsewhere(city, tmp_path):
    """A raster outside the catalog, and a second loopback server that offers it and counts."""
    folder, asked = tmp_path / "private", []
    folder.mkdir()
    file = shutil.copy(next(city.url.glob("data/Σκηνή-1/*/lst.tif")), folder / "lst.tif")

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    handler = functools.partial(Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield SimpleNamespace(file=file, url=f"http://127.0.0.1:{server.server_port}/lst.tif")
        server.shutdown()
    assert not asked


def test_a_request_for_any_other_file_or_address_is_refused(city, elsewhere):
    tile = tile_path(1, *tile_at(*degrees(40, 30), 14))
    assert city.get.url.startswith("http://127.0.0.1:") and city.get(tile).status_code == 200
    for other in (elsewhere.file, elsewhere.url):
        quoted = requests.utils.quote(str(other), safe="")
        assert city.get(tile, url=other).status_code == 400
        assert city.get(tile.replace("lst", quoted)).status_code == 404
        for route in ("", "leaflet/", "leaflet/" + "..%2F" * 12):
            assert city.get(route + quoted).status_code == 404
    for path in ("catalog.json", "..%2Frun.py", "dates/1/lst/info", "dates/-1/lst/legend", "docs"):
        assert city.get(path).status_code == 404
    assert city.get("contents", {"Host": "other.test"}).status_code == 400
    assert city.get(tile, low=5, high=5).status_code == 422


def test_an_item_cannot_lead_out_of_its_catalog(city, elsewhere, tmp_path):
    root = shutil.copytree(city.url, tmp_path / "copy")
    link, virtual = (next(root.glob(f"data/Σκηνή-{date}/*/lst.tif")) for date in (0, 1))
    link.unlink()
    link.symlink_to(elsewhere.file)
    rasterio.shutil.copy(elsewhere.file, virtual, driver="VRT")
    for date, href in ((2, elsewhere.url), (3, "../data/../../private/lst.tif")):
        item = json.loads((path := root / f"items/Σκηνή-{date}.json").read_text())
        item["assets"]["lst"]["href"] = href
        path.write_text(json.dumps(item))
    update_catalog(str(root), anew=True)
    lon, lat = degrees(40, 30)
    with serving(root) as get:
        for date in range(4):
            assert get(tile_path(date, *tile_at(lon, lat, 14))).status_code == 403
            assert get(f"dates/{date}/lst/pixel", lon=lon, lat=lat).status_code == 403


def test_a_taken_port_and_a_missing_extra_are_explained(city, cli, monkeypatch):
    result = cli("view", city.url, "--port", city.get.url.split(":")[-1].strip("/"))
    assert result.exit_code == 2 and "leave --port out" in result.stderr
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert "thermotile[view]" in cli("view", city.url).stderr
