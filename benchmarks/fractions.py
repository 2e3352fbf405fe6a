"""Fractions and emissivity against independent data, for unmixing.md and emissivity.md."""

import warnings

import dask
import numpy as np

import thermotile
from benchmarks.measure import data, print_table
from tests.support import cover_truth as truth
from thermotile.methods.thermal.bands import cover_values
from thermotile.scene import last_record, with_qa
from thermotile.sensors.cover_emissivity import covers, emitting_cover
from thermotile.sensors.sensor_file import load_sensor

RUNS = {
    "Default": {},
    "`--endmembers reference`": {"endmembers": "reference"},
    "`--shade keep`": {"shade": "keep"},
}
USGS = {"Landsat 5, Australia": "l5-l2sp-au-tiny", "Landsat 8, Colombia": "l8-l2sp-colombia"}
SCENES = [
    *USGS.values(),
    "l8-l1-c2-lisbon",
    "l8-l1-pre-gulfcoast",
    "l8-l1-c1-carolina",
    "l5-l1-pre-para",
    "l5-l1-pre-flathead",
    "l8-l2sp-momotombo/*L1TP*",
    "l8-l2sp-momotombo/*L2SP*",
    "l7-l8-l1-c1-marburg/LC08*MTL.txt",
    "l7-l8-l1-c1-marburg/LE07*MTL.txt",
]


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def masked(pattern):
    return thermotile.mask(
        thermotile.open_scene(next((data() / "landsat").glob(pattern)))
    ).persist()


def ndvi_of(scene):
    red, nir = (scene.image.values[list(scene.role.values).index(role)] for role in ("red", "nir"))
    return (nir - red) / np.maximum(nir + red, 1e-6)


def potsdam_rows(landsat_bands):
    tiles = [thermotile.mask(tile) for tile in truth.potsdam_tiles(data(), landsat_bands)]
    whole = thermotile.mask(truth.stacked(tiles))
    rows, columns, known = truth.potsdam_points(data(), "vegetation-fraction.csv")
    *places, names = truth.potsdam_points(data(), "land-cover.csv")
    known = known.astype(float)

    def scores(found):
        errors = found - known
        return (
            f"{np.nanmean(errors):+.3f}",
            f"{rms(errors):.3f}",
            f"{found[known > 0.9].mean():.2f}",
        )

    results = {name: thermotile.unmix(whole, **o).fractions.values for name, o in RUNS.items()}
    results["Default, each tile alone"] = np.hstack([thermotile.unmix(t).fractions for t in tiles])
    for name, fractions in results.items():
        built = fractions[1:3].sum(axis=0)[*places]
        shares = (
            f"{np.nanmean(built[names == n]):.2f}" for n in ("impervious", "soil", "vegetation")
        )
        yield name, *scores(fractions[0, rows, columns]), ", ".join(shares)
    ndvi = ndvi_of(whole)[rows, columns]
    line = np.polyval(np.polyfit(ndvi, known, 1), ndvi)
    yield "A line on NDVI, fitted to the truth", *scores(np.clip(line, 0, 1)), ""
    yield "The NDVI method's cover", *scores(np.clip((ndvi - 0.2) / 0.3, 0, 1) ** 2), ""
    yield "The best constant", *scores(np.full(len(known), known.mean())), ""


def lisbon_rows():
    scene = masked("l8-l1-c2-lisbon")
    ndvi = ndvi_of(thermotile.calibrate(scene, to="reflectance"))
    for name, options in RUNS.items():
        fractions = thermotile.unmix(scene, **options).fractions.values
        city = np.nanmean(fractions[:, (ndvi > 0.05) & (ndvi < 0.2)], axis=1)
        yield (
            name,
            f"{np.nanmean(fractions[0, ndvi > 0.6]):.2f}",
            ", ".join(f"{v:.2f}" for v in city),
        )


def emissivity_column(folder):
    """Each method's RMSE, bias and share of errors within the stated uncertainty."""
    scene, usgs = masked(folder), truth.usgs_emissivity(data() / "landsat" / folder)
    unmixed = {name: thermotile.unmix(scene, **options) for name, options in RUNS.items()}
    fractions = unmixed["Default"].fractions
    compared = np.isfinite(usgs + fractions.values[0])

    def scores(found, error=None):
        errors = (found - usgs)[compared]
        text = f"{rms(errors):.4f} ({errors.mean():+.4f})"
        return text if error is None else f"{text} {np.mean(abs(errors) < error[compared]):.0%}"

    results = {name: thermotile.emissivity(result) for name, result in unmixed.items()}
    results["`--emissivity ndvi`"] = thermotile.emissivity(scene, method="ndvi")
    column = {
        name: scores(result.emissivity.values[0], result.emissivity_uncertainty.values)
        for name, result in results.items()
    }
    used = last_record(results["Default"], "emissivity")["endmembers"]
    band = load_sensor(scene.sensor).with_role("thermal").band()
    plain = [cover_values(covers()[emitting_cover(n, "normalise")], [band])[0] for n in used]
    column["Default, without USGS's regression"] = scores(np.tensordot(plain, fractions, 1))
    used["soil"] = last_record(results["`--shade keep`"], "emissivity")["endmembers"]["soil"]
    published = np.tensordot([values[0] for values in used.values()], fractions, 1)
    column["Default, with the published soil"] = scores(published)
    column["The best constant for each scene"] = scores(usgs[compared].mean())
    column["0.975 everywhere"] = scores(0.975)
    return column


def stability_row(pattern):
    """The largest range of a mean fraction over ten halves of the scene."""
    scene = masked(pattern)

    def from_half(seed):
        blocks = np.random.default_rng(seed).integers(2, size=np.add(scene.qa.shape, 15) // 16)
        hidden = np.kron(blocks, np.ones((16, 16)))[: scene.sizes["y"], : scene.sizes["x"]]
        half = thermotile.unmix(with_qa(scene, scene.qa.data | hidden.astype(np.uint16)))
        members = last_record(half, "unmix")
        spectra = {member["name"]: member["spectrum"] for member in members["endmembers"]}
        whole = thermotile.unmix(
            scene, truth.labelled(spectra, members["bands"]), shade="normalise"
        )
        return np.nanmean(whole.fractions, axis=(1, 2))

    halves = [from_half(seed) for seed in range(10)]
    members = last_record(thermotile.unmix(scene), "unmix")["endmembers"]
    found = ", ".join(member["name"] for member in members if member["origin"] == "image")
    return pattern, found, f"{np.ptp(halves, axis=0).max():.3f}"


def library_rows():
    names, *columns = zip(*truth.library_results(data()), strict=True)
    known, found, stated = np.array(columns)
    for name, *values in zip(names, known, found, stated, strict=True):
        yield name, *(f"{v:.3f}" for v in values), f"{abs(values[1] - values[0]) / values[2]:.1f}"
    within = (f"{np.sum(abs(found - known) <= n * stated)} within {n}" for n in (1, 2, 3))
    yield f"Of {len(names)}", "", "", f"median {np.median(stated):.3f}", ", ".join(within)


def main():
    warnings.simplefilter("ignore", thermotile.AssumptionWarning)
    with dask.config.set(scheduler="synchronous"):
        header = ["Method", "Bias", "RMSE", "Where over 0.9", "Built-up at sealed, soil, green"]
        print_table("Potsdam's vegetation, in EnMAP's bands", header, potsdam_rows(False))
        print_table("Potsdam's vegetation, in Landsat's bands", header, potsdam_rows(True))
        print_table("Lisbon", ["Method", "Vegetation in forest", "The city's four"], lisbon_rows())
        columns = [emissivity_column(folder) for folder in USGS.values()]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        print_table("Emissivity: RMSE (bias), within one error", ["Method", *USGS], rows)
        header = ["Material", "Measured", "Estimated", "Stated error", "Ratio"]
        print_table("Library materials as pure pixels", header, library_rows())
        header = ["Scene", "Found in the image", "Ten halves"]
        print_table("Range of the mean fractions", header, map(stability_row, SCENES))


if __name__ == "__main__":
    main()
