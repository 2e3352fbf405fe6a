"""The thermal atmosphere against LOWTRAN, MODTRAN, lakes and buoys.

In the simulations, the statistics of the atmosphere are fitted again without the source of the
profiles that they are measured on.
"""

import tempfile
import time
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pandas
from affine import Affine

import thermotile
from benchmarks.measure import data, print_table, scratch, seconds
from scripts import climatology
from tests.support import atmospheres as truth
from tests.support.atmospheres import HUMIDITIES, by_humidity, rmse, thermal_scene, weights
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM
from thermotile import qa
from thermotile.kernels.radiometry import brightness_temperature, planck
from thermotile.methods.lst import simulation
from thermotile.methods.thermal import tables
from thermotile.scene import new_scene, with_image
from thermotile.sensors.sensor_file import load_sensor
from thermotile_store.grid import make_grid

SURFACES = 12
LAYERS = ["lst", "lst_uncertainty", "emissivity"]
WARMTHS = {"Any": (-5, 20), "Night": (-6, 2), "Hot": (15, 30)}
"""Kinds of surface, in K above the air."""
RUNS = {
    "Model: the profile": ("rte", "profile"),
    "Model: water vapour, air temperature and height": ("rte", "column"),
    "Model: water vapour": ("rte", "vapour"),
    "Model: place and month": ("rte", "place"),
    "Split window, fitted: water vapour": ("fitted", "vapour"),
    "Split window, published: water vapour": ("split-window", "vapour"),
    "`auto`, with both bands: place and month": ("auto", "place"),
    "Mono-window: water vapour": ("mono-window", "vapour"),
    "Mono-window: place and month": ("mono-window", "place"),
    "Mono-window: 2 cm assumed": ("mono-window", "nothing"),
    "Single channel: water vapour": ("single-channel", "vapour"),
    "`auto`, with one band: place and month": ("one band", "place"),
    "`auto`, with one band: 2 cm assumed": ("one band", "nothing"),
    "Model: 2 cm assumed": ("rte", "nothing"),
}


@cache
def fitted_without(source):
    everything = dict(np.load(data() / "thermal/lowtran7-profiles.npz"))
    del everything["wavenumber"]
    return climatology.fit({k: x[everything["source"] != source] for k, x in everything.items()})


def held_out(cases, kind="vapour", every=1):
    """Yield the profiles of one scene at a time, while the statistics know nothing of their source.

    Rasters let a scene hold many profiles. A table, or a place and month, serves only one.
    """
    usable = np.isfinite(cases["month"]) | (kind != "place")
    for source in np.unique(cases["source"]):
        own = np.flatnonzero(usable & (cases["source"] == source))
        simulation.simulate.cache_clear()
        with mock.patch.object(tables, "climatology", return_value=fitted_without(source)):
            if kind in ("profile", "place"):
                yield from own[::every, None]
            else:
                classes = np.minimum(cases["column_cm"][own] // 2, 2)
                yield from (own[classes == number] for number in np.unique(classes))
    simulation.simulate.cache_clear()


def inputs(kind, cases, wrong, folder):
    """Give a scene's options and attributes. `wrong` is (2, y, x), in standard errors."""
    folder = Path(tempfile.mkdtemp(dir=folder))
    if kind == "profile":
        wetter, warmer = wrong[:, 0, 0]
        return {"profiles": cases[0].write_profile(folder / "p.csv", 1 + 0.1 * wetter, warmer)}, {}
    if kind == "place":
        when = f"2020-{cases['month'][0]:02.0f}-15T10:00:00Z"
        return {"dem": cases.height[0]}, {"latitude": cases["latitude"][0], "datetime": when}
    cm = cases["column_cm"]
    values = (
        {"water_vapour": np.maximum(cm + wrong[0] * (0.1 + 0.1 * cm), 0)}
        if kind != "nothing"
        else {}
    )
    if kind == "column":
        values |= {"air_temperature": cases.air + 2 * wrong[1], "dem": cases.height + 0 * wrong[1]}
    return {
        k: write_tiff(folder / f"{k}.tif", x[None], UTM, "EPSG:32635") for k, x in values.items()
    }, {}


def trials(kind, rows, columns, random):
    """Yield rows of a scene, and its inputs' errors. The first half of the rows has none."""
    wrong = random.normal(size=(2, 2 * rows, columns)).clip(-3, 3)
    wrong[:, :rows] = 0
    for part in (slice(rows), slice(rows, None)) if kind == "profile" else [slice(None)]:
        yield part, wrong[:, part]


def scores(errors, stated, cm):
    """Give RMSE with exact and with wrong inputs, and the share within the uncertainty."""
    (exact, wrong), stated = np.split(errors, 2), np.split(stated, 2)[1]
    within = by_humidity((np.abs(wrong) < stated) + 0 * wrong, cm)
    return cells(rmse(exact, cm), ".2f"), cells(rmse(wrong, cm), ".2f"), cells(within, ".0%")


HEADER = ["RMSE, exact inputs", "RMSE, with errors", "Within one uncertainty"]


def landsat_8(folder):
    """The errors are noise, 0.01 in emissivity, 0.005 in its difference, and those of the air."""
    cases, random, sensor = truth.atmospheres(data()), np.random.default_rng(0), "landsat-8"
    kelvin, e = truth.surfaces(random, cases.air, 2 * SURFACES)
    is_wrong = (np.arange(2 * SURFACES) >= SURFACES)[:, None]
    image = {}
    for name, own in zip(("B10", "B11"), e, strict=True):
        band = load_sensor(sensor).band(name)
        seen = brightness_temperature(
            cases.radiance(kelvin, own, weights(data(), sensor, name)), band.k1, band.k2
        )
        image[name] = planck(seen + is_wrong * random.normal(0, 0.05, seen.shape), band.k1, band.k2)
    mean, difference = (is_wrong * random.normal(0, x, kelvin.shape) for x in (0.01, 0.005))
    known = np.array([e[0] + mean + difference / 2, e[1] + mean - difference / 2])
    rows, cm = [], cases["column_cm"]
    for label, (method, kind) in RUNS.items():
        lst, stated = np.full((2, *kelvin.shape), np.nan)
        special = {"fitted": {"coefficients": method}, "one band": {}}
        chosen, count = special.get(method, {"method": method}), 1 if method == "one band" else 2
        for own in held_out(cases, kind, every=2 if kind == "profile" else 1):
            for part, wrong in trials(kind, SURFACES, len(own), random):
                options, attrs = inputs(kind, cases[own], wrong, folder)
                radiances = {name: image[name][part, own] for name in list(image)[:count]}
                scene = thermal_scene(sensor, radiances, known[:count, part, own], 0.01, **attrs)
                found = computed(thermotile.lst(scene, **chosen, **options))
                lst[part, own], stated[part, own] = found.lst, found.lst_uncertainty
        rows.append([label, *scores(lst - kelvin, stated, cm)])
    band = load_sensor(sensor).band("B10")
    none = brightness_temperature(image["B10"], band.k1, band.k2) - kelvin
    rows.append(["No correction", *scores(none, 0 * none, cm)[:2], ""])
    print_table(f"Landsat 8 against LOWTRAN: {' / '.join(HUMIDITIES)}", ["Method", *HEADER], rows)


def one_band(folder):
    """Compare `auto` with the model alone, by kind of surface, with only place and month given."""
    cases, random, rows = truth.atmospheres(data()), np.random.default_rng(0), []
    cases = cases[np.isfinite(cases["month"])]
    warmth = [random.uniform(*span, (40, len(cases.air))) for span in WARMTHS.values()]
    kelvin, band = cases.air + np.array(warmth), load_sensor("landsat-8").band("B10")
    e = random.uniform(0.94, 0.99, kelvin.shape)
    radiance = cases.radiance(kelvin, e, weights(data(), "landsat-8", "B10"))
    known = e + random.normal(0, 0.01, e.shape)
    found = {method: np.empty((2, *kelvin.shape)) for method in ("auto", "rte")}
    for (i,) in held_out(cases, "place"):
        options, attrs = inputs("place", cases[[i]], None, folder)
        scene = thermal_scene(
            "landsat-8", {"B10": radiance[..., i]}, [known[..., i]], 0.01, **attrs
        )
        for method, values in found.items():
            result = computed(thermotile.lst(scene, method, **options))
            values[..., i] = result.lst, result.lst_uncertainty
    found["No correction"] = brightness_temperature(radiance, band.k1, band.k2), np.nan * kelvin
    for method, (lst, stated) in found.items():
        errors = np.abs(lst - kelvin)
        measures = np.sqrt(np.mean(errors**2, (1, 2))), np.mean(errors < stated, (1, 2))
        slopes = np.array(
            [np.polyfit(x, y, 1)[0] for x, y in zip(kelvin[0].T, lst[0].T, strict=True)]
        )
        contrast = cells(by_humidity(slopes, cases["column_cm"]), ".2f")
        form = "{:.2f}" if np.isnan(stated).all() else "{:.2f}; {:.0%}"
        rows.append([method, *map(form.format, *measures), contrast])
    print_table("One band: RMSE; within one uncertainty", ["Method", *WARMTHS, "Contrast"], rows)


def computed(scene):
    return scene[LAYERS].compute(scheduler="synchronous")


def cells(values, form):
    return " / ".join(format(value, form) for value in values)


def split_windows():
    cases, rows = truth.atmospheres(data()), []
    kelvin, e = truth.surfaces(np.random.default_rng(0), cases.air, SURFACES)
    for sensor in ("landsat-9", "noaa-18", "noaa-19", "metop-b", "aster"):
        known, names = load_sensor(sensor), list(truth.RESPONSES[sensor])[:2]
        radiances = [
            cases.radiance(kelvin, own, weights(data(), sensor, name))
            for name, own in zip(names, e, strict=True)
        ]
        fitted = np.empty_like(kelvin)
        for own in held_out(cases):
            c = simulation.fit_sensor(known)[0].c
            fitted[:, own] = truth.split_window(known, c, radiances, e, cases["column_cm"])[:, own]
        lender = {"landsat-9": "landsat-8", "metop-b": "metop-a"}.get(sensor)
        table = load_sensor(lender or sensor)
        row = (table.published_split_window or table.split_window).c
        published = truth.split_window(known, row, radiances, e, cases["column_cm"])
        found = (cells(rmse(x - kelvin, cases["column_cm"]), ".2f") for x in (fitted, published))
        rows.append([sensor + f" (published: {lender})" * bool(lender), *found])
    print_table("Split windows at nadir: RMSE", ["Sensor", "Fitted", "Published"], rows)


def tes(folder):
    """Natural library spectra, with noise of 0.2 K. The baseline is their mean emissivity."""
    cases, random, rows = truth.atmospheres(data()), np.random.default_rng(0), []
    spectra = np.tile(truth.natural_spectra(data()), (2, 1))
    whole, kelvin, true = truth.night_scene(data(), cases, spectra, 0.2)
    names, image = list(whole.band.values), whole.image.values
    for kind in ("profile", "column", "place"):
        lst, stated, squares, plain = np.full((4, *kelvin.shape), np.nan)
        for own in held_out(cases, kind, every=4):
            for part, wrong in trials(kind, len(spectra) // 2, len(own), random):
                options, attrs = inputs(kind, cases[own], wrong, folder)
                scene = thermal_scene(
                    "aster", dict(zip(names, image[:, part, own], strict=True)), **attrs
                )
                found = computed(thermotile.lst(thermotile.emissivity(scene, "tes", **options)))
                lst[part, own], stated[part, own] = found.lst, found.lst_uncertainty
                errors = found.emissivity.sel(thermal_band=names).values - true[:, part]
                squares[part, own] = (errors**2).mean(axis=0)
                grey = thermotile.emissivity(scene, float(true[names.index("B13")].mean()))
                plain[part, own] = computed(thermotile.lst(grey, "rte", **options)).lst
        emissivity = np.sqrt(by_humidity(np.split(squares, 2)[0], cases["column_cm"]))
        rows.append(
            [kind, cells(emissivity, ".3f"), *scores(lst - kelvin, stated, cases["column_cm"])]
        )
        constant = f"{np.sqrt(true.var(axis=(1, 2)).mean()):.3f}"
        baseline = scores(plain - kelvin, stated, cases["column_cm"])[:2]
        rows.append([f"{kind}, with a constant emissivity", constant, *baseline, ""])
    print_table("TES", ["Input", "Emissivity, exact inputs", *HEADER], rows)


def over_water(name, latitude, measured):
    """Retrieve LST at matchups with water, from nothing but their latitude and month."""
    table = pandas.read_csv(data() / "truth" / name / "matchups.csv")
    bands = [load_sensor("landsat-8").band(name) for name in ("B10", "B11")]
    for band in bands if table["B10"].mean() > 200 else []:
        table[band.name] = planck(table[band.name], band.k1, band.k2)
    methods = {"auto, with both bands": ("auto", ["B10", "B11"])}
    methods |= {method: (method, ["B10"]) for method in ("auto", "rte", "mono-window")}
    for (month, degrees), own in table.groupby([table["date"].str[5:7], table[latitude].round()]):
        image = {band.name: own[band.name].values[None] for band in bands}
        when, water = f"2020-{month}-15T10:00:00Z", np.full((1, len(own)), qa.WATER)
        scene = thermal_scene("landsat-8", image, latitude=degrees, datetime=when, flags=water)
        scene = thermotile.emissivity(scene)
        for method, (chosen, names) in methods.items():
            found = computed(thermotile.lst(scene.sel(band=names), chosen))
            table.loc[own.index, method] = found.lst.values[0]
            table.loc[own.index, f"{method} error"] = found.lst_uncertainty.values[0]
    table["No correction"] = brightness_temperature(table["B10"], bands[0].k1, bands[0].k2)
    rows = []
    for column in table.columns.intersection([*methods, "ST_B10", "No correction"]):
        error, stated = table[column] - table[measured], table.get(f"{column} error")
        measures = np.sqrt(np.mean(error**2)), error.mean(), error.std()
        within = "" if stated is None else f"{np.mean(np.abs(error) < stated):.0%}"
        rows.append([column, *(f"{x:.2f}" for x in measures), within])
    print_table(f"{name}: {len(table)} matchups", ["", "RMSE", "Bias", "Spread", "Within"], rows)


def modtran():
    ours, theirs, surface = truth.antarctic_brightness(data())
    rows = [
        [name, f"{np.sqrt(np.mean((x - theirs) ** 2)):.2f}", f"{np.mean(x - theirs):+.2f}"]
        for name, x in (("The model", ours), ("No atmosphere", surface))
    ]
    print_table(f"Band 10 against MODTRAN 4, {len(ours)} profiles", ["", "RMSE", "Bias"], rows)


def speed(folder):
    """Time the step on a full-size scene of one value, over the sample of ERA5 in Mexico.

    The work for the whole scene is timed as it is, and that for its tiles is scaled from four.
    """
    side, place = 7800, Affine(30, 0, 400_000, 0, -30, 2_200_000)
    heights = np.random.default_rng(0).uniform(0, 3000, (1, 260, 260))
    dem = write_tiff(folder / "dem.tif", heights, place @ Affine.scale(30), "EPSG:32614")
    era5 = data() / "weather/ERA-5_2018_03_27_T13_00_00.nc"
    runs = {
        "Band 10, by the mono-window with 2 cm": (1, {"method": "mono-window", "water_vapour": 2}),
        "Band 10, with the climatology": (1, {}),
        "Band 10, with ERA5 profiles": (1, {"profiles": era5}),
        "Both bands, with ERA5 profiles": (2, {"profiles": era5}),
        "Band 10, with ERA5 profiles and a DEM": (1, {"profiles": era5, "dem": dem}),
    }
    rows = []
    for label, (count, options) in runs.items():
        flags = da.zeros((side, side), np.uint16, chunks=1024)
        attrs = {"sensor": "landsat-8", "datetime": "2018-03-27T13:00:00Z", "masks": ["cloud"]}
        grid = make_grid((side, side), place, "EPSG:32614")
        scene = new_scene(grid, flags, attrs | {"steps": [{"step": "mask"}]})
        bands = [load_sensor("landsat-8").band(name, "radiance") for name in ("B10", "B11")[:count]]
        image = da.full((count, side, side), 9, np.float32, chunks=(-1, 1024, 1024))
        scene = thermotile.emissivity(with_image(scene, image, bands), 0.98)
        part = {"y": slice(2048), "x": slice(2048)}
        with dask.config.set(scheduler="synchronous"):
            start = time.process_time()
            found = thermotile.lst(scene, **options)
            whole = time.process_time() - start
            with_lst, without = (
                seconds(result.isel(part).compute, 2, time.process_time)
                for result in (found[LAYERS], scene[["emissivity"]])
            )
        rows.append([label, f"{whole:.1f}", f"{(with_lst - without) * (side / 2048) ** 2:.1f}"])
    print_table("CPU seconds of the step lst", ["Inputs", "Once", "All tiles"], rows)


def main():
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        modtran()
        split_windows()
        over_water("poland-lakes", "lat", "gauge_kelvin")
        over_water("buoys", "latitude", "skin_kelvin")
        tes(folder)
        landsat_8(folder)
        one_band(folder)
        speed(folder)
