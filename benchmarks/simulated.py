"""One run on a real scheduler, with 1,000 simulated workers.

The workers are dask's own, all in one process. Each sleeps for as long as a scene takes, and then
returns a copy of a real plan or a real item. The client commits those to a real S3 store.
"""

import asyncio
import multiprocessing
import os
import pickle
import resource
import time
from dataclasses import replace

import dask
import psutil

from benchmarks.cluster import cpu_during, upload_archive
from benchmarks.measure import print_table, scratch
from benchmarks.scenes import landsat
from deploy.services import Scheduler, Store

WORKERS, SCENES, PLAN_SECONDS, SCENE_SECONDS = 1000, 4000, 0.5, 30
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1h",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.comm.timeouts.connect": "300s",
}


def simulate(address, plan, written, spans):
    """Be the workers. `spans` receives the start and the end of each scene."""
    import logging

    from distributed import Worker

    from thermotile.runner import by_scene

    def plan_here(planning):
        time.sleep(PLAN_SECONDS)
        return replace(plan, id=pickle.loads(planning.content).args[0].name)

    def write_here(writing):
        start, name = time.time(), pickle.loads(writing.content).args[0].item_id
        time.sleep(SCENE_SECONDS)
        spans.put((start, time.time()))
        return replace(written, item=written.item.replace(plan.id.encode(), name.encode()))

    async def serve():
        how = {
            "nthreads": 1,
            "memory_limit": 0,
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
        }
        workers = [await Worker(address, **how) for _ in range(WORKERS)]
        await workers[0].finished()

    logging.disable(logging.WARNING)
    by_scene._plan_here, by_scene._write_here = plan_here, write_here
    with dask.config.set(_QUIET):
        asyncio.run(serve())


def real_results(item, out):
    """Process one scene. Give its job, its plan as a worker sends it, and what was written."""
    from thermotile.readers.options import ReadOptions
    from thermotile.readers.stac.documents import Found
    from thermotile.readers.stac.sources import sources_of
    from thermotile.runner import by_scene, scene_work
    from thermotile.runner.book import Book
    from thermotile.runner.cluster import Cluster
    from thermotile.runner.jobs import RecipeJob, Setting
    from thermotile.runner.options import RunOptions
    from thermotile.runner.recipe import make_recipe

    sources = tuple(sources_of([Found(out, item)], out, ReadOptions()))
    job = RecipeJob(sources, Setting(make_recipe(None, {}), ReadOptions(), RunOptions()))
    plan = scene_work.plan_scene(job, False, None, Cluster(None))
    written = scene_work.write_scene(Book(out, RunOptions()).order(job, plan), Cluster(None), str)
    return job, replace(plan, build=by_scene._Packed(plan.build)), replace(written, caveats=[])


def main():
    from distributed import Client

    from thermotile.runner.execute import execute
    from thermotile.runner.options import RunOptions

    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    spawn = multiprocessing.get_context("spawn")
    with (
        scratch() as folder,
        Store(folder / "store") as store,
        Scheduler(folder / "dask") as scheduler,
    ):
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            del os.environ[name]
        os.environ.update(store.environment())
        (item,), out = upload_archive(store, landsat((600, 600)), 1), f"s3://{store.bucket}/out"
        job, plan, written = real_results(item, out)
        jobs = [
            replace(job, sources=(replace(job.sources[0], name=f"s{n}"),)) for n in range(SCENES)
        ]
        spans, summaries = spawn.Queue(), []
        workers = spawn.Process(target=simulate, args=(scheduler.address, plan, written, spans))
        workers.start()
        try:
            with Client(scheduler.address) as client:
                while len(client.nthreads()) < WORKERS:
                    time.sleep(2)
            processes = [psutil.Process(), psutil.Process(scheduler.process.pid)]
            options = RunOptions(scheduler=scheduler.address)
            seconds, *cpu = cpu_during(
                processes, lambda: summaries.append(execute(jobs, out, options))
            )
            assert len(summaries[0].done) == SCENES
            starts, ends = map(sorted, zip(*(spans.get() for _ in range(SCENES)), strict=True))
        finally:
            workers.kill()
    # From when the last worker has begun its first scene, until the last scene has begun.
    first, last = starts[WORKERS - 1], starts[-1]
    busy = sum(
        max(0, min(end, last) - max(start, first)) for start, end in zip(starts, ends, strict=True)
    )
    rows = [
        [
            "The whole run, with the catalog's index",
            f"{seconds:.0f} s; {SCENES * SCENE_SECONDS / WORKERS:.0f} s at best",
        ],
        ["Workers that are busy while scenes wait", f"{busy / (last - first) / WORKERS:.1%}"],
        ["Client", f"{cpu[0] / SCENES:.3f} s of CPU a scene"],
        ["Scheduler, with the workers' heartbeats", f"{cpu[1] / SCENES:.3f} s of CPU a scene"],
    ]
    title = f"{SCENES:,} scenes of {SCENE_SECONDS} s on {WORKERS:,} simulated workers"
    print_table(title, ["", "Measured"], rows)
