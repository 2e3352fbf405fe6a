"""The client's part of a run: give each scene its item, commit it, and keep the catalog current."""

import contextlib
import errno
import logging
import os
import time
import traceback
from concurrent.futures import CancelledError
from typing import Any

from thermotile.errors import OPTION, ThermotileError, UsageError
from thermotile.readers.crop import OutsideBoxError
from thermotile.runner.jobs import Job, digest_of
from thermotile.runner.maintenance import update_catalog
from thermotile.runner.options import RunOptions
from thermotile.runner.output.assets import Extras
from thermotile.runner.resume import Key, Ledger
from thermotile.runner.scene_work import Order, Plan, Written, discard
from thermotile.runner.summary import Outcome, Status
from thermotile_store import urls
from thermotile_store.stac import catalog

log = logging.getLogger("thermotile")

_PUBLISH_SECONDS = 600


def event(kind: str, message: str, level: int = logging.INFO, **fields: Any) -> None:
    """Log something that happened, with fields for the JSON log."""
    prefix = f"{fields['scene']}: " if "scene" in fields else ""
    extra = {"event": {"event": kind, "text": message, **fields}}
    log.log(level, "%s%s", prefix, message, extra=extra)


class Book:
    """Keeps the record of one run. Its methods may be called from several threads."""

    def __init__(self, out: str, options: RunOptions) -> None:
        self.out, self.options, self.ledger = out, options, Ledger(out)
        self.run_id = ""
        self.committed = False
        self.stopped: str | None = None
        """Why no more scenes are started or committed."""
        self._replaced: list[str] = []
        self._next_publication = time.monotonic() + _PUBLISH_SECONDS

    def resumed(self, job: Job) -> Outcome | None:
        """Give the outcome of a job that the catalog already has."""
        if self.options.overwrite or not (
            found := self.ledger.finished(self._digest(job), _source_key(job))
        ):
            return None
        return _outcome(job, "skipped", item=self._item_url(found), reason="already done")

    def order(self, job: Job, plan: Plan) -> Order | Outcome:
        """Choose the scene's item. A dry run, or a second copy of a scene, ends here."""
        key = Key(self._digest(job), _source_key(job), plan.identity)
        item_id, is_twin = self.ledger.claim(plan.id, key)
        url = self._item_url(item_id)
        if is_twin:
            reason = f"another input is the same scene, {item_id}"
            return _outcome(job, "skipped", item=url, reason=reason)
        if plan.description is not None:
            return _outcome(job, "planned", item=url, plan={"id": item_id, **plan.description})
        sources = [urls.redact(url) for url in job.urls]
        lineage = {
            "properties": {**key.properties(), "thermotile:sources": sources},
            "links": [{"rel": "derived_from", "href": u} for u in sources if u.endswith(".json")],
        }
        extras = Extras(self.options.envi, self.options.units)
        kept = self.options.keep_tiles, self.options.assets
        return Order(plan, item_id, self.out, self.run_id, lineage, extras, *kept)

    def commit(self, job: Job, item_id: str, written: Written) -> Outcome:
        """Write the item. Only the client does so, which is why a killed run commits nothing."""
        if self.stopped:
            raise CancelledError
        for text in written.caveats:
            event("assumption", text, logging.WARNING, scene=job.name)
        if not urls.exists(urls.join(written.folder, catalog.MANIFEST)):
            where = urls.redact(written.folder)
            raise OSError(f"{where} was removed while it was written; run again")
        # No error from here on removes the folder: a write that reports failure may have landed.
        urls.write_bytes(catalog.item_url(self.out, item_id), written.item)
        self.committed = True
        self._replaced += filter(None, [written.replaced])
        report = urls.redact(urls.join(written.folder, "report.html"))
        seconds = round(written.seconds, 2)
        return _outcome(job, "done", item=self._item_url(item_id), report=report, seconds=seconds)

    def failure(self, job: Job, error: BaseException, item_id: str | None = None) -> Outcome:
        """Put an error in a user's words, and free the scene's item. A UsageError is raised."""
        if isinstance(error, UsageError):
            raise error
        if item_id is not None:
            self.ledger.release(item_id)
        kind, reason = type(error).__name__, str(error)
        if isinstance(error, OutsideBoxError):
            return _outcome(job, "skipped", reason=reason, error_type=kind)
        trace = "".join(traceback.format_exception(error))
        logging.getLogger("thermotile.traceback").debug("%s", urls.redact(trace))
        if self.stopped or isinstance(error, CancelledError):
            reason = f"{self.stopped or 'its tasks were cancelled'}; run again to resume"
        elif getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            reason = f"a disk is full ({error}); free some space and run again to resume"
        elif isinstance(error, MemoryError):
            reason = f"there is not enough memory; lower {OPTION.tile}"
        elif kind == "KilledWorker":
            reason = f"workers died on it repeatedly, probably out of memory; lower {OPTION.tile}"
        elif urls.is_transient(error):
            reason = f"storage kept failing ({error!r:.300}); run again to resume"
        elif not isinstance(error, ThermotileError | OSError):
            reason = f"unexpected {kind}: {error} ({OPTION.traceback} shows where)"
        return _outcome(job, "failed", reason=urls.redact(reason), error_type=kind)

    def not_tried(self, job: Job) -> Outcome:
        return _outcome(job, "failed", reason=f"not tried: {self.stopped}", error_type="NotTried")

    def tell(self, outcome: Outcome) -> Outcome:
        """Log a scene's outcome, and hand it on."""
        if outcome.status == "skipped" and outcome.item:
            event("assumption", f"Skipped: {outcome.reason}.", logging.WARNING, scene=outcome.scene)
        level = logging.ERROR if outcome.status == "failed" else logging.INFO
        facts = {"scene": outcome.scene, "source": outcome.source, "seconds": outcome.seconds}
        event(outcome.status, outcome.reason or outcome.status, level, **facts)
        return outcome

    def publish_if_due(self) -> None:
        """Let others query a long run's results so far, at a small share of its time."""
        if self.committed and (start := time.monotonic()) > self._next_publication:
            with contextlib.suppress(OSError):
                self.publish(final=False)
            now = time.monotonic()
            self._next_publication = now + max(_PUBLISH_SECONDS, 50 * (now - start))

    def publish(self, final: bool = True) -> None:
        """Bring the catalog up to date. Replaced results are removed once nothing lists them."""
        unlisted = list(self._replaced)
        if self.committed or not catalog.is_current(self.out, self.ledger.stamps):
            event("index", "writing the catalog")
            update_catalog(self.out, final, self.options.units)
        discard(*unlisted)
        del self._replaced[: len(unlisted)]
        if urls.is_local(self.out):
            with contextlib.suppress(OSError):
                os.rmdir(urls.join(self.out, "tmp"))

    def _digest(self, job: Job) -> str:
        assets = self.options.assets
        return digest_of(job.digest(), sorted({*assets, "qa"})) if assets else job.digest()

    def _item_url(self, item_id: str) -> str:
        return urls.redact(catalog.item_url(self.out, item_id))


def _source_key(job: Job) -> str:
    return digest_of(job.name, [urls.redact(url) for url in job.urls])[:16]


def _outcome(job: Job, status: Status, **fields: Any) -> Outcome:
    return Outcome(job.name, urls.redact(job.urls[0]), status, **fields)
