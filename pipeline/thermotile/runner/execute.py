"""Take jobs to committed items."""

import logging
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime

from thermotile.errors import UsageError
from thermotile.readers.crop import OutsideBoxError
from thermotile.runner.book import Book, event
from thermotile.runner.by_tile import run_by_tile
from thermotile.runner.cluster import Cluster, connect
from thermotile.runner.jobs import Job
from thermotile.runner.options import RunOptions
from thermotile.runner.summary import Outcome, RunSummary
from thermotile.tiling import scheduled_by
from thermotile_store import urls
from thermotile_store.stac import catalog, leases

Prepare = Callable[[Cluster], None]


def execute(
    jobs: Sequence[Job], out: str, options: RunOptions, prepare: Prepare | None = None
) -> RunSummary:
    """Do the jobs that `out` lacks. `prepare` is called first, if there are any."""
    clock, now = time.perf_counter(), datetime.now(UTC)
    try:
        catalog.check_writable(out)
    except catalog.CatalogError as error:
        raise UsageError(str(error)) from None
    book = Book(out, options)
    outcomes = [book.resumed(job) for job in jobs]
    waiting = [index for index, outcome in enumerate(outcomes) if outcome is None]
    event("start", f"{len(waiting)} of {len(jobs)} scenes to do", total=len(waiting))
    try:
        done = _run([jobs[index] for index in waiting], book, prepare) if waiting else []
    except BaseException:
        book.stopped = "the run was stopped"
        if book.committed:
            book.publish()
        raise
    for index, outcome in zip(waiting, done, strict=True):
        outcomes[index] = outcome
    summary = RunSummary(urls.redact(urls.join(out, "catalog.json")), _outside_fails(outcomes))
    summary.started, summary.stopped = now.strftime("%Y-%m-%dT%H:%M:%SZ"), book.stopped
    if not options.dry_run:
        book.publish()
    summary.seconds = round(time.perf_counter() - clock, 2)
    if waiting and not options.dry_run:
        name = f"{now:%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}.json"
        catalog.write_json(urls.join(out, "runs", name), summary.to_dict())
    return summary


def _run(jobs: list[Job], book: Book, prepare: Prepare | None) -> list[Outcome]:
    """Choose the way of running, and run."""
    dry_run = book.options.dry_run
    with (
        connect(book.options, len(jobs)) as cluster,
        scheduled_by(cluster.scheduler),
        nullcontext("") if dry_run else leases.held(book.out) as book.run_id,
    ):
        if not dry_run:
            cluster.check_shares(book.out, book.run_id)
            if prepare is not None:
                prepare(cluster)
        if cluster.client is not None:
            from thermotile.runner import by_scene  # imports distributed, which is slow

            if by_scene.suits(jobs, book, cluster):
                event("mode", "each worker takes whole scenes", logging.DEBUG)
                return by_scene.run_by_scene(jobs, book, cluster)
            event("mode", "each scene is spread over the workers", logging.DEBUG)
        return run_by_tile(jobs, book, cluster)


def _outside_fails(outcomes: Sequence[Outcome | None]) -> list[Outcome]:
    """Scenes outside the area are skipped, unless no scene is inside: then the area is wrong."""
    found = [outcome for outcome in outcomes if outcome is not None]
    if not all(outcome.error_type == OutsideBoxError.__name__ for outcome in found):
        return found
    for outcome in found[:5]:
        event("failed", str(outcome.reason), logging.ERROR, scene=outcome.scene)
    return [replace(outcome, status="failed") for outcome in found]
