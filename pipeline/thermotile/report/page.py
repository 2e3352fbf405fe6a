"""Self-contained HTML pages. All text is escaped, and nothing is fetched."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from thermotile import __version__
from thermotile.report import charts
from thermotile.report.charts import Chart
from thermotile.report.colour_scales import NO_VALUE
from thermotile.report.figures import Map, Picture, Table


@dataclass(frozen=True)
class Card:
    """A thumbnail that links to a result's report."""

    title: str
    facts: str
    link: str
    thumbnail: str


Part = Map | Picture | Chart | Table | Card | str
Section = tuple[str, Sequence[Part]]


@dataclass(frozen=True)
class Page:
    """A page that opens with its result in words, a large figure, its caveats and its files."""

    title: str
    subtitle: str
    result: Sequence[str]
    """Sentences. The first is the headline."""
    figure: Map | Picture | None
    caveats: Sequence[str]
    files: Sequence[tuple[str, str]]
    """Relative addresses, each with what it holds."""
    sections: Sequence[Section]

    def render(self) -> str:
        return _template().render(page=self, version=__version__)


def cell(value: Any) -> str:
    """Write any recorded value as short text."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) > 9999 else str(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.1f}" if abs(value) >= 1e5 else f"{value:.6g}"
    if isinstance(value, dict):
        stated = (f"{key}: {cell(item)}" for key, item in value.items() if item is not None)
        return f"({'; '.join(stated)})"
    if isinstance(value, list | tuple):
        more = f" and {len(value) - 24} more" if len(value) > 24 else ""
        return ", ".join(map(cell, value[:24])) + more
    return "" if value is None else str(value)


class _Bytecode(jinja2.FileSystemBytecodeCache):
    """Keeps the compiled template between runs, if the disk has room."""

    def dump_bytecode(self, bucket: Any) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("thermotile.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    with suppress(RuntimeError, OSError):  # there may be no private temporary folder
        environment.bytecode_cache = _Bytecode(pattern="thermotile-%s.cache")
    environment.filters |= {"cell": cell, "kind": lambda part: type(part).__name__}
    environment.globals |= {"frame": charts, "no_value": NO_VALUE}
    return environment.get_template("page.html")
