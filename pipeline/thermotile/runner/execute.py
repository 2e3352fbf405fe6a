"""Take jobs to committed items, a bounded number at a time."""

import contextlib
import errno
import logging
import os
import time
import traceback
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from thermotile.errors import OPTION, ThermotileError, UsageError
from thermotile.readers.crop import OutsideBoxError
from thermotile.readers.results import STORE
from thermotile.runner.cluster import Cluster, connect
from thermotile.runner.dry_run import describe_plan
from thermotile.runner.jobs import Job, Planned, digest_of, with_unknowns_noted
from thermotile.runner.maintenance import rebuild
from thermotile.runner.options import RunOptions
from thermotile.runner.output.assets import write_assets
from thermotile.runner.output.stac_item import complete
from thermotile.runner.resume import Key, Ledger
from thermotile.runner.summary import Outcome, RunSummary, Status
from thermotile.tiling import scheduled_by
from thermotile_store import urls
from thermotile_store.stac import catalog, leases

log = logging.getLogger("thermotile")

_TILES = "tiles.zarr"
_MOST_IN_FLIGHT = 64
_PUBLISH_SECONDS = 120


def execute(
    jobs: Sequence[Job],
    out: str,
    options: RunOptions,
    prepare: Callable[[Cluster], None] | None = None,
) -> RunSummary:
    """Do the jobs that `out` lacks. `prepare` is called first, if there are any."""
    clock, now = time.perf_counter(), datetime.now(UTC)
    try:
        catalog.check_writable(out)
    except catalog.CatalogError as error:
        raise UsageError(str(error)) from None
    run = _Run(out, options, Ledger(out))
    outcomes = [run.resume(job) for job in jobs]
    waiting = [index for index, outcome in enumerate(outcomes) if outcome is None]
    _event("start", f"{len(waiting)} of {len(jobs)} scenes to do", total=len(waiting))
    try:
        if waiting:
            done = run.start([jobs[index] for index in waiting], prepare)
            for index, outcome in zip(waiting, done, strict=True):
                outcomes[index] = outcome
    except BaseException:
        if run.committed:
            run.publish()
        raise
    summary = RunSummary(urls.redact(urls.join(out, "catalog.json")), _outside_fails(outcomes))
    summary.started = now.strftime("%Y-%m-%dT%H:%M:%SZ")
    if not options.dry_run:
        run.publish()
    summary.seconds = round(time.perf_counter() - clock, 2)
    if waiting and not options.dry_run:
        name = f"{now:%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}.json"
        catalog.write_json(urls.join(out, "runs", name), summary.to_dict())
    return summary


def _outside_fails(outcomes: Sequence[Outcome | None]) -> list[Outcome]:
    """Scenes outside the box are skipped, unless no scene is inside: then the box is wrong."""
    found = [outcome for outcome in outcomes if outcome is not None]
    if not all(outcome.error_type == OutsideBoxError.__name__ for outcome in found):
        return found
    for outcome in found[:5]:
        _event("failed", str(outcome.reason), logging.ERROR, scene=outcome.scene)
    return [replace(outcome, status="failed") for outcome in found]


def _event(event: str, message: str, level: int = logging.INFO, **fields: Any) -> None:
    prefix = f"{fields['scene']}: " if "scene" in fields else ""
    log.log(
        level, "%s%s", prefix, message, extra={"event": {"event": event, "text": message, **fields}}
    )


class _Run:
    def __init__(self, out: str, options: RunOptions, ledger: Ledger) -> None:
        self.out, self.options, self.ledger = out, options, ledger
        self.id = ""
        self.committed = False
        self.superseded: list[str] = []
        self.next_publication = time.monotonic() + _PUBLISH_SECONDS
        self.halt: str | None = None
        """Why no more scenes are to be started."""

    def resume(self, job: Job) -> Outcome | None:
        found = (
            None if self.options.overwrite else self.ledger.finished(job.digest(), _source_key(job))
        )
        item = found and urls.redact(catalog.item_url(self.out, found))
        return _outcome(job, "skipped", item=item, reason="already done") if found else None

    def start(self, jobs: list[Job], prepare: Callable[[Cluster], None] | None) -> list[Outcome]:
        with connect(self.options, len(jobs)) as cluster, scheduled_by(cluster.scheduler):
            if self.options.dry_run:
                return self.all(jobs, cluster)
            with leases.held(self.out) as self.id:
                cluster.check_shares(self.out, self.id)
                if prepare is not None:
                    prepare(cluster)
                return self.all(jobs, cluster)

    def all(self, jobs: list[Job], cluster: Cluster) -> list[Outcome]:
        """Each scene waits for its tasks in a thread of its own, so their stages overlap."""
        if cluster.client is None:
            return [self._after_publishing(job, cluster) for job in jobs]
        outcomes: dict[int, Outcome] = {}
        flying: dict[Future[Outcome], int] = {}
        queue = list(enumerate(jobs))[::-1]
        pool = ThreadPoolExecutor(self.options.in_flight or _MOST_IN_FLIGHT, "thermotile-scene")
        try:
            limit, asked = 1, 0.0
            while queue or flying:
                if time.monotonic() - asked > 10:  # an autoscaler changes the cluster's size
                    limit, asked = self._limit(cluster), time.monotonic()
                while queue and len(flying) < limit:
                    index, job = queue.pop()
                    flying[pool.submit(self.one, job, cluster)] = index
                for future in wait(flying, 10, "FIRST_COMPLETED").done:
                    outcomes[flying.pop(future)] = future.result()
                self._publish_if_due()
        except BaseException:
            self.halt = "the run was stopped"
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return [outcomes[index] for index in range(len(jobs))]

    def _after_publishing(self, job: Job, cluster: Cluster) -> Outcome:
        self._publish_if_due()
        return self.one(job, cluster)

    def _publish_if_due(self) -> None:
        """Let colleagues query a long run's results so far, at a small share of its time."""
        if self.committed and (start := time.monotonic()) > self.next_publication:
            with contextlib.suppress(OSError):
                self.publish(final=False)
            now = time.monotonic()
            self.next_publication = now + max(_PUBLISH_SECONDS, 50 * (now - start))

    def _limit(self, cluster: Cluster) -> int:
        if self.options.in_flight is None and not cluster.is_lost:
            with contextlib.suppress(OSError, RuntimeError):
                return min(
                    _MOST_IN_FLIGHT, max(4 if cluster.borrowed else 2, cluster.threads() + 1)
                )
        return self.options.in_flight or 2

    def one(self, job: Job, cluster: Cluster) -> Outcome:
        clock = time.perf_counter()
        if cluster.is_lost:
            self.halt = self.halt or "the dask scheduler was lost"
        if self.halt:
            return _outcome(job, "failed", reason=f"not tried: {self.halt}", error_type="NotTried")
        try:
            with scheduled_by(cluster.scheduler):
                outcome = self._attempt(job, cluster)
        except UsageError:
            raise
        except OutsideBoxError as error:
            outcome = _outcome(job, "skipped", reason=str(error), error_type=type(error).__name__)
        except (Exception, CancelledError) as error:
            outcome = self._failure(job, error, cluster)
        outcome = replace(outcome, seconds=round(time.perf_counter() - clock, 2))
        level = logging.ERROR if outcome.status == "failed" else logging.INFO
        text = outcome.reason or outcome.status
        _event(
            outcome.status,
            text,
            level,
            scene=job.name,
            source=outcome.source,
            seconds=outcome.seconds,
        )
        return outcome

    def _attempt(self, job: Job, cluster: Cluster) -> Outcome:
        notify = partial(_stage, job)
        notify("plan")
        planned = job.plan(cluster)
        key = Key(job.digest(), _source_key(job), planned.identity[:16])
        item_id, is_twin = self.ledger.claim(catalog.safe_id(planned.scene.attrs["id"]), key)
        url = urls.redact(catalog.item_url(self.out, item_id))
        if is_twin:
            reason = f"another input is the same scene, {item_id}"
            _event("assumption", f"Skipped: {reason}.", logging.WARNING, scene=job.name)
            return _outcome(job, "skipped", item=url, reason=reason)
        if self.options.dry_run:
            return _outcome(job, "planned", item=url, plan=describe_plan(planned, item_id))
        attempt = catalog.new_attempt(self.id)
        folder, scratch = (urls.join(self.out, top, item_id, attempt) for top in ("data", "tmp"))
        try:
            item = self._write(job, planned, key, item_id, folder, scratch)
        except BaseException as error:
            self.ledger.release(item_id)
            if not urls.is_transient(error):
                _discard(folder, scratch)
            raise
        if not urls.exists(catalog.asset_url(self.out, item["assets"]["qa"]["href"])):
            raise OSError(f"{urls.redact(folder)} was removed while it was written; run again")
        # No error from here on removes the folder: a write that reports failure may have landed.
        before = catalog.read_item(self.out, item_id)
        catalog.write_item(self.out, item)
        self.committed = True
        if before is not None:
            self.superseded.append(catalog.data_folder(self.out, before))
        _discard(scratch)
        return _outcome(job, "done", item=url, report=urls.redact(urls.join(folder, "report.html")))

    def _write(
        self, job: Job, planned: Planned, key: Key, item_id: str, folder: str, scratch: str
    ) -> catalog.Item:
        keep = self.options.keep_tiles
        tiles = urls.join(folder if keep else scratch, _TILES)
        scene, ingested = planned.build(tiles, partial(_stage, job))
        scene = with_unknowns_noted(scene).assign_attrs(id=item_id)
        scene.attrs.pop("source", None)
        for text in scene.attrs.get("assumptions", []):
            _event("assumption", text, logging.WARNING, scene=job.name)
        _stage(job, "write")
        kept = ingested if keep else {}
        item, files = write_assets(scene, folder, planned.with_image, self.options.envi, kept)
        if not item["properties"]["thermotile:valid_pixels"]:
            why = item["properties"]["thermotile:assumptions"][0]
            _event("assumption", why, logging.WARNING, scene=job.name)
        stores = {"zarr": STORE, **({"tiles": _TILES} if kept else {})}
        sources = [urls.redact(url) for url in job.urls]
        lineage = {
            "properties": {**key.properties(), "thermotile:sources": sources},
            "links": [{"rel": "derived_from", "href": u} for u in sources if u.endswith(".json")],
        }
        return complete(item, ".." + folder.removeprefix(self.out), files, stores, lineage)

    def _failure(self, job: Job, error: BaseException, cluster: Cluster) -> Outcome:
        trace = logging.getLogger("thermotile.traceback")
        trace.debug("%s", urls.redact("".join(traceback.format_exception(error))))
        reason = str(error)
        if cluster.is_lost or isinstance(error, CancelledError):
            reason = "the dask scheduler was lost; run again to resume"
        elif getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            reason = f"a disk is full ({error}); free some space and run again to resume"
        elif type(error).__name__ == "KilledWorker":
            reason = (
                f"workers died on it again and again, probably out of memory; lower {OPTION.tile}"
            )
        elif urls.is_transient(error):
            reason = f"storage kept failing ({error!r:.300}); run again to resume"
        elif not isinstance(error, ThermotileError | OSError):
            reason = f"unexpected {type(error).__name__}: {error} ({OPTION.traceback} shows where)"
        return _outcome(job, "failed", reason=urls.redact(reason), error_type=type(error).__name__)

    def publish(self, final: bool = True) -> None:
        """Bring the catalog up to date. Replaced results go only once nothing lists them."""
        unlisted = list(self.superseded)
        if not catalog.is_current(self.out):
            _event("index", "writing the catalog")
            rebuild(self.out, final)
        _discard(*unlisted)
        del self.superseded[: len(unlisted)]
        if urls.is_local(self.out):
            with contextlib.suppress(OSError):
                os.rmdir(urls.join(self.out, "tmp"))


def _stage(job: Job, stage: str) -> None:
    _event("stage", stage, logging.DEBUG, scene=job.name)


def _source_key(job: Job) -> str:
    return digest_of(job.name, [urls.redact(url) for url in job.urls])[:16]


def _outcome(job: Job, status: Status, **fields: Any) -> Outcome:
    return Outcome(job.name, urls.redact(job.urls[0]), status, **fields)


def _discard(*folders: str) -> None:
    """What cannot be removed now is left for `thermotile verify --clean`."""
    for folder in folders:
        with contextlib.suppress(Exception):
            catalog.discard(folder)
