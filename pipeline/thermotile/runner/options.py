"""The options of a run, and their sorting into running, reading and steps."""

from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import Field

from thermotile.errors import UsageError
from thermotile.readers.options import ReadOptions
from thermotile.stages.step import explain
from thermotile_store.boxes import Box, parse_box

Model = TypeVar("Model", bound=pydantic.BaseModel)


def _box(value: Any) -> Box | None:
    return None if value is None else parse_box(value)


class RunOptions(pydantic.BaseModel):
    """The fields are those of the groups in `cli.processing`, which describe them."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)

    tile: Annotated[int, Field(ge=16, le=8192)] | None = None
    workers: Annotated[int, Field(ge=0, le=1024)] | None = None
    scheduler: Any = None
    """An address, or a `distributed.Client`."""
    bbox: Annotated[Box | None, pydantic.BeforeValidator(_box)] = None
    overwrite: bool = False
    dry_run: bool = False
    in_flight: Annotated[int, Field(ge=1, le=4096)] | None = None
    envi: bool = False
    keep_tiles: bool = False

    @pydantic.model_validator(mode="after")
    def _one_cluster(self) -> "RunOptions":
        if self.scheduler is not None and self.workers is not None:
            raise ValueError("--workers starts a cluster and --scheduler borrows one; give one")
        return self


def sort_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Those of RunOptions, those of ReadOptions (which may share some), and the rest."""
    given = {name: value for name, value in options.items() if value is not None}
    running = {k: v for k, v in given.items() if k in RunOptions.model_fields}
    reading = {k: v for k, v in given.items() if k in ReadOptions.model_fields}
    return running, reading, {k: v for k, v in given.items() if k not in running | reading}


def validated(model: type[Model], options: dict[str, Any]) -> Model:
    try:
        return model(**options)
    except pydantic.ValidationError as error:
        raise UsageError(explain(error, model)) from None
