"""The emissivity spectra of the covers that ship with thermotile."""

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
    """The standard deviation of the cover's materials from 10.25 to 10.95 um."""
    wavelength: np.ndarray
    emissivity: np.ndarray


@cache
def covers() -> dict[str, Cover]:
    document = tomllib.loads(Path(__file__).with_name("cover_emissivity.toml").read_text("utf-8"))
    first, step = document.pop("first_wavelength"), document.pop("wavelength_step")
    return {
        name: Cover(
            name,
            entry["spread"],
            first + step * np.arange(len(entry["emissivity"])),
            np.array(entry["emissivity"]),
        )
        for name, entry in document.items()
    }


def find_cover(name: str) -> Cover | None:
    """The cover that `High albedo`, `high-albedo` or `high_albedo_2` names."""
    key = re.sub(r"[\W_]", "", name.lower()).rstrip("0123456789")
    by_key = {cover.name.replace("_", ""): cover for cover in covers().values()}
    return by_key.get(key) or covers().get(_ALIASES.get(key, ""))
