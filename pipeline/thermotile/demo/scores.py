"""Measure how far a result for the synthetic city is from the truth."""

import numpy as np

from thermotile.demo.city import COVERS, City, coarsened
from thermotile.runner.open_scene import open_scene
from thermotile.tiling import collect


def errors(city: City, item: str) -> dict[str, dict[str, float]]:
    """Compute bias and RMSE over land, and the RMSE of the best constant as a baseline.

    LST is compared in the thermal band's own 90 m pixels.
    """
    result = open_scene(item)
    fractions = collect(result["fractions"].sel(endmember=list(COVERS)))
    pairs = {
        **{f"{n} fraction": (fractions[i], city.shares[i]) for i, n in enumerate(COVERS)},
        "emissivity": (collect(result["emissivity"])[0], city.emissivity("B13")),
    }
    found = {name: _scores(*pair, city.land) for name, pair in pairs.items()}
    lst, truth = coarsened(collect(result["lst"]), 6), coarsened(city.temperature, 6)
    return found | {"LST (K)": _scores(lst, truth, city.land[::6, ::6])}


def _scores(estimate: np.ndarray, truth: np.ndarray, land: np.ndarray) -> dict[str, float]:
    differences = (estimate - truth)[land]
    return {
        "bias": float(np.nanmean(differences)),
        "rmse": float(np.nanmean(differences**2) ** 0.5),
        "constant_rmse": float(truth[land].std()),
    }
