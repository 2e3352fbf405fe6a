"""The built-in emissivity spectra of covers."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

_ALIASES = {
    "veg": "vegetation", "gv": "vegetation", "greenvegetation": "vegetation",
    "high": "high_albedo", "low": "low_albedo", "baresoil": "soil",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Cover:
    name: str
    spread: float
    """The standard error of its emissivity from 10.25 to 10.95 um, for an unknown material."""
    spread_at_9um: float
    """The same from 8.1 to 9.3 um."""
    wavelength: np.ndarray
    emissivity: np.ndarray

    def spread_at(self, wavelength: float) -> float:
        """Give the standard error at a wavelength in um. NaN counts as 10.6."""
        spreads = self.spread_at_9um, self.spread
        return float(np.interp(np.nan_to_num(wavelength, nan=10.6), (9.3, 10.25), spreads))


@cache
def covers() -> dict[str, Cover]:
    """Read the covers, by name."""
    document = tomllib.loads(Path(__file__).with_name("cover_emissivity.toml").read_text("utf-8"))
    first, step = document.pop("first_wavelength"), document.pop("wavelength_step")
    return {
        name: Cover(
            name,
            entry["spread"],
            entry["spread_at_9um"],
            first + step * np.arange(len(entry["emissivity"])),
            np.array(entry["emissivity"]),
        )
        for name, entry in document.items()
    }


def find_cover(name: str) -> Cover | None:
    """Find a cover by a loose name, such as `High albedo`, `high-albedo` or `high_albedo_2`."""
    key = re.sub(r"[\W_]", "", name.lower()).rstrip("0123456789")
    by_key = {cover.name.replace("_", ""): cover for cover in covers().values()}
    return by_key.get(key) or covers().get(_ALIASES.get(key, ""))


def emitting_cover(name: str, shade: str) -> str:
    """Name the cover whose emissivity an endmember has, given the treatment of `shade`.

    The published method keeps its published values. Otherwise soil is `dry_ground`, because its
    fraction also holds sand, stubble and dry grass.
    """
    is_soil = find_cover(name) is covers()["soil"]
    return "dry_ground" if is_soil and shade == "normalise" else name
