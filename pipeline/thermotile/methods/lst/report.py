"""Show where the uncertainty of LST comes from."""

from typing import Any

import numpy as np

from thermotile.methods.lst.kernels.retrievals import ERROR_SOURCES
from thermotile.methods.lst.layers import ERRORS, LST
from thermotile.report.figures import Table
from thermotile.report.page import Part

_MOST_PIXELS = 10_000
_TITLES = {
    "noise": "Sensor noise",
    "emissivity": "Emissivity",
    "water_vapour": "Water vapour",
    "air_temperature": "Air temperature",
    "method": "The method or model itself",
    "cloud": "Nearby cloud",
}


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    if not {ERRORS.name, LST.name} <= previews.keys():
        return []
    places = np.flatnonzero(np.isfinite(previews[LST.name]))
    errors = previews[ERRORS.name].reshape(len(ERROR_SOURCES), -1)
    errors = np.abs(errors.take(places[:: len(places) // _MOST_PIXELS + 1], axis=1))
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if not errors.size:
        return []
    shares = (errors**2 / (errors**2).sum(axis=0)).mean(axis=1)
    rows = [
        [_TITLES[source], *(f"{k:.2f}" for k in np.percentile(values, [50, 95])), f"{share:.0%}"]
        for source, values, share in zip(ERROR_SOURCES, errors, shares, strict=True)
        if values.any()
    ]
    header = ["Source", "Median (K)", "95th percentile (K)", "Share of the variance"]
    caption = (
        "Standard errors, which add in quadrature. Those of the air and of the method are shared "
        "by the whole scene, so they do not average out."
    )
    return [Table("Parts of the uncertainty", header, rows, caption)]
