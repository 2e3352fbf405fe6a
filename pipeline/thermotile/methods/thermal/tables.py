"""Load the shipped tables of the thermal atmosphere. Scripts in scripts/ regenerate them."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from thermotile.methods.thermal.kernels.band_model import Absorption
from thermotile.methods.thermal.kernels.climatology import Climatology, Regression

DATA = Path(__file__).with_name("data")


@cache
def absorption() -> Absorption:
    coefficients = _columns("absorption.csv")
    return Absorption(coefficients.pop("wavenumber"), coefficients, _columns("trace_gases.csv"))


@cache
def climatology() -> Climatology:
    stored = json.loads((DATA / "climatology.json").read_text("utf-8"))
    parts: list = [
        Regression(*map(np.array, stored[name])) if kind is Regression else np.array(stored[name])
        for name, kind in Climatology.__annotations__.items()
    ]
    return Climatology(*parts)


def _columns(name: str) -> dict[str, np.ndarray]:
    header, *rows = (x for x in (DATA / name).read_text("utf-8").splitlines() if x[0] != "#")
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))
