"""The options of STAC input."""

import importlib
import re
from typing import Any

from pydantic import BaseModel, Field, field_validator

from thermotile.errors import UsageError
from thermotile.readers.product import Signer
from thermotile_store.boxes import Box, parse_box
from thermotile_store.times import parse_interval


class StacOptions(BaseModel):
    """They choose items and give access to assets; none changes a scene's result."""

    collection: tuple[str, ...] = ()
    bbox: Box | None = None
    datetime: str | None = None
    max_cloud: float | None = Field(default=None, ge=0, le=100)
    requester_pays: bool = False
    sign: str | Signer | None = Field(default=None, repr=False)

    def is_in_time(self, start: str, end: str | None = None) -> bool:
        """Whether an acquisition meets `datetime`. A date alone stands for its whole day."""
        first, last = parse_interval(self.datetime or "..")
        begun, ended = parse_interval(f"{start}/{end or start}")
        return not ((first and ended and ended < first) or (last and begun and begun > last))

    @field_validator("bbox", mode="before")
    @classmethod
    def _parse_box(cls, value: Any) -> Box | None:
        return None if value is None else parse_box(value)

    @field_validator("collection", mode="before")
    @classmethod
    def _split_names(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value or ()
        return tuple(part.strip() for name in names for part in name.split(",") if part.strip())

    @field_validator("datetime")
    @classmethod
    def _check_interval(cls, value: str | None) -> str | None:
        if value is not None:
            parse_interval(value)
        return value

    @field_validator("sign")
    @classmethod
    def _check_signer(cls, value: str | Signer | None) -> str | Signer | None:
        if value is not None:
            load_signer(value)
        return value


def load_signer(sign: str | Signer) -> Signer:
    """The function itself, or the one that `module:function` names."""
    if not isinstance(sign, str):
        return sign
    if not re.fullmatch(r"\w[\w.]*:\w+", sign):
        raise UsageError("--sign takes module:function, such as planetary_computer:sign")
    module, _, name = sign.partition(":")
    try:
        function = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise UsageError(
            f"--sign {sign}: {error}; install it, or put it on PYTHONPATH, here and on the workers"
        ) from None
    if not callable(function):
        raise UsageError(f"--sign {sign} is not a function")
    return function
