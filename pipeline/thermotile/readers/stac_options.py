"""The options of STAC input."""

import importlib
import re
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel, Field, field_validator

from thermotile.errors import UsageError
from thermotile_store.times import parse_interval

Signer = Callable[[str], str]


class StacOptions(BaseModel):
    """They choose items and give access to assets; none changes a scene's result."""

    collection: tuple[str, ...] = ()
    datetime: str | None = None
    max_cloud: float | None = Field(None, ge=0, le=100)
    requester_pays: bool = False
    sign: str | Signer | None = Field(None, repr=False)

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
