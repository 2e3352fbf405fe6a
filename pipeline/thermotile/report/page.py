"""Self-contained HTML pages. All text is escaped, and nothing is fetched."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2

from thermotile import __version__
from thermotile.report.figures import Picture, Table

Part = Picture | Table | str
Section = tuple[str, Sequence[Part]]


def render(title: str, sections: Sequence[Section], subtitle: str) -> str:
    """A page of headed sections, each of pictures, tables and sentences."""
    return fill("base.html", title=title, subtitle=subtitle, sections=[s for s in sections if s[1]])


def fill(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(version=__version__, **values)


def cell(value: Any) -> str:
    """Any recorded value as short text."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) > 9999 else str(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.1f}" if abs(value) >= 1e5 else f"{value:.6g}"
    if isinstance(value, dict):
        return "(" + "; ".join(f"{key}: {cell(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list | tuple):
        more = f" and {len(value) - 24} more" if len(value) > 24 else ""
        return ", ".join(map(cell, value[:24])) + more
    return "" if value is None else str(value)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("thermotile.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["cell"] = cell
    return environment
