"""After any fault and at most one rerun, the layers are those of a clean run."""

import itertools
import multiprocessing
import os
import random
import subprocess
import tempfile
import threading
import time
from http.server import ThreadingHTTPServer

import numpy as np
import pytest

import thermotile
from tests.conftest import unavailable
from tests.support.cogs import checked_cogs
from tests.support.relay import Relay
from tests.support.services import point_at, run_command
from thermotile.runner.launch import start_method
from thermotile_store import urls
from thermotile_store.stac import audit, catalog

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("services")]

SCENES = ["l5-l2sp-au-tiny", "l7-l8-l1-c1-marburg"]


def layers(out):
    """Every listed item's COGs. Each file must match its checksum."""
    found = {
        (item_id, name): cogs[name]
        for item_id, cogs in checked_cogs(str(out)).items()
        for name in ("lst", "emissivity", "fractions", "qa")
    }
    links = catalog.read_json(urls.join(str(out), "collection.json")).get("links", [])
    listed = {urls.basename(link["href"])[:-5] for link in links if link["rel"] == "item"}
    assert listed <= {name for name, _ in found}
    return found


@pytest.fixture(scope="module")
def inputs(data):
    return [data / "landsat" / name for name in SCENES]


@pytest.fixture(scope="module")
def check(inputs, tmp_path_factory):
    """Compares a catalog with a clean run's: all of it, or whatever it lists so far."""
    thermotile.run(inputs, out := tmp_path_factory.mktemp("clean"), workers=0)
    clean = layers(out)

    def compare(out, whole=True):
        found = layers(out)
        assert not whole or (found.keys() == clean.keys() and not audit.catalog_problems(str(out)))
        for key, values in found.items():
            np.testing.assert_array_equal(values, clean[key])

    return compare


@pytest.fixture(params=[(), ("--keep-tiles",)], ids=["whole scenes", "spread scenes"])
def way(request):
    """The flags for each way of running. Three scenes on two workers are taken whole."""
    return request.param


class Run:
    """The command in a process of its own, forked from one that has made its imports."""

    def __init__(self, inputs, out, *options):
        self.arguments = ["run", *map(str, (*inputs, "--out", out, *options))]

    def __enter__(self):
        self.log = tempfile.NamedTemporaryFile("r")
        given = self.arguments, dict(os.environ), self.log.name
        self.process = multiprocessing.get_context(start_method()).Process(
            target=run_command, args=given
        )
        self.process.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.join()
        self.log.close()

    def wait_for(self, folder, known=()):
        """Until the run has written something new there."""
        while urls.listing(folder).keys() <= set(known):
            assert self.process.is_alive(), self.log.read()
            time.sleep(0.02)

    def status(self):
        self.process.join(200)
        self.errors = self.log.read()
        assert "Traceback" not in self.errors and "unexpected" not in self.errors, self.errors
        return self.process.exitcode


def test_a_worker_is_killed(inputs, check, s3, cluster, way):
    with Run(inputs, s3, "--scheduler", cluster.address, "--tile", 32, *way) as run:
        run.wait_for(f"{s3}/data")
        cluster.workers[0].kill()
        assert run.status() == 0, run.errors
    check(s3)


def test_the_scheduler_is_killed(inputs, check, s3, cluster, way, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    with Run(inputs, s3, "--scheduler", cluster.address, *way) as run:
        run.wait_for(f"{s3}/data")
        cluster.scheduler.kill()
        assert run.status() == 1
    check(s3, whole=False)
    cluster.start()
    assert not thermotile.run(inputs, s3, scheduler=cluster.address).failed
    check(s3)


def test_the_client_is_killed_at_ten_moments(inputs, check, s3, cluster, cli):
    moments = random.Random(0)
    for way in [(), ("--keep-tiles",)] * 5:
        before = urls.listing(f"{s3}/tmp").keys()
        with Run(inputs, s3, "--scheduler", cluster.address, "--overwrite", *way) as run:
            run.wait_for(f"{s3}/tmp", before)
            time.sleep(moments.uniform(0, 3))
        check(s3, whole=False)
    assert not thermotile.run(inputs, s3, scheduler=cluster.address).failed
    check(s3)
    assert cli("verify", s3, "--clean").exit_code == 0
    assert not audit.leftovers(s3)


def test_the_store_is_down_for_a_while(inputs, check, s3, store, cluster, way):
    with Run(inputs, s3, "--scheduler", cluster.address, *way) as run:
        run.wait_for(f"{s3}/data")
        store.stop()
        time.sleep(3)
        store.start()
        assert run.status() == 0, run.errors
    check(s3)


class Flaky(Relay):
    """One request in twenty fails: before it gets to the store, or after."""

    def relay(self, body):
        number = next(self.server.count)
        if number % 40 == 0:
            self.send_error(503)
        elif number % 40 == 20:
            self.ask(body)
            self.close_connection = True
        else:
            super().relay(body)


def test_one_request_in_twenty_fails(inputs, check, s3, store, way, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Flaky) as proxy:
        proxy.store, proxy.count = store.port, itertools.count(1)
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        point_at(monkeypatch, store.environment(f"http://127.0.0.1:{proxy.server_port}"))
        with Run(inputs, s3, *way) as run:
            status = run.status()
        proxy.shutdown()
    point_at(monkeypatch, store.environment())
    assert status == 0 and next(proxy.count) > 100
    check(s3)


def test_a_full_disk(inputs, check, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if (
        os.geteuid()
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", disk]).returncode
    ):
        unavailable("a small disk can be mounted only by root")
    try:
        with Run(inputs, disk, "--workers", 0) as run:
            assert run.status() == 1 and "disk is full" in run.errors
        check(disk, whole=False)
        subprocess.run(["mount", "-o", "remount,size=50m", disk], check=True)
        assert not thermotile.run(inputs, disk, workers=0).failed
        check(disk)
    finally:
        subprocess.run(["umount", disk], check=True)


def test_two_runs_write_to_one_output(inputs, check, s3, cluster):
    """The first takes its scenes whole, and the second spreads its two."""
    options = "--scheduler", cluster.address
    with Run(inputs, s3, *options) as first, Run(inputs[1:], s3, *options) as second:
        assert (first.status(), second.status()) == (0, 0), first.errors + second.errors
    check(s3)


def test_a_worker_of_another_version_is_refused(inputs, s3, cluster, monkeypatch):
    monkeypatch.setattr("thermotile.runner.cluster.borrowed.__version__", "0.0.1")
    with pytest.raises(thermotile.UsageError, match="install the same"):
        thermotile.run(inputs, s3, scheduler=cluster.address)
