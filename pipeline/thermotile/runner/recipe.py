"""Recipes: the steps of a run, from a TOML file, a list, or the main job's options."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from thermotile.errors import InputError, UsageError
from thermotile.files.text import read_text
from thermotile.options.declare import declared
from thermotile.readers.options import ReadOptions
from thermotile.runner.options import MAIN_JOB
from thermotile.steps.base import Step
from thermotile.steps.registry import make_step, options_class, step_class
from thermotile_store import urls

Entry = dict[str, Any]
RecipeLike = str | os.PathLike[str] | Sequence[Mapping[str, Any]] | None

MAX_STEPS = 64
MAX_BYTES = 2**20

_ADDED = " added"
"""Marks an entry that is there only because a later step needs it."""
_OPTIONAL = {"unmix": ("endmembers", "solver"), "emissivity": ("method",), "lst": ("method",)}
"""The main job skips these steps where they do not apply, unless one of these options is set."""


@dataclass(frozen=True)
class Recipe:
    steps: tuple[Step, ...]
    reading: dict[str, Any] = field(default_factory=dict)
    """The recipe's `[input]` table."""

    @property
    def makes_image(self) -> bool:
        return any(step.makes_image for step in self.steps)

    @property
    def combines_at(self) -> int | None:
        """The index of the step that makes one scene of all."""
        return next((i for i, step in enumerate(self.steps) if step.combines), None)

    def wants(self) -> set[str]:
        """The extra rasters to read. An image that is written keeps all its bands."""
        kept = {"image", "pan"} if self.makes_image else set()
        return kept.union(*(step.wants() for step in self.steps))


def make_recipe(given: RecipeLike, options: Mapping[str, Any]) -> Recipe:
    """The recipe, or the main job, where `options` override those of the steps that take them."""
    reading: dict[str, Any] = {}
    if given is None:
        entries: list[Entry] = [{"step": name} for name in MAIN_JOB]
    elif isinstance(given, str | os.PathLike):
        entries, reading = _read(urls.normalise(given))
    else:
        entries = [_entry(entry, "recipe") for entry in given]
    if not 0 < len(entries) <= MAX_STEPS:
        raise UsageError(f"a recipe has 1 to {MAX_STEPS} steps, not {len(entries)}")
    entries = _with_needed(entries)
    _override(entries, {name: value for name, value in options.items() if value is not None})
    if given is None:
        _mark_optional(entries)
    steps = tuple(_step(entry) for entry in entries)
    spared = {name for step in steps for name in step.can_do_without()}
    steps = tuple(
        step.model_copy(update={"optional": True})
        if entry.keys() == {"step", _ADDED} and step.name in spared
        else step
        for step, entry in zip(steps, entries, strict=True)
    )
    if sum(step.combines for step in steps) > 1:
        raise UsageError("a recipe can combine its scenes only once")
    return Recipe(steps, reading)


def _step(entry: Entry) -> Step:
    options = {key: value for key, value in entry.items() if key not in ("step", _ADDED)}
    return make_step(entry["step"], **_with_full_paths(entry["step"], options, os.getcwd()))


def _with_needed(entries: list[Entry]) -> list[Entry]:
    complete: list[Entry] = []
    for entry in entries:
        present = {earlier["step"] for earlier in complete}
        needs = step_class(entry["step"]).needs
        complete += [{"step": name, _ADDED: True} for name in needs if name not in present]
        complete.append(entry)
    return complete


def _override(entries: list[Entry], options: dict[str, Any]) -> None:
    if options.pop("sharpen_lst", False):
        after = max((i for i, e in enumerate(entries) if e["step"] == "lst"), default=len(entries))
        entries.insert(after + 1, {"step": "sharpen_lst"})
    for name, value in options.items():
        takers = [
            (entry, known.name)
            for entry in entries
            for known in declared(options_class(entry["step"]))
            if name in (known.name, known.flag)
        ]
        if not takers:
            steps = ", ".join(entry["step"] for entry in entries)
            raise UsageError(f"no step takes the option {name!r}; the steps are {steps}")
        for entry, key in takers:
            entry[key] = value


def _mark_optional(entries: list[Entry]) -> None:
    by_name = {entry["step"]: entry for entry in entries}
    for name, choices in _OPTIONAL.items():
        entry = by_name[name]
        entry["optional"] = all(entry.get(choice, "auto") == "auto" for choice in choices)
    if by_name["emissivity"].get("method") == "unmix" or "sharpen_lst" in by_name:
        by_name["unmix"]["optional"] = False
    if not by_name["lst"]["optional"] and str(by_name["lst"]["method"]).lower() != "product":
        by_name["emissivity"]["optional"] = False


def _read(url: str) -> tuple[list[Entry], dict[str, Any]]:
    try:
        document = _keys(tomllib.loads(read_text(url, MAX_BYTES)), url)
    except InputError as error:
        raise UsageError(str(error)) from None
    except (ValueError, RecursionError) as error:  # a number of 5,000 digits is a ValueError
        raise UsageError(f"{urls.redact(url)} is not valid TOML: {error}") from None
    listed = document.pop("step", None) or document.pop("steps", None)
    reading = document.pop("input", {})
    if document or not isinstance(listed, list) or not isinstance(reading, dict):
        stray = f"has the unknown key {next(iter(document))!r}" if document else "lists no steps"
        raise UsageError(
            f'{urls.redact(url)} {stray}; write each step as [[step]], then name = "unmix", '
            "then its options"
        )
    entries = [_entry(entry, url) for entry in listed]
    folder = urls.parent(url)
    reading = _keys(reading, url)
    files = [known.name for known in declared(ReadOptions) if known.file]
    reading = {k: _beside(v, folder) if k in files else v for k, v in reading.items()}
    return [_with_full_paths(entry["step"], entry, folder) for entry in entries], reading


def _entry(given: Any, where: str) -> Entry:
    table = {"step": given} if isinstance(given, str) else given
    entry = _keys(table, where) if isinstance(table, Mapping) else {}
    name = entry.pop("step", None) or entry.pop("name", None)
    if not isinstance(name, str):
        raise UsageError(f'{urls.redact(where)}: a step has no name; add one, as name = "unmix"')
    options = {key: value for key, value in entry.items() if value is not None}
    return {"step": _key(name), **options}


def _keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    folded = {_key(key): value for key, value in table.items()}
    if len(folded) < len(table):
        raise UsageError(f"{urls.redact(where)} gives an option twice, among {', '.join(table)}")
    return folded


def _key(text: str) -> str:
    return text.strip().lower().replace("-", "_")


def _with_full_paths(step: str, options: Entry, folder: str) -> Entry:
    names = [known.name for known in declared(options_class(step)) if known.file]
    return {k: _beside(v, folder) if k in names else v for k, v in options.items()}


def _beside(value: Any, folder: str) -> Any:
    """The value as a path in `folder`, if it looks like a file's name and not like a keyword."""
    if isinstance(value, list | tuple):
        return [_beside(part, folder) for part in value]
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not urls.is_local(text):
        return value
    text = os.path.expanduser(text)
    if os.path.isabs(text):
        return text
    suffix = os.path.splitext(text)[1]
    is_file = suffix[1:2].isalpha() or "/" in text
    if not is_file:
        return value
    return (
        os.path.normpath(os.path.join(folder, text))
        if urls.is_local(folder)
        else urls.join(folder, text)
    )
