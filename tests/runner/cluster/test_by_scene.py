"""The two ways of running, and what a run does with a cluster that it has borrowed."""

import logging
import shutil
import sys
import threading
import time

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from distributed import Client, LocalCluster

import thermotile
from tests.released import write
from tests.support.scenes import items
from tests.support.stac_inputs import upload
from thermotile_store.stac import audit, catalog

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("services")]

OPTIONS = {**write.READING, "acquired": "2020-06-10T09:00Z", "endmembers": "reference"}
QUIET = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}


@pytest.fixture
def local():
    """A cluster in this process, which starts with no worker."""
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **QUIET) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def stacks(folder, count):
    folder.mkdir()
    return [write.write_scene(folder / f"s{seed}.tif", seed) for seed in range(count)]


def test_both_ways_give_the_same_store_and_cogs(data, s3, cluster, caplog):
    scenes = [data / "landsat/l5-l2sp-au-tiny", data / "landsat/l7-l8-l1-c1-marburg"]
    with caplog.at_level(logging.DEBUG, "thermotile"):
        for name, keep in (("whole", False), ("spread", True)):
            how = {"scheduler": cluster.address, "tile": 16, "keep_tiles": keep}
            assert len(thermotile.run(scenes, f"{s3}/{name}", **how).done) == 3
    modes = [record.message for record in caplog.records if "worker" in record.message]
    assert modes == ["each worker takes whole scenes", "each scene is spread over the workers"]
    for whole, spread in zip(
        *(catalog.read_items(f"{s3}/{n}") for n in ("whole", "spread")), strict=True
    ):
        assert not audit.check_item(f"{s3}/whole", whole["id"])[1]
        for name, asset in whole["assets"].items():
            if asset["href"].endswith(".tif"):
                assert asset["file:checksum"] == spread["assets"][name]["file:checksum"]
        first, second = (
            xr.open_zarr(catalog.asset_url(f"{s3}/{way}", item["assets"]["zarr"]["href"]))
            for way, item in (("whole", whole), ("spread", spread))
        )
        assert first.lst.encoding["shards"] == (32, 32) != second.lst.encoding["shards"]
        xr.testing.assert_identical(first.compute(), second.compute())
    reopened = thermotile.open_scene(catalog.item_url(f"{s3}/whole", whole["id"]))
    np.testing.assert_allclose(reopened.lst, second.lst, atol=1e-4)
    assert not audit.leftovers(f"{s3}/whole")


def test_a_copy_stands_in_for_a_scene_that_fails_and_is_else_skipped(data, local, tmp_path):
    local.cluster.scale(1)
    local.wait_for_workers(1)
    for name in "abc":
        shutil.copytree(
            data / "landsat/l5-l2sp-au-tiny", tmp_path / "in" / name, copy_function=shutil.copyfile
        )
    for band in tmp_path.glob("in/[ab]/*_ST_ATRAN.TIF"):
        rasterio.shutil.copy(band, tmp_path / "deflated.tif", compress="deflate")
        shutil.copyfile(tmp_path / "deflated.tif", band)
        with rasterio.open(band) as file:
            start = int(file.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", 1))
        content = band.read_bytes()
        band.write_bytes(content[:start] + bytes(100) + content[start + 100 :])
    summary = thermotile.run(tmp_path / "in", tmp_path / "out", scheduler=local)
    assert summary.done == summary.scenes[2:] and len(items(tmp_path / "out")) == 1


def test_the_scheduler_sees_the_whole_backlog(local, tmp_path):
    """An autoscaler asks the scheduler how many workers its tasks could use."""
    local.cluster.scale(1)
    local.wait_for_workers(1)
    scenes, scheduler, waiting = stacks(tmp_path / "in", 12), local.cluster.scheduler, []
    how = {"scheduler": local, **OPTIONS}
    run = threading.Thread(target=thermotile.run, args=(scenes, tmp_path / "out"), kwargs=how)
    run.start()
    while run.is_alive():
        tasks = list(scheduler.tasks.values())
        waiting.append(sum(t.prefix.name == "scene" and t.state != "memory" for t in tasks))
        time.sleep(0.02)
    assert max(waiting) == 12 == len(items(tmp_path / "out"))


@pytest.mark.parametrize("count", [1, 3], ids=["spread", "whole"])
def test_a_run_that_gets_no_worker_fails_with_the_reason(count, local, s3, store, data, cli):
    folder = data / "landsat/l5-l2sp-au-tiny"
    scenes = [upload(store, folder, f"{s3}/in{number}") for number in range(count)]
    address = local.cluster.scheduler_address
    result = cli("run", *scenes, "--out", f"{s3}/out", "--scheduler", address, "--worker-wait", 1)
    assert result.exit_code == 1
    assert "no worker for 1 s" in " ".join(result.stderr.split())


def test_a_borrowed_profiler_runs_again_afterwards(local, tmp_path):
    local.cluster.scale(1)
    local.wait_for_workers(1)
    (worker,) = local.cluster.workers.values()
    profiler, during = worker.periodic_callbacks["profile"], []

    class Spy(logging.Handler):
        def emit(self, record):
            during.append(profiler.is_running())

    log, spy = logging.getLogger("thermotile"), Spy(logging.WARNING)
    log.addHandler(spy)
    thermotile.run(stacks(tmp_path / "in", 1), tmp_path / "out", scheduler=local, **OPTIONS)
    log.removeHandler(spy)
    assert set(during) == {sys.version_info >= (3, 12)}
    assert profiler.is_running()
