"""Run a few scenes: the client plans each, and its tiles are spread over the workers."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from functools import partial

from thermotile.runner.book import Book, event
from thermotile.runner.cluster import Cluster
from thermotile.runner.jobs import Job
from thermotile.runner.scene_work import plan_scene, write_scene
from thermotile.runner.summary import Outcome

_MAX_IN_FLIGHT = 64


def run_by_tile(jobs: Sequence[Job], book: Book, cluster: Cluster) -> list[Outcome]:
    """Do the jobs. Each waits for its tasks in a thread of its own, so their stages overlap."""
    outcomes: dict[int, Outcome] = {}
    if cluster.client is None:
        for index, job in enumerate(jobs):
            book.publish_if_due()
            outcomes[index] = _run_one(job, book, cluster)
        return list(outcomes.values())
    flying: dict[Future[Outcome], int] = {}
    queue = list(enumerate(jobs))[::-1]
    pool = ThreadPoolExecutor(book.options.in_flight or _MAX_IN_FLIGHT, "thermotile-scene")
    try:
        limit, asked = 1, 0.0
        while queue or flying:
            if time.monotonic() - asked > 10:  # an autoscaler changes the cluster's size
                usual = max(4 if cluster.borrowed else 2, cluster.threads() + 1)
                limit, asked = (
                    book.options.in_flight or min(_MAX_IN_FLIGHT, usual),
                    time.monotonic(),
                )
            while queue and len(flying) < limit:
                index, job = queue.pop()
                flying[pool.submit(_run_one, job, book, cluster)] = index
            for future in wait(flying, 10, "FIRST_COMPLETED").done:
                outcomes[flying.pop(future)] = future.result()
            book.publish_if_due()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return [outcomes[index] for index in range(len(jobs))]


def _run_one(job: Job, book: Book, cluster: Cluster) -> Outcome:
    book.stopped = book.stopped or cluster.failure
    if book.stopped:
        return book.not_tried(job)
    notify, item_id = partial(event, "stage", level=logging.DEBUG, scene=job.name), None
    try:
        notify("plan")
        order = book.order(job, plan_scene(job, book.options.dry_run, book.options.assets, cluster))
        if isinstance(order, Outcome):
            return book.tell(order)
        item_id = order.item_id
        outcome = book.commit(job, item_id, write_scene(order, cluster, notify))
    except (Exception, CancelledError) as error:
        book.stopped = book.stopped or cluster.failure
        outcome = book.failure(job, error, item_id)
    return book.tell(outcome)
