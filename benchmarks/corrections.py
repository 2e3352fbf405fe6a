"""The corrections of images and the sharpening of LST, each beside no correction and a peer."""

import dask.array as da
import numpy as np
import rasterio
from affine import Affine
from scipy import ndimage, optimize, stats

import thermotile
from benchmarks.fractions import rms
from benchmarks.measure import data, print_table, scratch
from tests.support.geometry import centres, write_tiff
from tests.support.scenes import UTM, make_scene
from thermotile import qa
from thermotile.methods.lst.step import LST
from thermotile.methods.lst_sharpening.kernels import BLUR, cell_means, smoothed
from thermotile.scene import grid_of, with_layer
from thermotile.sensors.sensor_file import load_sensor
from thermotile.steps.regrid import onto_grid
from thermotile_store.grid import make_grid

PENNSYLVANIA = "l7-l1-pennsylvania-dem"


def counts(pattern):
    """Read the matching files of the Landsat samples as one (band, y, x) array."""
    files = sorted((data() / "landsat").glob(pattern))
    return np.concatenate([rasterio.open(file).read() for file in files]).astype(np.float32)


def opened(pattern):
    return thermotile.open_scene(next((data() / "landsat").glob(pattern)))


def by_role(scene, *roles):
    return scene.image.values[[list(scene.role.values).index(role) for role in roles]]


def match_moments(image, period):
    """Give each detector's rows the mean and the standard deviation of the whole band."""
    result = np.empty_like(image)
    for band, out in zip(image, result, strict=True):
        for first in range(period):
            out[first::period] = stats.zscore(band[first::period], None) * band.std() + band.mean()
    return result


def match_histograms(image, period):
    """Give each detector's rows the histogram of the whole band."""
    result = np.empty_like(image)
    for band, out in zip(image, result, strict=True):
        ordered = np.sort(band, None)
        for first in range(period):
            own = band[first::period]
            ranks = (stats.rankdata(own).reshape(own.shape) - 0.5) / own.size
            out[first::period] = ordered[(ranks * ordered.size).astype(int)]
    return result


def flatten_columns(image, width):
    """Divide each column by its mean, relative to the mean of the `width` columns around it."""
    means = image.mean(axis=1, keepdims=True)
    return image * ndimage.uniform_filter1d(means, width) / means


def planted_stripes(clean, period, random):
    """Give an image with no stripes, with straight responses of its detectors, and with curved."""
    rows = np.arange(clean.shape[1]) % period
    draws = random.normal(size=(3, len(clean), period))
    gain, offset, bend = (draws - draws.mean(axis=2, keepdims=True))[:, :, rows, None]
    mean = clean.mean(axis=(1, 2), keepdims=True)
    low, high = np.percentile(clean, [1, 99], axis=(1, 2), keepdims=True)
    level = np.clip((clean - low) / (high - low), 0, 1)
    return {
        "Gains of 4% and offsets of 2%": clean * (1 + 0.04 * gain) + 0.02 * offset * mean,
        "Curved responses": clean + 0.2 * bend * (high - low) * level * (1 - level),
        "None": clean,
    }


def destriped(image, method="moments"):
    return thermotile.destripe(make_scene(image, tile=1024), method).image.values


def row_stripes():
    images = [
        (counts("l8-l1-c2-lisbon/*.tiff")[1:5], 6),
        (counts("l8-l1-pre-gulfcoast/l8_B[3-6].tif"), 16),
        (counts("l5-l1-pre-para/*_B[345].TIF"), 16),
        (counts(f"{PENNSYLVANIA}/july[345].tif"), 6),
    ]
    methods, random, errors = ("moments", "histogram", "fourier"), np.random.default_rng(0), {}
    for clean, period in images:
        for name, striped in planted_stripes(clean, period, random).items():
            results = [striped, *(destriped(striped, method) for method in methods)]
            results += [peer(striped, period) for peer in (match_moments, match_histograms)]
            errors.setdefault(name, []).append([rms(x - clean) / clean.mean() for x in results])
    header = ["Stripes", "No correction", *methods, "Matched moments", "Matched histograms"]
    rows = ([name, *(f"{x:.2%}" for x in np.mean(own, axis=0))] for name, own in errors.items())
    print_table("Stripes along rows: RMSE over the image's mean", header, rows)


def column_stripes():
    image, random = counts("l8-l1-pre-gulfcoast/l8_B[3-6].tif"), np.random.default_rng(0)
    table = np.load(data() / "pushbroom/smile-hypso1/destriping_matrix_HYPSO-1_nominal_v1.npz")
    gains, rows = 1 / table["arr_0"][: image.shape[2], [20, 45, 70, 95]].T[:, None], []
    for copies in (1, 12):
        clean = np.hstack([np.roll(image, k and random.integers(627), 2) for k in range(copies)])
        striped = clean * gains
        own = [np.std(x.mean(axis=1) / clean.mean(axis=1)) for x in (striped, destriped(striped))]
        peer = min(
            np.std(flatten_columns(striped, width).mean(axis=1) / clean.mean(axis=1))
            for width in (3, 5, 9, 17, 33)
        )
        rows.append([clean.shape[1], *(f"{x:.2%}" for x in (*own, peer))])
    header = ["Lines", "No correction", "moments", "Smoothed column means, at the best width"]
    print_table("HYPSO-1's column gains: the error of the gains", header, rows)


def atmosphere():
    visible, level_1 = ("blue", "green", "red"), opened("*momotombo/*L1TP*")
    usgs = by_role(onto_grid(opened("*momotombo/*L2SP*"), grid_of(level_1)), *visible)
    top = by_role(thermotile.calibrate(level_1), *visible)
    results = {"No correction": top}
    for method in ("dark-object", "regression", "rayleigh", "6s"):
        results[method] = by_role(thermotile.atmosphere(level_1, method), *visible)
    offsets = np.nanmean(top - usgs, axis=(1, 2), keepdims=True)
    results["Each band less an offset that is fitted to USGS's"] = top - offsets
    rows = ([name, f"{rms(values - usgs):.4f}"] for name, values in results.items())
    print_table("Momotombo's visible reflectance against USGS's", ["Method", "RMSE"], rows)


def pennsylvania_in_november():
    gains = np.array([0.77569, 0.79569, 0.61922, 0.63725, 0.12573, 0.04373])[:, None, None]
    offsets = np.array([-6.2, -6.4, -5, -5.1, -1, -0.35])[:, None, None]
    with rasterio.open(data() / "landsat" / PENNSYLVANIA / "nov1.tif") as file:
        place = {"transform": file.transform, "crs": file.crs.to_string()}
    bands = [load_sensor("landsat-7").band(f"B{n}", "radiance") for n in "123457"]
    image = gains * counts(f"{PENNSYLVANIA}/nov?.tif") + offsets
    return make_scene(image, bands, tile=512, sun_elevation=26.2, sun_azimuth=159.5, **place)


def terrain():
    scenes = {
        "Pennsylvania": (pennsylvania_in_november(), f"{PENNSYLVANIA}/dem.tif"),
        "Para": (thermotile.mask(opened("l5-l1-pre-para")), "l5-l1-pre-para/srtm_lsat.tif"),
    }
    methods, rows = ("cosine", "minnaert", "c"), []
    for name, (scene, dem) in scenes.items():
        results = [thermotile.terrain(scene, m, dem=data() / "landsat" / dem) for m in methods]
        land = results[0].qa.values == 0
        cosine, cells = results[0].illumination.values[land], []
        for result in (scene, *results):
            nir = by_role(result, "nir")[0, land]
            cells.append(f"{np.corrcoef(nir, cosine)[0, 1]:+.2f}; {nir.std() / nir.mean():.1%}")
        rows.append([f"{name}, sun at {scene.sun_elevation:.0f} degrees", *cells])
    title = "Near infrared: correlation with illumination; standard deviation over mean"
    print_table(title, ["Scene", "No correction", *methods], rows)


def rigid(shape, right, down, degrees):
    return Affine.translation(right, down) @ Affine.rotation(degrees, np.divide(shape[::-1], 2))


def sampled(band, transform):
    x, y = centres(transform, band.shape)
    return ndimage.map_coordinates(band, [y - 0.5, x - 0.5], order=3, cval=np.nan)


def by_mutual_information(moved, reference, start):
    """Find the shift and rotation at which two images have the most mutual information."""

    def cost(pose):
        other = sampled(reference, rigid(reference.shape, *pose))
        both = np.isfinite(moved + other)
        joint = np.histogram2d(moved[both], other[both], 32)[0]
        return stats.entropy(joint, axis=None) - sum(stats.entropy(joint.sum(a)) for a in (0, 1))

    steps = np.vstack([np.zeros(3), np.eye(3)])
    options = {"initial_simplex": start + steps, "xatol": 0.002}
    return optimize.minimize(cost, start, method="Nelder-Mead", options=options).x


def registration():
    lisbon = counts("l8-l1-c2-lisbon/*.tiff")
    pairs = {
        "Lisbon, the same band": (lisbon[3], lisbon[3]),
        "Lisbon, near infrared to red": (lisbon[3], lisbon[2]),
        "Pennsylvania, November to July": counts(f"{PENNSYLVANIA}/*5.tif")[::-1],
    }
    pose, rows = np.array([6.3, -4.6, 2.5]), []
    for name, (band, reference) in pairs.items():
        true = rigid(band.shape, *pose)
        moved, places = sampled(band, true), np.array(centres(true, band.shape))
        with scratch() as folder:
            file = write_tiff(folder / "reference.tif", reference[None], UTM, "EPSG:32635")
            options = {"reference": file, "match_band": "1", "resampling": "bilinear"}
            found = thermotile.rectify(make_scene([moved, *places], tile=512), **options).compute()
        ours = found.image.values[1:] - centres(~UTM @ grid_of(found).affine, found.qa.shape)
        inside = ndimage.binary_erosion(np.isfinite(ours[0]), iterations=2)
        peer = rigid(band.shape, *by_mutual_information(moved, reference, pose - 0.5))
        before, theirs = (places - centres(t, band.shape) for t in (Affine.identity(), peer))
        errors = before, ours[:, inside], theirs
        rows.append([name, *(f"{rms(np.hypot(*error)):.3f}" for error in errors)])
    header = ["Images", "No correction", "Tie points", "Mutual information"]
    print_table("Registration: RMS error in pixels", header, rows)


def upsampled(cells):
    """Upsample threefold by cubic splines, and repeat on the remainder so that cells keep means."""
    cells = cells[tuple(ndimage.distance_transform_edt(np.isnan(cells), return_indices=True)[1])]
    fine = np.zeros(np.multiply(cells.shape, 3))
    for _ in range(4):
        fine += ndimage.zoom(cells - cell_means(fine, 3), 3, mode="nearest", grid_mode=True)
    return fine


def tsharp(scene, coarse):
    """Regress coarse LST on NDVI and water, blurred as ours are, and add the residuals back."""
    red, nir = by_role(scene, "red", "nir")
    water = scene.qa.values & qa.WATER > 0
    terms = np.array([np.ones_like(red), np.where(water, 0, (nir - red) / (nir + red)), water])
    terms = smoothed(terms, 3 * BLUR)
    means = cell_means(np.where(np.isnan(scene.lst.values), np.nan, terms), 3)
    known = np.isfinite(coarse + means[1])
    weights = np.linalg.lstsq(means[:, known].T, coarse[known])[0]
    return np.tensordot(weights, terms, 1) + upsampled(coarse - np.tensordot(weights, means, 1))


def lst_sharpening():
    rows = []
    for name in ("*lisbon", "*gulfcoast", "*flathead", "*para", "*momotombo/*L2SP*"):
        scene = thermotile.lst(thermotile.emissivity(thermotile.unmix(opened(name))))
        own = grid_of(scene)
        shape = own.height // 9 * 3, own.width // 9 * 3
        grid = make_grid(shape, own.affine @ Affine.scale(3), own.crs)
        scene = onto_grid(scene, grid, "average").compute()
        truth, coarse = scene.lst.values, cell_means(scene.lst.values, 3)
        blocky = np.where(np.isnan(truth), np.nan, coarse.repeat(3, 0).repeat(3, 1))
        degraded = with_layer(scene.chunk(), LST, da.from_array(blocky))
        ours = [
            thermotile.sharpen_lst(degraded, method, thermal_resolution=270).lst_sharpened.values
            for method in ("fractions", "ndvi")
        ]
        errors = np.array([*ours, tsharp(scene, coarse), upsampled(coarse), blocky]) - truth
        everywhere = np.isfinite(errors).all(axis=0)
        rows.append([name, *(f"{rms(error[everywhere]):.2f}" for error in errors)])
    header = ["Scene", "From fractions", "From NDVI", "TsHARP", "Cubic", "No sharpening"]
    print_table("LST from 270 m back to 90 m: RMSE", header, rows)


TABLES = row_stripes, column_stripes, atmosphere, terrain, registration, lst_sharpening
