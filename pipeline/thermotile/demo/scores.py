"""Measure how far a result for the synthetic city is from the truth."""

import numpy as np

from thermotile.demo.city import COVERS, City, coarsened
from thermotile.runner.open_scene import open_scene
from thermotile.tiling import collect


def errors(city: City, item: str) -> dict[str, dict[str, float]]:
    """Compute bias and RMSE over land. LST is compared in the thermal band's own 90 m pixels."""
    result = open_scene(item)
    fractions = collect(result["fractions"].sel(endmember=list(COVERS)))
    differences = {
        **{f"{n} fraction": fractions[i] - city.shares[i] for i, n in enumerate(COVERS)},
        "emissivity": collect(result["emissivity"])[0] - city.emissivity("B13"),
    }
    found = {name: values[city.land] for name, values in differences.items()}
    lst = coarsened(collect(result["lst"]) - city.temperature, 6)
    found["LST (K)"] = lst[city.land[::6, ::6]]
    return {
        name: {"bias": float(np.nanmean(values)), "rmse": float(np.nanmean(values**2) ** 0.5)}
        for name, values in found.items()
    }
