"""Progress, logs and summaries, on standard error."""

import json
import logging
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from rich import progress
from rich.console import Console
from rich.filesize import decimal

from thermotile.cli.common import say
from thermotile_store.urls import redact

if TYPE_CHECKING:
    from thermotile.runner.summary import Outcome, RunSummary

_ENDS = ("done", "skipped", "planned", "failed")
_SHARE_BEFORE = {"plan": 0.0, "ingest": 0.03, "write": 0.3}
"""How much of a scene's time has passed when a stage starts, roughly."""
_MOST_WARNINGS = 40


class _JsonLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = dict(getattr(record, "event", {"event": "message"}))
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = fields.pop("text", None) or record.getMessage()
        line = {
            "time": time,
            "level": record.levelname.lower(),
            **fields,
            "message": redact(message),
        }
        say(json.dumps(line, ensure_ascii=False))


class _Console(logging.Handler):
    """A bar on a terminal, and a line a scene elsewhere. A warning that repeats is counted."""

    def __init__(self, quiet: bool) -> None:
        super().__init__(logging.ERROR if quiet else logging.DEBUG)
        self.console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self.bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.fields[ended]}/{task.total:.0f} scenes"),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left  {task.description}", markup=False),
            console=self.console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
            speed_estimate_period=600,
            disable=quiet or not self.console.is_terminal,
        )
        self.ended = 0
        self.shares: dict[str, float] = {}
        self.warned: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.unshown = 0

    def emit(self, record: logging.LogRecord) -> None:
        event: dict[str, Any] = getattr(record, "event", {"event": "", "text": record.getMessage()})
        if event["event"] == "summary":
            self._count_warnings()
        if record.levelno >= logging.ERROR:
            self.console.print(f"error: {redact(record.getMessage())}", style="red")
        elif record.levelno >= logging.WARNING:
            self._warn(event["text"], redact(record.getMessage()))
        elif record.name == "thermotile.traceback" or (
            event["event"] in ("", "summary") and record.levelno >= logging.INFO
        ):
            self.console.print(redact(record.getMessage()))
        if event["event"] == "start" and event["total"]:
            self.bar.add_task("starting", total=event["total"], ended=0)
            self.bar.start()
        elif event["event"] in ("stage", *_ENDS) and self.bar.tasks:
            self._advance(event)

    def _warn(self, text: str, line: str) -> None:
        # Warnings that differ only in their numbers are of one kind.
        kind = re.sub(r"(?<![A-Za-z_\d])\d+([.,]\d+)*", "#", text)
        if kind not in self.warned and len(self.warned) >= _MOST_WARNINGS:
            self.unshown += 1
            return
        self.warned[kind] += 1
        if self.warned[kind] == 1:
            self.examples[kind] = redact(text)
            self.console.print(f"warning: {line}", style="yellow")

    def _count_warnings(self) -> None:
        for kind, count in self.warned.items():
            if count > 1:
                self.console.print(f"warning, {count} times: {self.examples[kind]}", style="yellow")
        if self.unshown:
            self.console.print(f"{self.unshown} more warnings are only in the items and reports.")

    def _advance(self, event: dict[str, Any]) -> None:
        task, scene = self.bar.tasks[-1], event["scene"]
        if event["event"] == "stage":
            self.shares[scene] = _SHARE_BEFORE.get(event["text"], 0.2)
        else:
            self.shares.pop(scene, None)
            self.ended += 1
        self.bar.update(
            task.id,
            completed=self.ended + sum(self.shares.values()),
            ended=self.ended,
            description=f"{scene[:44]}: {event['text'][:16]}",
        )
        if self.bar.disable and event["event"] == "done":
            left = (task.elapsed or 0) * ((task.total or 0) / self.ended - 1)
            more = f", about {left:.0f} s left" if left > 0 else ""
            self.console.print(f"[{self.ended}/{task.total:.0f}] {scene}: done{more}")

    def close(self) -> None:
        if not self.bar.disable:
            self.bar.stop()
        super().close()


@contextmanager
def showing_progress(as_json: bool = False, quiet: bool = False) -> Iterator[None]:
    """Show thermotile's log within the block."""
    handler = _JsonLines(logging.ERROR if quiet else logging.DEBUG) if as_json else _Console(quiet)
    log = logging.getLogger("thermotile")
    before = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]
        handler.close()


def log_summary(summary: "RunSummary") -> None:
    counts = {name: len(getattr(summary, name)) for name in ("done", "skipped", "failed")}
    planned = sum(outcome.status == "planned" for outcome in summary.scenes)
    text = ", ".join(f"{count} {name}" for name, count in counts.items() if count or name == "done")
    lines = [f"{text} in {summary.seconds:.1f} s.", f"Catalog: {summary.catalog}"]
    if planned:
        lines = [f"{planned} to do, {counts['skipped']} skipped, {counts['failed']} failed."]
    if summary.payer:
        lines.append(f"About {decimal(summary.input_bytes)} to read. {summary.payer}")
    if untried := [o for o in summary.failed if o.error_type == "NotTried"]:
        lines.append(f"{len(untried)} scenes were {untried[0].reason}; run again to resume.")
    if len(summary.done) > 1:
        lines.append(f"Reports: {summary.catalog.removesuffix('catalog.json')}index.html")
    elif summary.done:
        lines.append(f"Report: {summary.done[0].report}")
    event = {"event": "summary", "text": lines[0], **counts, "catalog": summary.catalog}
    event |= {"stopped": summary.stopped} if summary.stopped else {}
    logging.getLogger("thermotile").info("%s", "\n".join(lines), extra={"event": event})


def print_plan(outcome: "Outcome") -> None:
    from thermotile.report.page import cell

    plan = outcome.plan
    assert plan is not None
    when = f"{plan['platform'] or 'unknown platform'}, {plan['datetime'] or 'no time'}"
    lines = [("input", outcome.source), ("scene", when)]
    if "shape" in plan:
        (height, width), size = plan["shape"], abs(plan["transform"][0])
        # A CRS with no code is WKT, whose first quoted word is its name.
        crs = re.sub(r'^\w+\["([^"]*)".*', r"\1", plan["crs"] or "no CRS", flags=re.S)
        lines += [
            ("grid", f"{width} x {height} pixels of {size:g}, {crs}, tiles of {plan['tile']}")
        ]
        lines += [("bands", cell(plan["bands"]))]
        for step in plan["steps"]:
            used = (f"{k}: {_shortened(cell(v))}" for k, v in step.items() if k != "step" and v)
            lines.append(("step", f"{step['step']}  {'; '.join(used)}"))
        lines.append(("writes", cell(plan["assets"])))
    lines += [("reads", decimal(plan["input_bytes"]))] if plan["input_bytes"] else []
    print(plan["id"])
    for label, text in [*lines, *(("note", text) for text in plan["assumptions"])]:
        print(f"  {label:<8}{text}")


def _shortened(text: str) -> str:
    """Cut a long value after a whole word, and say that it was cut."""
    short = textwrap.shorten(text, 100, placeholder=" ...", break_on_hyphens=False)
    return text.split()[0] if short == "..." else short
