"""Each cloud's store as input and output, on its emulator; and inputs with a store of their own."""

import json

import numpy as np
import pytest

import thermotile
from deploy.emulators import Azurite, GoogleEmulator
from tests.support.services import server_folder
from tests.support.stac_inputs import AUSTRALIA, listed_item, upload, web_server, write_json
from thermotile_store import urls
from thermotile_store.stac import catalog

pytestmark = [
    pytest.mark.services,
    pytest.mark.xdist_group("services"),
    pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning"),
]


@pytest.fixture(params=[Azurite, GoogleEmulator])
def cloud(request, monkeypatch):
    with server_folder() as folder, request.param(folder) as emulator:
        for name, value in emulator.environment().items():
            monkeypatch.setenv(name, value)
        yield emulator.url


def content_type(url):
    fs, path = urls.filesystem(url)
    info = fs.info(path)
    stated = info.get("content_settings", {}).get("content_type")
    return (stated or info.get("contentType") or info["ContentType"]).partition(";")[0]


def test_demo_run_resume_verify_search_and_composite(cloud, data, cli, tmp_path):
    def succeed(*arguments):
        result = cli(*arguments)
        assert result.exit_code == 0, result.stderr
        return result

    succeed("demo", "--out", f"{cloud}/demo", "--workers", 0)
    for file in (data / AUSTRALIA).iterdir():
        urls.write_bytes(f"{cloud}/scenes/one/{file.name}", file.read_bytes())
    out = f"{cloud}/results"
    run = "run", f"{cloud}/scenes", "--out", out, "--json"
    assert json.loads(succeed(*run).stdout)["done"] == 1
    assert json.loads(succeed(*run).stdout)["skipped"] == 1
    assert json.loads(succeed(*run, "--overwrite", "--workers", 0).stdout)["done"] == 1
    assert not json.loads(succeed("verify", out, "--json").stdout)["leftovers"]
    (item,) = json.loads(succeed("search", out, "--datetime", 1998, "--json").stdout)["features"]
    succeed("composite", out, "--out", f"{cloud}/composite", "--workers", 0)
    thermotile.run(data / AUSTRALIA, tmp_path, workers=0)
    expected = thermotile.open_catalog(tmp_path).lst
    for name in ("results", "composite"):
        np.testing.assert_allclose(
            thermotile.open_catalog(f"{cloud}/{name}").lst, expected, atol=1e-4
        )
    assert content_type(item["assets"]["report"]["href"]) == "text/html"
    assert content_type(item["assets"]["lst"]["href"]) == "image/tiff"
    urls.write_bytes(f"{cloud}/letters", b"abcdef")
    assert urls.read_range(f"{cloud}/letters", -2) == b"ef"


def test_objects_on_s3_have_their_type_and_unfinished_uploads_are_aborted(data, s3, store, cli):
    thermotile.run(data / AUSTRALIA, s3, workers=0)
    (item,) = catalog.read_items(s3)
    types = [
        content_type(catalog.asset_url(s3, item["assets"][n]["href"])) for n in ("report", "lst")
    ]
    assert [*types, content_type(f"{s3}/catalog.json")] == [
        "text/html",
        "image/tiff",
        "application/json",
    ]
    client, prefix = store.client(), s3.removeprefix(f"s3://{store.bucket}/")
    for key in ("data/scene/0123abcd-0123abcd/lst.tif", "the-users-own.zip"):
        client.create_multipart_upload(Bucket=store.bucket, Key=f"{prefix}/{key}")
    assert "1 files and folders belong to no item" in cli("verify", s3).stderr
    assert cli("verify", s3, "--clean").exit_code == 0
    assert list(urls.unfinished_uploads(s3).values()) == [f"{s3}/the-users-own.zip"]


@pytest.mark.parametrize("how", ["unsigned", "profile", "variables"])
def test_the_input_has_its_own_endpoint_and_credentials(how, data, s3, tmp_path, monkeypatch):
    """The input's store is a mock of S3 with the bucket `landsat`. The output's is a real one."""
    options = {"unsigned": True} if how == "unsigned" else {}
    if how == "profile":
        keys = "[usgs]\naws_access_key_id = reader\naws_secret_access_key = dummy\n"
        (tmp_path / "credentials").write_text(keys)
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
        options = {"input_profile": "usgs"}
    elif how == "variables":
        monkeypatch.setenv("THERMOTILE_INPUT_AWS_ACCESS_KEY_ID", "reader")
        monkeypatch.setenv("THERMOTILE_INPUT_AWS_SECRET_ACCESS_KEY", "dummy")
    halves = [
        listed_item(data, f"usgs-{half}", AUSTRALIA, f"s3://{AUSTRALIA}") for half in ("sr", "st")
    ]
    listed = write_json(tmp_path / "items.json", {"type": "FeatureCollection", "features": halves})
    with web_server(data) as server:
        summary = thermotile.run(listed, s3, workers=0, input_endpoint=server.url, **options)
    assert summary.done, summary.failed
    who = {headers.get("Authorization", "").partition("/")[0] for *_, headers in server.requests}
    assert who == {"" if how == "unsigned" else "AWS4-HMAC-SHA256 Credential=reader"}
    (item,) = catalog.read_items(s3)
    assert "@" not in json.dumps(item)


def test_a_folder_on_another_endpoint_is_listed_and_read(data, s3, store, tmp_path, monkeypatch):
    scene = upload(store, data / AUSTRALIA, f"{s3}/scene")
    monkeypatch.setenv("THERMOTILE_INPUT_AWS_ENDPOINT_URL", store.endpoint)
    with web_server(tmp_path) as elsewhere:
        monkeypatch.setenv("AWS_ENDPOINT_URL", elsewhere.url)
        (outcome,) = thermotile.run(scene, tmp_path / "out", workers=0).done
    assert outcome.source.startswith(scene) and not elsewhere.requests
