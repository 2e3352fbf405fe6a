"""What a run did, as data."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Status = Literal["done", "skipped", "planned", "failed"]


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one scene."""

    scene: str
    source: str
    status: Status
    item: str | None = None
    """The URL of its STAC item."""
    report: str | None = None
    reason: str | None = None
    """Why it failed or was skipped."""
    error_type: str | None = None
    seconds: float = 0.0
    plan: dict[str, Any] | None = None
    """In a dry run: its grid, bands, steps, assets and assumptions."""


@dataclass
class RunSummary:
    """The result of `thermotile.run`. A scene that fails is listed here, and raises nothing."""

    catalog: str
    scenes: list[Outcome] = field(default_factory=list)
    started: str = ""
    seconds: float = 0.0
    stopped: str | None = None
    """Why the run ended before its last scene, such as a lost scheduler."""
    payer: str | None = None
    """In a dry run: who pays for reading the input."""

    @property
    def input_bytes(self) -> int:
        """In a dry run: how much of the input the planned scenes would read."""
        return sum(outcome.plan["input_bytes"] for outcome in self.scenes if outcome.plan)

    @property
    def done(self) -> list[Outcome]:
        return self._with("done")

    @property
    def skipped(self) -> list[Outcome]:
        return self._with("skipped")

    @property
    def failed(self) -> list[Outcome]:
        return self._with("failed")

    def _with(self, status: Status) -> list[Outcome]:
        return [outcome for outcome in self.scenes if outcome.status == status]

    def to_dict(self) -> dict[str, Any]:
        return {
            "catalog": self.catalog,
            "started": self.started,
            "seconds": self.seconds,
            "done": len(self.done),
            "skipped": len(self.skipped),
            "failed": len(self.failed),
            **({"stopped": self.stopped} if self.stopped else {}),
            **({"input_bytes": self.input_bytes, "payer": self.payer} if self.payer else {}),
            "scenes": [
                {key: value for key, value in asdict(outcome).items() if value is not None}
                for outcome in self.scenes
            ],
        }

    def __repr__(self) -> str:
        counts = f"{len(self.done)} done, {len(self.skipped)} skipped, {len(self.failed)} failed"
        return f"<RunSummary {counts}: {self.catalog}>"
