"""The options of STAC input."""

import importlib
import re
from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import field_validator

from thermotile.errors import OPTION, UsageError
from thermotile.options.declare import option
from thermotile.options.groups import AreaOptions
from thermotile_store.times import parse_interval

Signer = Callable[[str], str]
"""Turns a lasting URL into the one to read now. Signatures expire during long runs."""


class StacOptions(AreaOptions):
    """They choose items and give access to assets. None changes a scene's result."""

    section: ClassVar[str] = "STAC input"

    collection: tuple[str, ...] = option((), "Use only items of these collections.", form="ID")
    datetime: str | None = option(
        None, "Use only scenes of this time or interval: 2023-06-01/2023-08-31, 2023/..", form="A/B"
    )
    max_cloud: float | None = option(
        None, "Use only items with at most this cloud cover.", unit="%", ge=0, le=100
    )
    requester_pays: bool = option(False, "Read assets from S3 at your own cost.")
    sign: str | Signer | None = option(
        None,
        "Function that signs each URL when it is read, such as planetary_computer:sign.",
        form="MODULE:NAME",
        accepts="str | Callable[[str], str]",
        repr=False,
    )

    def is_in_time(self, start: str, end: str | None = None) -> bool:
        """Whether an acquisition meets `datetime`. A date alone stands for its whole day."""
        first, last = parse_interval(self.datetime or "..")
        begun, ended = parse_interval(f"{start}/{end or start}")
        return not ((first and ended and ended < first) or (last and begun and begun > last))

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
        raise UsageError(f"{OPTION.sign} takes module:function, such as planetary_computer:sign")
    module, _, name = sign.partition(":")
    try:
        function = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise UsageError(
            f"{OPTION.sign} {sign}: {error}; install it, or put it on PYTHONPATH, here and on the "
            "workers"
        ) from None
    if not callable(function):
        raise UsageError(f"{OPTION.sign} {sign} is not a function")
    return function
