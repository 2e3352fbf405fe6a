"""Tests on a live Kubernetes cluster and Docker daemon. Only `make k8s-test` runs this file."""

import json
import os
import subprocess
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

import thermotile
from benchmarks.archive import dated_copies
from tests.support.cogs import checked_cogs
from tests.support.live_cluster import (
    Job,
    configure,
    copy_project,
    follow,
    get,
    kubectl,
    pods,
    store_settings,
    summaries,
    wait_until,
)
from tests.support.scenes import only_item
from tests.support.services import point_at
from thermotile_store import urls
from thermotile_store.stac import audit, catalog

if "THERMOTILE_TEST_CLUSTER" not in os.environ:
    pytest.exit("These tests would change your own cluster. Run them with `make k8s-test`.", 2)

pytestmark = pytest.mark.timeout(1800)

SCENES = 40
BUCKET = "s3://thermotile"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("project"))
        copy_project(folder)
        yield patch


@pytest.fixture(scope="module")
def services(project, data):
    """The development overlay, with 40 scenes under `many` in its store."""
    follow("Create the secrets")
    follow("Start the services")
    point_at(project, store_settings())
    store, bucket = urls.filesystem(BUCKET)
    store.put(f"{dated_copies(Path('many'), SCENES)}/", f"{bucket}/many/", recursive=True)


@pytest.fixture(scope="module")
def check(services):
    """Compare a catalog of `count` scenes with a clean run outside the cluster."""
    thermotile.run("many", out := os.path.abspath("clean"), endmembers="reference", workers=0)
    clean = checked_cogs(out)

    def compare(out, count):
        found = checked_cogs(out)
        assert len(found) == count and not audit.catalog_problems(out)
        for scene, arrays in found.items():
            assert np.isfinite(arrays["lst"]).any()
            np.testing.assert_equal(arrays, clean[scene])

    return compare


def start_archive(name):
    """Start the nightly job on the folder of 40 scenes, and return it with its output's URL."""
    configure(INPUT=f"{BUCKET}/many", OUT=(out := f"{BUCKET}/{name}"))
    return Job(name), out


def finished(out):
    return len(catalog.item_stamps(out))


def scheduler_api(path):
    with urllib.request.urlopen(
        f"http://thermotile-scheduler.thermotile:8787/api/v1/{path}"
    ) as reply:
        return json.load(reply)


def worker_counts():
    """Return how many workers the operator has ordered, and how many the scheduler has."""
    ordered = get("daskworkergroup/thermotile-default")["spec"]["worker"]["replicas"]
    return ordered, scheduler_api("get_workers")["num_workers"]


def test_the_walk_through(check):
    dated_copies(Path("scenes"), 3)
    follow("Upload the scenes")
    follow("Process the archive")
    assert get("daskjob/backfill")["status"]["jobStatus"] == "Successful"
    check(f"{BUCKET}/results", 3)
    wait_until(lambda: not pods("worker", "backfill"))

    before = catalog.item_stamps(f"{BUCKET}/results")
    Path("scenes").rename("yesterday")
    dated_copies(Path("scenes"), 4)
    follow("Upload the scenes")
    follow("Run the nightly job now")
    check(f"{BUCKET}/results", 4)
    after = catalog.item_stamps(f"{BUCKET}/results")
    assert before.items() < after.items()

    found = json.loads(follow("Query the API"))["features"]
    ours = {item["id"]: item for item in found if item["id"] in after}
    assert ours.keys() == after.keys()
    assert all(urls.exists(item["assets"]["lst"]["href"]) for item in ours.values())


def test_the_autoscaler_follows_the_backlog(check):
    wait_until(lambda: worker_counts() == (1, 1))
    job, out = start_archive("autoscaler")
    history = []

    def watch():
        state = (*worker_counts(), SCENES - finished(out))
        if state not in history[-1:]:
            history.append(state)
        return job.result() and state[:2] == (1, 1)

    wait_until(watch, 1200)
    print("Workers ordered, workers connected, scenes left:", *history)
    assert job.result() == "Complete", job.log()
    busy = [(ordered, connected) for ordered, connected, left in history if left > 4]
    assert set(busy[busy.index((4, 4)) :]) == {(4, 4)}
    assert busy == sorted(busy)
    check(out, SCENES)


@pytest.mark.parametrize(("component", "runs"), [("worker", 1), ("scheduler", 2)])
def test_a_deleted_pod(check, component, runs):
    job, out = start_archive(f"deleted-{component}")
    wait_until(lambda: finished(out) >= 2)
    kubectl("delete", "pod", *pods(component), "--now")
    assert finished(out) < SCENES
    assert wait_until(job.result) == "Complete", job.log()
    assert "failed" not in get(job.name)["status"]
    assert len(summaries(job.log())) == runs
    check(out, SCENES)


def test_the_image_signs_for_planetary_computer(services):
    class Tokens(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"token": "sig=dummy", "msft:expiry": "2999-01-01T00:00:00Z"}')

    asset = "https://account.blob.core.windows.net/container/B10.TIF"
    script = f"import adlfs, gcsfs, planetary_computer as pc; print(pc.sign('{asset}'))"
    node = get("node/node")["status"]["addresses"][0]["address"]
    with HTTPServer((node, 0), Tokens) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        setting = f"PC_SDK_SAS_URL=http://{node}:{server.server_port}"
        command = "env", setting, "python", "-c", script
        assert kubectl("exec", "deployment/stac-api", "--", *command) == f"{asset}?sig=dummy\n"


def test_tls(check):
    follow("TLS")
    configure(OPTIONS="--endmembers reference --datetime 2014-01-01/2014-01-06")
    job, out = start_archive("tls")
    assert wait_until(job.result) == "Complete", job.log()
    workers = scheduler_api("get_workers")["workers"]
    assert workers and all(worker["address"].startswith("tls://") for worker in workers)
    check(out, 6)


def test_a_job_without_workers_fails_with_the_reason(services):
    kubectl("delete", "daskautoscaler/thermotile")
    kubectl("delete", "daskworkergroup/thermotile-default", "--cascade=foreground")
    configure(OPTIONS="--worker-wait 2")
    job, _ = start_archive("no-workers")
    assert wait_until(job.result) == "Failed"
    pod = get("pods", "--selector=job-name=no-workers")["items"][0]
    assert "no worker" in pod["status"]["containerStatuses"][0]["state"]["terminated"]["message"]


def test_compose(project, cli):
    for image in Path(os.environ["THERMOTILE_TEST_CLUSTER"]).glob("images/*.tar"):
        subprocess.run(["docker", "load", "--quiet", "--input", image], check=True)
    printed = follow("Docker Compose")
    (item,) = json.loads(printed.splitlines()[-1])["features"]
    assert cli("demo", "--out", "demo", "--workers", 0).exit_code == 0
    expected = only_item("demo")["properties"]["thermotile:lst_mean"]
    assert item["properties"]["thermotile:lst_mean"] == pytest.approx(expected)
