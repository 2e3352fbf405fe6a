"""STAC input over the network: APIs, signatures, requester-pays and windows."""

import itertools
import logging

import numpy as np
import pytest
import rasterio

from tests.support.services import point_at
from tests.support.stac_inputs import (
    AMAZON,
    AUSTRALIA,
    COLOMBIA,
    listed_item,
    web_server,
    write_json,
)
from thermotile import open_scene, run
from thermotile.errors import InputError
from thermotile.readers.discover import discover
from thermotile.readers.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.errors.AssumptionWarning")


def found(url, **options):
    return list(discover([url], ReadOptions(**options)))


def australia(data, tmp_path, base):
    items = [listed_item(data, f"usgs-{half}", AUSTRALIA, base) for half in ("sr", "st")]
    return write_json(tmp_path / "items.json", {"type": "FeatureCollection", "features": items})


class PlainApi:
    """A mock of the least that an API may be: GET only, an item a page, and no filter heeded."""

    def __init__(self, items, failures=0, matched=None):
        self.items, self.failures, self.matched = items, failures, matched

    def __call__(self, path, query, headers):
        root = f"http://{headers['Host']}"
        if query.get("key") != "SECRET":
            return 401
        if path == "/":
            other = {"href": f"{root}/other", "type": "application/opensearchdescription+xml"}
            links = [{"rel": "search", **other}, {"rel": "search", "href": f"{root}/search"}]
            return {"type": "Catalog", "stac_version": "1.0.0", "id": "api", "links": links}
        if path != "/search":
            return 404
        if (page := int(query.get("page", 0))) and self.failures:
            self.failures -= 1
            return 503
        more = [{"rel": "next", "href": f"{root}/search?page={page + 1}"}]
        return {
            "type": "FeatureCollection",
            "numberMatched": self.matched,
            "features": self.items[page : page + 1],
            "links": more if page + 1 < len(self.items) else [],
        }


def test_an_api_is_paged_retried_and_not_trusted_to_filter(data, tmp_path):
    items = [listed_item(data, "earth-search", scene) for scene in (AMAZON, COLOMBIA)]
    with web_server(tmp_path, PlainApi(items, failures=2)) as server:
        (source,) = found(f"{server.url}/?key=SECRET", datetime="2019", bbox="-80,-9,-50,5")
        assert len(found(f"{server.url}/search?key=SECRET")) == 2
    assert source.name.startswith("LC08_L2SP_008059")
    assert server.requests[1][1] == {
        "key": "SECRET",
        "limit": "100",
        "bbox": "-80.0,-9.0,-50.0,5.0",
        "datetime": "2019-01-01T00:00:00Z/2019-12-31T23:59:59.999999Z",
    }


def test_an_api_with_no_search_is_read_by_collection(data, tmp_path):
    def features_only(path, query, headers):
        def document(kind, name, relation, target):
            links = [{"rel": relation, "href": f"http://{headers['Host']}/{target}"}]
            return {"type": kind, "stac_version": "1.0.0", "id": name, "links": links}

        return {
            "/": document("Catalog", "api", "data", "collections"),
            "/collections": {"collections": [document("Collection", "c", "items", "items")]},
            "/items": {"features": [listed_item(data, "earth-search", COLOMBIA)]},
        }[path]

    with web_server(tmp_path, features_only) as server:
        (source,) = found(server.url)
    assert source.name.startswith("LC08_L2SP_008059")


@pytest.mark.parametrize(
    ("key", "api", "message"),
    [
        ("SECRET-WRONG", {}, "HTTP status 401"),
        ("SECRET", {"failures": 10**6}, "/search failed (HTTP status 503)"),
        ("SECRET", {"matched": 9_000_000}, "9,000,000 items"),
    ],
)
def test_a_search_that_is_cut_short_fails(data, tmp_path, monkeypatch, key, api, message):
    monkeypatch.setenv("THERMOTILE_RETRY_SECONDS", "0.1")
    items = [listed_item(data, "earth-search", scene) for scene in (AMAZON, COLOMBIA)]
    with web_server(tmp_path, PlainApi(items, **api)) as server:
        error = found(f"{server.url}/?key={key}")[-1].details["error"]
    assert message in error
    assert "SECRET" not in error


def test_urls_are_signed_for_each_read_and_no_signature_is_kept(data, tmp_path, caplog):
    serials, valid = itertools.count(), set()

    def sign(url):
        assert "?" not in url
        valid.add(token := f"SECRET{next(serials)}")
        return f"{url}?sig={token}"

    with web_server(
        data, lambda _, query, __: None if query.get("sig") in valid else 403
    ) as server:
        items = australia(data, tmp_path, f"{server.url}/{AUSTRALIA}")
        assert run(items, tmp_path / "out", workers=0).failed
        scene = open_scene(items, sign=sign)
        valid.clear()  # all that were made for the plan expire
        np.testing.assert_array_equal(scene.image, open_scene(data / AUSTRALIA).image)
        with caplog.at_level(logging.DEBUG, "thermotile"):
            summary = run(items, tmp_path / "out", workers=0, sign=sign)
    assert len(summary.done) == 1
    assert "SECRET" not in caplog.text
    for path in (tmp_path / "out").rglob("*"):
        assert path.is_dir() or b"SECRET" not in path.read_bytes()


def test_a_failing_signer_is_named_but_not_quoted(data, tmp_path):
    def sign(url):
        raise RuntimeError("the key SECRET is wrong")

    with web_server(data) as server, pytest.raises(InputError, match="--sign raised") as caught:
        open_scene(australia(data, tmp_path, server.url), sign=sign)
    assert "SECRET" not in str(caught.value)


def test_an_asset_that_vanishes_after_the_plan_is_an_error(data, tmp_path):
    gone = []
    with web_server(data, lambda path, *_: 404 if gone and "SR_B3" in path else None) as server:
        scene = open_scene(australia(data, tmp_path, f"{server.url}/{AUSTRALIA}"), sign=signed)
        gone.append(True)
        with pytest.raises(InputError, match=r"SR_B3\.TIF does not exist"):
            scene.image.compute()


def signed(url):
    return f"{url}?sig=SECRET"


def test_requester_pays_is_sent_only_when_asked_for(data, tmp_path, monkeypatch):
    """The server is a mock of a requester-pays bucket named `landsat`."""

    def charge(path, query, headers):
        return None if headers.get("x-amz-request-payer") == "requester" else 403

    with web_server(data, charge) as server:
        keys = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy")
        quiet = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
        point_at(monkeypatch, {"AWS_ENDPOINT_URL": server.url, **keys, **quiet})
        item = listed_item(data, "earth-search", COLOMBIA, f"s3://{COLOMBIA}")
        path = write_json(tmp_path / "item.json", item)
        with pytest.raises(InputError, match="--requester-pays"):
            open_scene(path)
        flags = open_scene(path, requester_pays=True).qa.values
    np.testing.assert_array_equal(flags, open_scene(data / COLOMBIA).qa)


def test_a_box_reads_only_its_windows(data, tmp_path):
    """The band is synthetic: noise, which does not compress, on the sample's ground."""
    item = listed_item(data, "earth-search", COLOMBIA)
    with rasterio.open(item["assets"]["red"]["href"]) as sample:
        grid = {"crs": sample.crs, "transform": sample.transform @ sample.transform.scale(1 / 8)}
    noise = np.random.default_rng(0).integers(1, 2**16, (1, 4096, 4096), np.uint16)
    shape = {"width": 4096, "height": 4096, "count": 1, "dtype": "uint16"}
    with rasterio.open(tmp_path / "red.tif", "w", tiled=True, **shape, **grid) as file:
        file.write(noise)
    with web_server(tmp_path) as server:
        item["assets"] = {"red": {"href": f"{server.url}/red.tif"}}
        scene = open_scene(write_json(tmp_path / "item.json", item), bbox="-75.1,1.4,-75.0,1.5")
        values = scene.image.values[0]
    column, row = map(int, ~grid["transform"] @ (float(scene.x[0]), float(scene.y[0])))
    stored = noise[0, row : row + values.shape[0], column : column + values.shape[1]]
    np.testing.assert_allclose(values, stored * 2.75e-5 - 0.2, atol=1e-6)
    assert server.sent < noise.nbytes / 20
