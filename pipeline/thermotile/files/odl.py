"""ODL, the `KEY = VALUE` text of Landsat's MTL files and ASTER's metadata, and XML and JSON in
the same flat form."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from thermotile.errors import InputError

MAX_CHARACTERS = 2_000_000
MAX_DEPTH = 32

_SKIPPED = re.compile(r"(?:\s++|/\*(?:[^*]|\*(?!/))*+\*/|\#[^\n]*+)*+")
_STATEMENT = re.compile(
    r"""([A-Za-z][\w.:]*+)[^\S\n]*+
    (?:=[^\S\n]*+("[^"]*+"|\((?:"[^"]*+"|[^()"=]++|\([^()=]*+\))*+\)|(?:[^\n"(=/]|/(?!\*))*+))?
    [^\S\n]*+;?(?:/\*[^\n]*\*/[^\S\n]*+)?(?:\n|\Z)""",
    re.X | re.A,
)
_ITEM = re.compile(r'"([^"]*)"|([^\s,()]+)')
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.A)


class Entry(NamedTuple):
    """A value under its groups. Names are in capitals, and an object's VALUE has its name."""

    groups: tuple[str, ...]
    key: str
    values: tuple[str, ...]
    """One, unless the value is a list."""


def parse_metadata(text: str, origin: str) -> list[Entry]:
    """Parse ODL, XML or JSON, whichever the text is. `origin` names the file in errors."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{origin} is over the limit of {MAX_CHARACTERS:,} characters")
    text = text.replace("\0", "").strip()
    if not text:
        raise InputError(f"{origin} is empty; get the file again")
    if text[0] not in "<{":
        return list(_odl(text, origin))
    if "<!ENTITY" in text:
        raise InputError(f"{origin} declares XML entities, which no product's metadata does")
    try:
        if text[0] == "{":
            return flatten(json.loads(text, parse_float=str))
        return list(_xml(ElementTree.fromstring(text), ()))
    except (ValueError, ElementTree.ParseError, RecursionError) as error:
        raise InputError(
            f"{origin} is truncated or damaged ({error!s:.100}); get the file again"
        ) from None


def flatten(value: Any, names: tuple[str, ...] = ()) -> list[Entry]:
    """List the values in nested dicts and lists. `names` are the keys above `value`."""
    _check_depth(names)
    if isinstance(value, dict):
        return [e for key, item in value.items() for e in flatten(item, (*names, key.upper()))]
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict | list) for item in items):
        return [entry for item in items for entry in flatten(item, names)]
    values = tuple(str(item).strip() for item in items if item is not None)
    return [Entry(names[:-1], names[-1], values)] if values else []


def to_number(text: str, key: str, origin: str) -> float:
    """Parse the finite number that `key` has in the file `origin`. `1_0` and `nan` are refused."""
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(f"{origin}: {key} = {text!r:.40} is not a number; get the file again")
    return float(text)


def _check_depth(names: tuple[str, ...] | list[str]) -> None:
    if len(names) > MAX_DEPTH:
        raise RecursionError(f"over {MAX_DEPTH} levels deep")


def _xml(element: ElementTree.Element, groups: tuple[str, ...]) -> Iterator[Entry]:
    _check_depth(groups)
    name = element.tag.rpartition("}")[2].upper()
    if len(element) == 0:
        yield Entry(groups, name, ((element.text or "").strip(),))
    for child in element:
        yield from _xml(child, (*groups, name))


def _odl(text: str, origin: str) -> Iterator[Entry]:
    groups: list[str] = []
    position = 0

    def damaged(fault: str) -> InputError:
        line = text.count("\n", 0, position) + 1
        return InputError(f"{origin} is truncated or damaged: line {line} {fault}; get it again")

    while (position := _skip(text, position)) < len(text):
        match = _STATEMENT.match(text, position)
        key, value = (match[1].upper(), match[2]) if match else ("", None)
        if not match or (value is None and key not in ("END", "END_GROUP", "END_OBJECT")):
            start = text[position : position + 40].partition("\n")[0]
            raise damaged(f"is {start!r}, not KEY = VALUE")
        values = _values(value or "")
        if key in ("GROUP", "OBJECT"):
            groups.append("".join(values).upper())
            if len(groups) > MAX_DEPTH:
                raise damaged(f"lies over {MAX_DEPTH} groups deep")
        elif key in ("END_GROUP", "END_OBJECT"):
            if not groups or "".join(values).upper() not in ("", groups[-1]):
                raise damaged("ends a group that is not open")
            groups.pop()
        elif key == "VALUE" and groups:
            yield Entry(tuple(groups[:-1]), groups[-1], values)
        elif key != "END":
            yield Entry(tuple(groups), key, values)
        position = match.end()
    if groups:
        raise damaged(f"is the last, and lies inside {groups[-1]:.60}")


def _skip(text: str, position: int) -> int:
    match = _SKIPPED.match(text, position)
    return match.end() if match else position


def _values(text: str) -> tuple[str, ...]:
    if text.startswith("("):
        return tuple((quoted or bare).strip() for quoted, bare in _ITEM.findall(text)) or ("",)
    return (text.strip().rstrip(";").strip("\"' \n"),)
