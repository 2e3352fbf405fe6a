"""Write a sensor file, or one of its tables, as TOML."""

import json
import re
import textwrap
from typing import Any

import pydantic

from thermotile.sensors.sensor_file import Sensor, SplitWindow


def toml_table(name: str, table: pydantic.BaseModel) -> str:
    """Write the keys of a table that are set, under the heading `[name]`."""
    return _table([name], table.model_dump(exclude_defaults=True))


def with_split_window(sensor: Sensor, row: SplitWindow) -> str:
    """Write a whole sensor, with `row` as its split window. Comments of its file are not kept."""
    document = sensor.model_copy(update={"split_window": row}).model_dump(exclude_defaults=True)
    for band in document["bands"].values():
        del band["name"]
    return _table([], document)


def _table(path: list[str], values: dict[str, Any]) -> str:
    lines = [f"{_key(k)} = {_value(v)}\n" for k, v in values.items() if not isinstance(v, dict)]
    own = f"[{'.'.join(path)}]\n" * bool(path and lines) + "".join(lines)
    inner = (_table([*path, _key(k)], v) for k, v in values.items() if isinstance(v, dict))
    return "\n".join(filter(None, [own, *inner]))


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, tuple) or len(text) <= 90:
        return text
    rows = textwrap.fill(text[1:-1] + ",", 100, initial_indent="    ", subsequent_indent="    ")
    return f"[\n{rows}\n]"
