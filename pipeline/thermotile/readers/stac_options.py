"""The options of STAC input."""

import importlib
import re
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import field_validator, model_validator

from thermotile.errors import OPTION, UsageError
from thermotile.options.declare import Options, option
from thermotile.options.groups import AreaOptions
from thermotile.options.values import Months
from thermotile_store.times import parse_interval

Signer = Callable[[str], str]
"""Turns a lasting URL into the one to read now. Signatures expire during long runs."""


class InputStoreOptions(Options):
    section: ClassVar[str] = "Input on S3"

    input_endpoint: str | None = option(
        None,
        "Address of the input's S3 service, if the output is on another: "
        "https://s3.us-west-2.amazonaws.com.",
        form="URL",
        pattern="^https?://",
    )
    input_profile: str | None = option(
        None, "Profile in the AWS credentials file with which to read the input.", form="NAME"
    )
    unsigned: bool = option(False, "Read the input from a public bucket, with no credentials.")
    requester_pays: bool = option(False, "Read the input from S3 at your own cost.")

    @model_validator(mode="after")
    def _one_identity(self) -> Self:
        if self.unsigned and (self.input_profile or self.requester_pays):
            raise ValueError(
                f"{OPTION.unsigned} sends no credentials, and {OPTION.input_profile} and "
                f"{OPTION.requester_pays} need them; leave one out"
            )
        return self

    @property
    def store_settings(self) -> dict[str, Any]:
        """The arguments of `stores.as_input`."""
        who = {"profile": self.input_profile, "unsigned": self.unsigned}
        return {"endpoint": self.input_endpoint, "pays": self.requester_pays, **who}


class StacOptions(InputStoreOptions, AreaOptions):
    """They choose items and give access to assets. None changes a scene's result."""

    section: ClassVar[str] = "STAC input"

    collection: tuple[str, ...] = option((), "Use only items of these collections.", form="ID")
    datetime: str | None = option(
        None, "Use only scenes of this time or interval: 2023-06-01/2023-08-31, 2023/..", form="A/B"
    )
    months: Months = option(None, "Use only scenes of these months, in any year: 6,7,8.")
    max_cloud: float | None = option(
        None, "Use only items with at most this cloud cover.", unit="%", ge=0, le=100
    )
    sign: str | Signer | None = option(
        None,
        "Function that signs each URL when it is read, such as planetary_computer:sign.",
        form="MODULE:NAME",
        accepts="str | Callable[[str], str]",
        repr=False,
    )

    @property
    def chooses_by_time(self) -> bool:
        return bool(self.datetime or self.months)

    def is_in_time(self, start: str, end: str | None = None) -> bool:
        """Test an acquisition against `datetime` and `months`. A date stands for its whole day."""
        first, last = parse_interval(self.datetime or "..")
        begun, ended = parse_interval(f"{start}/{end or start}")
        if self.months and begun and begun.month not in self.months:
            return False
        return not ((first and ended and ended < first) or (last and begun and begun > last))

    @field_validator("collection", mode="before")
    @classmethod
    def _split_names(cls, value: Any) -> Any:
        names = map(str, value if isinstance(value, list | tuple | set) else [value or ""])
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
