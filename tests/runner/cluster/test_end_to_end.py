"""Real scenes from a STAC search to S3 and the API, on real servers."""

import json
import os
import subprocess
import urllib.request
from contextlib import ExitStack

import numpy as np
import pystac_client
import pytest
import rasterio
import stackstac
from distributed import Security
from pypgstac.db import PgstacDB
from pypgstac.load import Loader, Methods

import thermotile
from deploy.process import free_port
from tests.support.manifests import Pod, as_process, resource
from tests.support.scenes import only_item, read_asset
from tests.support.stac_inputs import AMAZON, AUSTRALIA, COLOMBIA, listed_item, upload

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("services")]


@pytest.fixture
def archive(data, store, s3, database):
    """A collection in the API whose assets are on the store."""
    name, items = "l2-" + s3[-12:], []
    for template, scene in (
        ("earth-search", COLOMBIA),
        ("earth-search", AMAZON),
        ("usgs-sr", AUSTRALIA),
        ("usgs-st", AUSTRALIA),
    ):
        base = upload(store, data / scene, f"{s3}/in/{scene}")
        items.append(listed_item(data, template, scene, base) | {"collection": name})
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    collection = {"type": "Collection", "id": name, "stac_version": "1.0.0", "extent": extent}
    with PgstacDB(dsn=database.dsn) as connection:
        collection |= {"description": name, "license": "other", "links": []}
        Loader(connection).load_collections(iter([collection]), Methods.upsert)
        Loader(connection).load_items(iter(items), Methods.upsert)
    return name


def test_from_a_search_to_a_cube(archive, s3, cluster, api, database, cli, data, tmp_path):
    options = "--collection", archive, "--max-cloud", 99, "--scheduler", cluster.address, "--json"
    result = cli("run", api.url, "--out", f"{s3}/out", *options)
    assert result.exit_code == 0, result.stderr
    assert [scene["status"] for scene in json.loads(result.stdout)["scenes"]] == ["done"] * 2
    assert cluster.scheduler.is_running and cli("verify", f"{s3}/out").exit_code == 0
    name = f"{archive}-lst"
    assert (
        cli("publish", f"{s3}/out", "--pgstac", database.dsn, "--collection", name).exit_code == 0
    )

    def found(**query):
        return list(pystac_client.Client.open(api.url).search(collections=[name], **query).items())

    (colombia,) = found(bbox=[-76, 0, -74, 3])
    assert [item.id[:4] for item in found(datetime="1998-01-01/1998-12-31")] == ["LT05"]
    hot = colombia.properties["thermotile:lst_mean"]
    between = f"thermotile:lst_mean > {hot - 0.01} AND thermotile:lst_mean < {hot + 0.01}"
    assert [item.id for item in found(filter=between, filter_lang="cql2-text", method="GET")] == [
        colombia.id
    ]

    thermotile.run(data / COLOMBIA, tmp_path, workers=0)
    expected = read_asset(only_item(tmp_path), "lst")[0]
    with rasterio.open(next((data / COLOMBIA).glob("*SR_B4.TIF"))) as source:
        place = {
            "epsg": source.crs.to_epsg(),
            "bounds": tuple(source.bounds),
            "resolution": source.res,
        }
        corner = source.xy(0, 0)
    cube = stackstac.stack([colombia], ["lst"], **place, snap_bounds=False, xy_coords="center")
    np.testing.assert_allclose(cube[0, 0].compute(scheduler="synchronous"), expected, atol=1e-6)
    assert (cube.x[0], cube.y[0]) == pytest.approx(corner, abs=1e-6)
    ours = thermotile.open_catalog(f"{s3}/out", datetime="2019").lst[0]
    np.testing.assert_allclose(ours.compute(scheduler="synchronous"), expected, atol=1e-4)


def test_the_manifests_own_commands_run_with_tls(archive, s3, store, api, database, tmp_path):
    keys = Security.temporary()
    for name, text in (
        ("ca.crt", keys.tls_ca_file),
        ("tls.crt", keys.tls_client_cert),
        ("tls.key", keys.tls_client_key),
    ):
        (tmp_path / name).write_text(text)
    comm, dashboard, health = (free_port() for _ in range(3))
    replaced = {
        "thermotile-scheduler:8786": f"127.0.0.1:{comm}",
        "=8786": f"={comm}",
        "/etc/dask-tls": str(tmp_path),
    }
    replaced |= {"=:8787": f"=127.0.0.1:{dashboard}", "=:8788": f"=127.0.0.1:{health}"}
    given = {
        "INPUT": api.url,
        "OUT": f"{s3}/out",
        "OPTIONS": f"--collection {archive} --datetime 1998",
    }
    given |= store.environment() | database.environment() | {"DASK_WORKER_NAME": "one"}
    pods = resource("production", "DaskCluster")["spec"]
    (job,) = resource("production", "DaskJob")["spec"]["job"]["spec"]["containers"]
    cron = resource("production", "CronJob")["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    assert cron["containers"] == [job]
    with ExitStack() as stack:
        for name, port in (("scheduler", dashboard), ("worker", health)):
            process = as_process("production", pods[name]["spec"]["containers"][0], given, replaced)
            stack.callback(Pod(tmp_path / name, port, *process).start().kill)
        command, environment = as_process("production", job, given, replaced)
        subprocess.run(command, env=os.environ | environment, check=True, timeout=300)
        probes = [
            f":{dashboard}/health",
            f":{dashboard}/api/v1/adaptive_target",
            f":{health}/health",
        ]
        for path in (*probes, f":{api.port}/_mgmt/health", f":{api.port}/_mgmt/ping"):
            assert urllib.request.urlopen(f"http://127.0.0.1{path}").status == 200
    search = pystac_client.Client.open(api.url).search(collections=["thermotile"], datetime="1998")
    assert any(item.assets["lst"].href.startswith(f"{s3}/out/") for item in search.items())
