"""Validators that take an option's value in the forms in which people type it."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field


def as_list(value: Any) -> Any:
    """Split text such as `6,7,8` into lower-case items. Put a lone number in a list."""
    if isinstance(value, str):
        return re.split(r"[,;\s]+", value.strip().lower())
    return [value] if isinstance(value, int | float) else value


def spelled(synonyms: Mapping[str, str]) -> BeforeValidator:
    """Make a validator that takes a choice in any case, with hyphens, underscores or spaces."""

    def fold(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        word = value.strip().lower().replace("_", "-").replace(" ", "-")
        return synonyms.get(word, word)

    return BeforeValidator(fold)


def word_number_or_file(value: Any, words: tuple[str, ...], what: str) -> float | str:
    """Read one of `words` in any case, a number with either decimal mark, or a file's name."""
    text = (os.fspath(value) if isinstance(value, os.PathLike) else str(value)).strip()
    if text.lower() in words:
        return text.lower()
    try:
        return float(text.replace(",", "."))
    except ValueError:
        if set(text) & set("/\\") or os.path.splitext(text)[1][1:2].isalpha():
            return text
        if os.path.exists(text):
            return os.path.abspath(text)
    kinds = ", ".join([*words, "a number"])
    raise ValueError(f"{what} is {kinds} or a file, not {text!r:.60}")


def _crs_text(value: Any) -> str | None:
    import pyproj

    if value is None:
        return None
    try:
        crs = pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"{value!r:.60} is no CRS; write one such as EPSG:32635") from None
    if not (crs.is_projected or crs.is_geographic):
        raise ValueError(f"{value!r:.60} is neither a map projection nor longitude and latitude")
    code = crs.to_epsg(100)
    return f"EPSG:{code}" if code else crs.to_wkt()


Listed = BeforeValidator(as_list)
Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...] | None, Listed]
AnyCase = spelled({})
Crs = Annotated[str | None, BeforeValidator(_crs_text)]
"""An option that names a CRS. It is kept as `EPSG:n` or WKT."""
HeightUnit = Annotated[
    Literal["m", "ft"],
    spelled(
        {"feet": "ft", "foot": "ft"} | dict.fromkeys(("metres", "meters", "metre", "meter"), "m")
    ),
]
