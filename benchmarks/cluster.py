"""What a full-size scene of an archive costs each part of a cluster, from S3 to S3."""

import json
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from http.server import ThreadingHTTPServer

import numpy as np
import psutil

from benchmarks.archive import dated_mtl
from benchmarks.measure import print_table, scratch
from benchmarks.scene import READ
from benchmarks.scenes import landsat
from deploy.services import Store
from tests.support.relay import Relay
from tests.support.services import running_cluster

READS = ("GET", "HEAD")


class Counting(Relay):
    def relay(self, body):
        self.server.requests.append((self.command, len(body) + super().relay(body)))


@contextmanager
def counted(store):
    with ThreadingHTTPServer(("127.0.0.1", 0), Counting) as proxy:
        proxy.store, proxy.requests = store.port, []
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield store.environment(f"http://127.0.0.1:{proxy.server_port}"), proxy.requests
        proxy.shutdown()


def upload_archive(store, scene, count):
    """Upload the bands once, and give STAC items that each date them by an MTL of their own."""
    client, items, top = store.client(), [], f"s3://{store.bucket}/{scene.name}"
    for band in READ:
        client.upload_file(scene / f"l8_B{band}.tif", store.bucket, f"{scene.name}/l8_B{band}.tif")
    for number in range(count):
        day, mtl = dated_mtl(scene, number)
        client.put_object(Bucket=store.bucket, Key=f"{scene.name}/{day}/l8_MTL.txt", Body=mtl)
        assets = {f"B{band}": {"href": f"{top}/l8_B{band}.tif"} for band in READ}
        assets["mtl"] = {"href": f"{top}/{day}/l8_MTL.txt"}
        properties = {"datetime": f"{day}T16:19:21Z"}
        items.append(
            {"type": "Feature", "id": str(day), "properties": properties, "assets": assets}
        )
    return items


def run(environment, items, out, address):
    import thermotile
    from thermotile_store import urls

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(environment)
    urls.write_bytes(f"{out}.json", json.dumps(items).encode())
    summary = thermotile.run(f"{out}.json", out, scheduler=address)
    assert len(summary.done) == len(items), summary.failed


def cpu_during(processes, work):
    """Give the seconds that `work` takes, and those that each process spends meanwhile."""

    def clocks():
        return np.array([time.time(), *(sum(p.cpu_times()[:2]) for p in processes)])

    start = clocks()
    work()
    return clocks() - start


def stored_bytes(store, prefix):
    pages = (
        store.client().get_paginator("list_objects_v2").paginate(Bucket=store.bucket, Prefix=prefix)
    )
    return sum(entry["Size"] for page in pages for entry in page["Contents"])


def main():
    """Compare a run of seven scenes with one of three, so that a run's fixed costs drop out."""
    with (
        scratch() as folder,
        Store(folder / "store") as store,
        counted(store) as (environment, requests),
        running_cluster(environment) as cluster,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):

        def work(items, name):
            pool.submit(
                run, environment, items, f"s3://{store.bucket}/{name}", cluster.address
            ).result()

        work(upload_archive(store, landsat((600, 600)), 4), "warm")
        items, costs = upload_archive(store, scene := landsat(), 7), []
        pids = [s.process.pid for s in (cluster.scheduler, *cluster.workers)]
        processes = [psutil.Process(pid) for pid in (pool.submit(os.getpid).result(), *pids)]
        idle = cpu_during(processes, lambda: time.sleep(30))
        for count in (3, 7):
            requests.clear()
            busy = cpu_during(processes, lambda n=count: work(items[:n], f"out{n}"))
            _, client, scheduler, *workers = busy - idle * busy[0] / idle[0]
            sizes = [[n for how, n in requests if (how in READS) == kind] for kind in (True, False)]
            counts = [*map(len, sizes), *map(sum, sizes), stored_bytes(store, f"out{count}/")]
            costs.append(np.array([client, scheduler, busy[1], busy[2], sum(workers), *counts]))
    client, scheduler, *with_idle, workers, reads, writes, read, written, result = (
        costs[1] - costs[0]
    ) / 4
    least = result + sum((scene / f"l8_B{band}.tif").stat().st_size for band in READ)
    rows = [
        ["Workers", f"{workers:.0f} s of CPU"],
        ["Client", f"{client:.3f} s of CPU; {with_idle[0]:.3f} s with what it spends when idle"],
        ["Scheduler", f"{scheduler:.3f} s of CPU; {with_idle[1]:.3f} s likewise"],
        ["Requests", f"{reads:.0f} reads and {writes:.0f} writes"],
        ["Bytes", f"{read / 1e6:.0f} MB read and {written / 1e6:.0f} MB written"],
        [
            "Input and output",
            f"{least / 1e6:.0f} MB; {(read + written) / least:.3f} times that is moved",
        ],
    ]
    print_table("One full-size scene of an archive, from S3 to S3", ["Part", "Measured"], rows)
