"""Items in the form of NASA's CMR-STAC, on a mock of its API and its login."""

import numpy as np
import pytest
from affine import Affine

import thermotile
from tests.support.geometry import write_tiff
from tests.support.scenes import only_item, read_asset
from tests.support.stac_inputs import web_server, write_json
from thermotile.demo.granule import counts_of

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

ASTER = "AST_L1T_00407102006091730_20250101000000"


def nasa(collection, name, time, files):
    """Answer as CMR does. It lists each file twice, under keys such as `004/ID/ID_TIR_B10`."""

    def answer(path, query, headers):
        root = f"http://{headers['Host']}"
        if path == "/":
            links = [{"rel": "search", "href": f"{root}/search"}]
            return {"type": "Catalog", "stac_version": "1.0.0", "id": "LPCLOUD", "links": links}
        if path != "/search":
            return None if headers.get("Authorization") == "Bearer T0KEN" else 401
        assets = {}
        for file in files:
            key = f"{collection[-3:]}/{name}/{file.stem}"
            assets[key] = {"href": f"{root}/{file.name}", "roles": ["data"]}
            assets[f"s3_{key}"] = {"href": f"s3://lp-prod-protected/{file.name}", "roles": ["data"]}
        item = {"type": "Feature", "stac_version": "1.0.0", "id": name, "collection": collection}
        item |= {"geometry": None, "properties": {"datetime": time}, "assets": assets, "links": []}
        found = [item] * (query["collections"] == collection)
        return {"type": "FeatureCollection", "features": found, "links": []}

    return answer


def compare_with_files(provider, folder, answer, box, tmp_path, monkeypatch):
    with web_server(folder, answer) as server:
        monkeypatch.setenv(f"THERMOTILE_{provider.upper().replace('-', '_')}_URL", server.url)
        (refused,) = thermotile.run(provider, tmp_path / "web", bbox=box, workers=0).failed
        assert "status 401" in refused.reason
        monkeypatch.setenv("THERMOTILE_BEARER_TOKENS", "127.0.0.1=T0KEN")
        summary = thermotile.run(provider, tmp_path / "web", bbox=box, workers=0)
    assert summary.done, summary.failed
    assert thermotile.run(folder, tmp_path / "local", bbox=box, workers=0).done
    found, expected = (read_asset(only_item(tmp_path / name), "lst") for name in ("web", "local"))
    assert np.isfinite(found).any()
    np.testing.assert_array_equal(found, expected)
    return only_item(tmp_path / "web")


def test_aster_with_a_file_a_band(tmp_path, monkeypatch):
    """The bands are synthetic: even vegetation near 300 K."""
    (folder := tmp_path / "files").mkdir()
    radiances = {
        "B01": 55,
        "B02": 30,
        "B3N": 110,
        "B10": 8.3,
        "B11": 8.7,
        "B12": 9,
        "B13": 9.4,
        "B14": 9.1,
    }
    for band, radiance in radiances.items():
        size, label = (90, f"TIR_{band}") if band[1] == "1" else (15, f"VNIR_{band}")
        counts = counts_of(band, np.full([1800 // size + 1] * 2, float(radiance)))[0][None]
        place = Affine(size, 0, 321_300 - size / 2, 0, -size, 3_914_460 + size / 2), "EPSG:32635"
        write_tiff(folder / f"{ASTER}_{label.replace('B3N', 'B03N')}.tif", counts, *place, nodata=0)
    write_tiff(folder / f"{ASTER}_TIR.tif", np.ones((3, 9, 9), np.uint8), *place)  # a picture
    gains = {"Name": "ASTERGains", "Values": ["01 NOR, 02 NOR, 3N NOR"]}
    write_json(folder / f"{ASTER}.cmr.json", {"AdditionalAttributes": [gains]})
    answer = nasa("AST_L1T_004", ASTER, "2006-07-10T09:17:30Z", list(folder.iterdir()))
    item = compare_with_files("cmr-aster", folder, answer, "24,35,26,36", tmp_path, monkeypatch)
    assert "fractions" in item["assets"]


def test_an_ecostress_tile(data, tmp_path, monkeypatch):
    files = sorted((folder := data / "products/ecostress-l2t").iterdir())
    name = files[0].stem.removesuffix("_LST")
    answer = nasa("ECO_L2T_LSTE_002", name, "2024-09-05T05:26:21Z", files)
    item = compare_with_files(
        "cmr-ecostress", folder, answer, "-119,33,-116,35", tmp_path, monkeypatch
    )
    assert item["properties"]["thermotile:lst_method"] == "product"
