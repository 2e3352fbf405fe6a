"""Find a variable by time and place in a weather file, a zip of such files, or a folder.

A file is recognised by its first bytes, never by its name: the CDS sends zips that are named `.nc`.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import (
    archive_root,
    is_archive,
    local_copy,
    locate,
    read_range,
    shown,
    uncompressed_name,
)
from thermotile.readers.weather.variables import GROUND_HEIGHT, Levels, Slab, Variable
from thermotile_store import urls

LONGEST_WAIT = timedelta(hours=3)
"""The longest time between a scene and a field that still describes its air."""
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx")

_LONGEST_STEP = timedelta(hours=6)
"""Fields that are further apart in time are not interpolated."""
_NEVER_WEATHER = (".tif", ".tiff", ".png", ".jpg", ".pdf", ".xml", ".json", ".idx", ".tar")


class Sample(NamedTuple):
    """A variable at some places and one time."""

    levels: Levels
    """Each has the shape of the places, with NaN where no file has a value."""
    files: list[str]


@dataclass(frozen=True)
class Archive:
    """What a file, a zip or a folder holds."""

    url: str
    slabs: list[Slab]
    names: list[str]
    """Of all the variables, known or not."""
    tables: list[str]
    """The URLs of files that may be tables."""
    problems: list[str]
    """Why files of a folder were passed over."""

    def has(self, variable: Variable) -> bool:
        return any(slab.variable is variable for slab in self.slabs)

    def covers(self, variable: Variable, time: datetime | None) -> bool:
        """Tell whether the archive has the variable near enough to this time."""
        try:
            return bool(self.near(variable, time))
        except InputError:
            return False

    def near(self, variable: Variable, time: datetime | None) -> list[tuple[timedelta, Slab]]:
        """List the slabs that may serve `time`, nearest first, each with its time less that one.

        Raises InputError if the variable is missing, or has no time near enough.
        """
        slabs = [slab for slab in self.slabs if slab.variable is variable]
        if not slabs:
            held = f"only {', '.join(self.names):.200}" if self.names else "and no weather file"
            problems = "".join(f"; {problem}" for problem in self.problems[:3])
            raise InputError(f"{shown(self.url)} has no {variable.title}, {held}{problems}")
        if variable is GROUND_HEIGHT or all(slab.time is None for slab in slabs):
            return [(timedelta(0), slab) for slab in {slab.url: slab for slab in slabs}.values()]
        if time is None:
            raise InputError(
                f"{shown(self.url)} is matched by time, which the scene lacks; give "
                f"{OPTION.acquired}"
            )
        waits = sorted(((s.time - time, s) for s in slabs if s.time), key=lambda w: abs(w[0]))
        if (least := abs(waits[0][0])) > LONGEST_WAIT:
            raise InputError(
                f"the {variable.title} in {shown(self.url)} is {least / timedelta(hours=1):,.1f} "
                f"hours from the scene, of {time:%Y-%m-%d %H:%M} UTC; give a file within 3 hours"
            )
        return [(wait, slab) for wait, slab in waits if abs(wait) <= _LONGEST_STEP]

    def sample(
        self, variable: Variable, time: datetime | None, latitude: np.ndarray, longitude: np.ndarray
    ) -> Sample:
        """Interpolate a variable linearly in place and time, across files too.

        `time` is in UTC, with no zone. Raises InputError if no place gets a value.
        """
        placed = np.isfinite(latitude + longitude)
        places, near = (latitude[placed], longitude[placed]), self.near(variable, time)
        before, files = _nearest([pair for pair in near if pair[0] <= timedelta(0)], *places)
        after: dict[float, np.ndarray] = {}
        if near[0][0] or not before or any(np.isnan(pair).any() for pair in before.values()):
            after, later = _nearest([pair for pair in near if pair[0] > timedelta(0)], *places)
            files += later
        levels, missing = {}, np.full((2, placed.sum()), np.nan)
        for level in sorted({*before, *after}):
            levels[level] = np.full(latitude.shape, np.nan)
            levels[level][placed] = _in_time(before.get(level, missing), after.get(level, missing))
        values = np.array(list(levels.values()))
        if not np.isfinite(values).any():
            raise InputError(
                f"{shown(self.url)} has no {variable.title} over the scene at its time; give a "
                "file that covers it"
            )
        if variable.on_levels and not all(0 < hpa <= 1100 for hpa in levels):
            raise InputError(
                f"{shown(self.url)} has levels from {min(levels):g} to {max(levels):g} hPa; check "
                "the unit that it states for them"
            )
        return Sample(levels, list(dict.fromkeys(files)))


def _nearest(
    slabs: list[tuple[timedelta, Slab]], latitude: np.ndarray, longitude: np.ndarray
) -> tuple[dict[float, np.ndarray], list[str]]:
    """Take each place's value from the first slab that has one.

    Returns (value or hours from the scene, place) arrays by level, and the files that were used.
    """
    found: dict[float, np.ndarray] = {}
    files, last = [], None
    for wait, slab in slabs:
        # Levels may be spread over several files of one time, so all of those are read.
        may_add_levels = wait == last and slab.variable.on_levels
        if not may_add_levels and found and np.isfinite(found[min(found)]).all():
            break
        last = wait
        for level, values in slab.read(latitude, longitude).items():
            pair = found.setdefault(level, np.full((2, len(latitude)), np.nan))
            if (new := np.isnan(pair[0]) & np.isfinite(values)).any():
                pair[0, new], pair[1, new] = values[new], abs(wait) / timedelta(hours=1)
                files.append(urls.basename(slab.url))
    return found, files


def _in_time(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    (early, since), (late, until) = before, after
    step, wait = (limit / timedelta(hours=1) for limit in (_LONGEST_STEP, LONGEST_WAIT))
    nearest: Any = np.where((since <= until) | np.isnan(until), early, late)
    nearest = np.where(np.fmin(since, until) > wait, np.nan, nearest)
    between = (early * until + late * since) / (since + until)
    return np.where(since + until <= step, between, nearest)


def open_archive(url: str) -> Archive | None:
    """List what a weather file, a zip or a folder holds. Return None for any other file."""
    if not urls.exists(url):
        raise InputError(f"{shown(url)} does not exist")
    fs, path = urls.filesystem(url)
    if urls.is_web(url) or not urls.retry(fs.isdir, path):
        return _file_contents(url, urls.stamp_of(url))
    entries = sorted(urls.listing(url).items())
    files = [(urls.join(url, n), urls.stamp(e)) for n, e in entries if e["type"] != "directory"]
    return _merged(url, files)


def _merged(url: str, files: list[tuple[str, str]]) -> Archive:
    whole = Archive(url, [], [], [], [])
    for file, stamp in files:
        name = urls.basename(file).lower()
        if name.startswith(".") or name.endswith(_NEVER_WEATHER):
            continue
        if name.endswith(TABLE_ENDINGS):
            whole.tables.append(file)
            continue
        try:
            part = _file_contents(file, stamp) or Archive(file, [], [], [], [])
        except InputError as error:
            part = Archive(file, [], [], [], [str(error)])
        whole.slabs.extend(part.slabs)
        whole.names.extend(name for name in part.names if name not in whole.names)
        whole.tables.extend(part.tables)
        whole.problems.extend(part.problems)
    return whole


@lru_cache(maxsize=4096)
def _file_contents(url: str, stamp: str) -> Archive | None:
    name = urls.basename(url)
    if name.lower().endswith(".xlsx"):
        return None
    plain = url if uncompressed_name(name) == name else str(local_copy(url))
    start = read_range(locate(plain), 0, 4)
    if start == b"PK\x03\x04" or is_archive(name):
        if "!/" in url:  # An archive inside an archive is not unpacked.
            return None
        fs, root = urls.filesystem(archive_root(url))
        return _merged(url, [(member, stamp) for member in sorted(fs.find(root))])
    from thermotile.readers.weather import grids, modis

    listers = {
        b"CDF": grids.netcdf_slabs,
        b"\x89HDF": grids.netcdf_slabs,
        b"GRIB": grids.grib_slabs,
        b"\x0e\x03\x13\x01": modis.modis_slabs,
    }
    for magic, list_slabs in listers.items():
        if start.startswith(magic):
            return Archive(url, *list_slabs(url), [], [])
    return None
