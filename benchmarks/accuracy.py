"""Each method of LST against USGS Level-2, and each simulated smile."""

import warnings

import numpy as np

import thermotile
from benchmarks.measure import data, print_table
from tests.support import smile
from thermotile.methods.thermal.options import TERMS

SCENES = {"Landsat 8, Colombia": "l8-l2sp-colombia", "Landsat 5, Australia": "l5-l2sp-au-tiny"}
RUNS = {
    "USGS's atmosphere (default)": {},
    "The same, with USGS's emissivity": {"emissivity": "product"},
    "Single channel": {"method": "single-channel"},
    "Mono-window": {"method": "mono-window"},
    "Radiance alone: the model, with the climatology": {"bare": True},
    "Radiance alone: single channel, with 2 cm": {
        "bare": True,
        "method": "single-channel",
        "water_vapour": 2,
    },
}


def measured(scene, emissivity=None, bare=False, **options):
    """Give RMSE, bias, and the shares of errors within one and two uncertainties."""
    scene = thermotile.emissivity(scene, emissivity) if emissivity else scene
    found = thermotile.lst(scene.drop_vars(TERMS if bare else []), **options).compute()
    errors = (found.lst - found.reference_lst).values
    errors, stated = (x[np.isfinite(errors)] for x in (errors, found.lst_uncertainty.values))
    shares = ", ".join(f"{np.mean(np.abs(errors) < n * stated):.0%}" for n in (1, 2))
    return f"{np.sqrt(np.mean(errors**2)):.2f} ({errors.mean():+.2f}); {shares}"


def against_usgs():
    opened = (thermotile.open_scene(data() / "landsat" / name) for name in SCENES.values())
    with warnings.catch_warnings(action="ignore"):
        scenes = [thermotile.emissivity(thermotile.unmix(scene)).compute() for scene in opened]
        rows = [[name, *(measured(s, **options) for s in scenes)] for name, options in RUNS.items()]
    print_table("LST: RMSE (bias); within one and two uncertainties", ["Method", *SCENES], rows)


def smile_rows():
    for name, options in smile.cases(data()):
        resampled, tlsc = smile.both_scores(data(), options)
        shifts = (f"{resampled[key]:.3f}" for key in ("shift_rms", "shift_error"))
        cut = (
            f"{tlsc['removed']:.0%}; {tlsc['spread_cut']:.0%}" if tlsc["corrected"] else "declined"
        )
        yield (
            name,
            options["cover"],
            options["gradient"],
            f"{resampled['removed']:.0%}",
            *shifts,
            cut,
        )


def main():
    against_usgs()
    header = ["Smile", "Cover", "Gradient", "Removed", "Shifts, RMS", "Most", "TLSC: removed; cut"]
    print_table("Smile", header, smile_rows())
