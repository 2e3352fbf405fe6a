"""What one full-size scene costs each part of a cluster, and an estimate from that for many."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer

import numpy as np
import psutil
from distributed import Client

from benchmarks.measure import data, print_table, scratch
from benchmarks.scenes import GULF, landsat
from deploy.services import Store
from tests.support.relay import Relay
from tests.support.services import running_cluster
from tests.support.stac_inputs import upload

SCENES = 10_000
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


def run(environment, scene, address):
    import thermotile

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(environment)
    assert not thermotile.run(scene, "s3://thermotile/out", scheduler=address).failed


def cpu_during(processes, work):
    """The seconds that `work` takes, and those that each process spends meanwhile."""

    def clocks():
        return np.array([time.time(), *(sum(p.cpu_times()[:2]) for p in processes)])

    start = clocks()
    work()
    return clocks() - start


def largest_while(folder, future):
    most = 0
    while not future.done():
        with suppress(OSError):
            most = max(most, sum(p.stat().st_size for p in folder.rglob("*") if p.is_file()))
        time.sleep(0.2)
    future.result()
    return most


def measure():
    with (
        scratch() as folder,
        Store(folder / "store") as store,
        counted(store) as (environment, requests),
        scratch() as temporary,
        running_cluster(environment | {"TMPDIR": str(temporary)}) as cluster,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        small = upload(store, data() / GULF, "s3://thermotile/small")
        full = upload(store, landsat(), "s3://thermotile/full")
        pool.submit(run, environment, small, cluster.address).result()  # imports and compiles
        pids = [s.process.pid for s in (cluster.scheduler, *cluster.workers)]
        processes = [psutil.Process(pid) for pid in (pool.submit(os.getpid).result(), *pids)]

        def tasks():
            with Client(cluster.address) as client:
                return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

        def work():
            disk.append(
                largest_while(temporary, pool.submit(run, environment, full, cluster.address))
            )

        before, disk = tasks(), []
        requests.clear()
        busy, idle = cpu_during(processes, work), cpu_during(processes, lambda: time.sleep(20))
        _, client, scheduler, *workers = busy - idle * busy[0] / idle[0]
        return client, scheduler, sum(workers), tasks() - before, requests, disk[0]


def main():
    client, scheduler, workers, tasks, requests, disk = measure()
    reads, writes = ([n for how, n in requests if (how in READS) == kind] for kind in (True, False))
    rows = [
        [
            "Workers",
            f"{workers:.0f} s of CPU, in {tasks} tasks; {disk / 1e9:.1f} GB of temporary disk",
        ],
        ["Scheduler", f"{scheduler:.1f} s of CPU, or {tasks / scheduler:.0f} tasks a second"],
        ["Client", f"{client:.1f} s of CPU"],
        ["Reads", f"{len(reads):,} requests, {sum(reads) / 1e9:.2f} GB"],
        ["Writes", f"{len(writes):,} requests, {sum(writes) / 1e9:.2f} GB"],
    ]
    print_table("One full-size scene, from S3 to S3", ["Part", "Measured"], rows)
    rows = []
    for count in (10, 100, 1000):
        costs = {"workers": workers / count, "scheduler": scheduler, "client": client}
        limit = max(costs, key=costs.get)
        rate, wanted = 1 / costs[limit], count / workers
        rows.append(
            [
                f"{count:,}",
                f"{SCENES / rate / 3600:.1f}",
                limit,
                f"{np.ceil(wanted * max(scheduler, client)):.0f}",
                f"{SCENES / wanted / 3600:.1f}",
                f"{wanted * len(reads):,.0f} and {wanted * len(writes):,.0f}",
                f"{wanted * (sum(reads) + sum(writes)) / 1e9:.1f}",
            ]
        )
    header = ["Workers", "Hours, as one run", "Limit", "Runs to keep them busy", "Hours then"]
    header += ["Reads and writes a second", "GB a second"]
    print_table(f"An estimate for {SCENES:,} scenes", header, rows)
