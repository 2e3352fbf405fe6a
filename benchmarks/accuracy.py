"""LST against USGS Level-2, simulated smiles, and the corrections, each beside its baselines."""

import warnings

import dask
import numpy as np
from scipy.interpolate import CubicSpline

import thermotile
from benchmarks import corrections
from benchmarks.fractions import rms
from benchmarks.measure import data, print_table
from tests.support import smile
from thermotile.methods.thermal.options import TERMS
from thermotile.scene import last_record

SCENES = {"Landsat 8, Colombia": "l8-l2sp-colombia", "Landsat 5, Australia": "l5-l2sp-au-tiny"}


def lst_column(folder):
    """Give each method's RMSE, bias, and shares of errors within one and two uncertainties."""
    scene = thermotile.emissivity(thermotile.unmix(corrections.opened(folder))).compute()
    bare = scene.drop_vars(TERMS)
    cm = last_record(thermotile.lst(scene, "mono-window"), "lst")["water_vapour"]
    results = {
        "USGS's atmosphere: default": thermotile.lst(scene),
        **{
            f"USGS's atmosphere: emissivity {given}": thermotile.lst(
                thermotile.emissivity(scene, given)
            )
            for given in ("product", 0.975)
        },
        **{
            f"{inputs}: {method}": thermotile.lst(bare, method, **options)
            for inputs, options in (("Water vapour", {"water_vapour": cm}), ("Nothing", {}))
            for method in ("auto", "rte", "mono-window", "single-channel")
        },
    }
    column, usgs = {}, scene.reference_lst.values
    for name, result in results.items():
        errors, stated = result.lst.values - usgs, result.lst_uncertainty.values
        clear = np.isfinite(errors)
        shares = (f"{np.mean(np.abs(errors[clear]) < n * stated[clear]):.0%}" for n in (1, 2))
        column[name] = f"{rms(errors):.2f} ({np.nanmean(errors):+.2f}); {', '.join(shares)}"
    errors = (corrections.by_role(thermotile.calibrate(scene), "thermal")[0] - usgs)[clear]
    return column | {
        "No correction": f"{rms(errors):.2f} ({errors.mean():+.2f})",
        "Pixels; water vapour": f"{clear.sum():,}; {cm:.1f} cm",
    }


def against_usgs():
    columns = [lst_column(folder) for folder in SCENES.values()]
    rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    print_table("LST: RMSE (bias); within one and two uncertainties", ["Method", *SCENES], rows)


def smile_baselines(flight):
    """Measure a smile that is left as it is, and one that a spline removes with the true shifts."""
    near = (flight.centres > 750) & (flight.centres < 890)
    columns = zip(flight.shifts.T, np.moveaxis(flight.cube, 2, 0), strict=True)
    splined = [CubicSpline(flight.centres + nm, x)(flight.centres[near]) for nm, x in columns]
    noise, truth = (flight.cube - flight.noiseless)[near], flight.truth[near]
    before = rms(flight.noiseless[near] - truth)
    return {
        "No correction: error, % of the radiance": 100 * before / truth.mean(),
        "No correction: RMS of the shifts, nm": flight.shifts[near][0].std(),
        "Spline: error removed": 1 - rms(np.stack(splined, 2) - noise - truth) / before,
    }


def smiles():
    figures = {}
    for _, options in smile.cases(data()):
        resampled, tlsc = smile.both_scores(data(), options)
        found = smile_baselines(smile.simulate(data(), **options))
        found["resample: error removed"] = resampled["removed"]
        found["resample: RMS error of the shifts, nm"] = resampled["shift_rms"]
        found["resample: error in the worst column, nm"] = resampled["shift_error"]
        if tlsc["corrected"]:
            found["tlsc: error removed"] = tlsc["removed"]
            found["tlsc: fall of the index's standard deviation"] = tlsc["spread_cut"]
        for name, value in found.items():
            figures.setdefault(name, []).append(value)
    rows = (
        [name, len(values), *(f"{x:.3f}" for x in np.percentile(values, [0, 50, 100]))]
        for name, values in figures.items()
    )
    print_table("Smile, from 750 to 890 nm", ["Figure", "Cases", "Least", "Median", "Most"], rows)


def main():
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        for table in (against_usgs, smiles, *corrections.TABLES):
            table()
