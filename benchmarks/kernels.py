"""The solvers and the split window on one core, beside their peers."""

import warnings

import numpy as np
import pylandtemp
import rasterio
import scipy.io
import scipy.sparse
import spams
from scipy.optimize import linprog

import thermotile
from benchmarks.measure import data, print_table, seconds
from benchmarks.scenes import GULF, mirrored
from thermotile.kernels.scaling import rescale
from thermotile.methods.emissivity.kernels import mixing as emissivity
from thermotile.methods.lst.kernels import retrievals as lst
from thermotile.sensors.sensor_file import load_sensor


def problems():
    """Names, (band, pixel) images and (endmember, band) spectra."""
    random = np.random.default_rng(0)

    def mixed(members, count):
        image = random.dirichlet(np.full(len(members), 0.7), count) @ members
        return (image + random.normal(0, 0.01, image.shape) * members.max(axis=0)).T

    heraklion = np.loadtxt(
        data() / "published/heraklion-endmembers.csv",
        delimiter=",",
        skiprows=1,
        usecols=range(2, 11),
    )
    yield "9 bands, 4 endmembers (synthetic, shuffled)", mixed(heraklion, 10**6), heraklion
    scene = thermotile.unmix(thermotile.open_scene(data() / "landsat/l8-l1-c2-lisbon"))
    step = scene.steps[-1]
    image = scene.image.sel(band=step["bands"]).values.reshape(len(step["bands"]), -1)
    members = np.array([spectrum for _, spectrum in step["details"]["spectra"]])
    yield "6 bands, 4 endmembers (real: Lisbon)", np.tile(image, 30), members
    jasper = scipy.io.loadmat(data() / "unmixing/jasper-ridge/Jasper.mat")["Y"].T / 5000
    members = np.pad(jasper[random.choice(len(jasper), 8)], [(0, 0), (0, 2)], "edge")
    yield "200 bands, 8 endmembers (synthetic, shuffled)", mixed(members, 20_000), members


def highs(image, members, batch=200):
    """Give each pixel's least sum. Many pixels in one problem save the cost of each call."""
    count, bands = members.shape
    rows = np.block(
        [
            [members.T, np.eye(bands), -np.eye(bands)],
            [np.ones((1, count)), np.zeros((1, 2 * bands))],
        ]
    )
    cost, found = np.r_[np.zeros(count), np.ones(2 * bands)], []
    for first in range(0, image.shape[1], batch):
        pixels = image[:, first : first + batch].T
        joint = scipy.sparse.block_diag([scipy.sparse.csc_array(rows)] * len(pixels), "csc")
        wanted = np.column_stack([pixels, np.ones(len(pixels))]).ravel()
        solution = linprog(np.tile(cost, len(pixels)), A_eq=joint, b_eq=wanted, method="highs").x
        found += list(solution.reshape(len(pixels), -1) @ cost)
    return found


def solver_rows(name, image, members):
    image = np.ascontiguousarray(image, np.float32)
    few, many = (
        image[:, :: image.shape[1] // 300].astype(float),
        np.asfortranarray(image[:, :100_000], float),
    )
    spectra = np.asfortranarray(members.T)
    peers = {
        "lad": (
            "HiGHS",
            few.shape[1] / min(seconds(lambda n=n: highs(few, members, n)) for n in (10, 200)),
        ),
        "fcls": (
            "SPAMS",
            many.shape[1] / seconds(lambda: spams.decompSimplex(many, spectra, numThreads=1), 3),
        ),
    }
    for solver, (peer, rate) in peers.items():
        ours = image.shape[1] / seconds(lambda s=solver: thermotile.unmix(image, members, s), 6)
        yield name, solver.upper(), f"{ours:,.0f}", f"{peer}: {rate:,.0f}", f"{ours / rate:,.0f}"
    found = np.abs(members.T @ thermotile.unmix(few, members) - few).sum(axis=0)
    np.testing.assert_allclose(found, highs(few, members), rtol=1e-5, atol=1e-7)


def split_window(counts):
    """Counts of bands 10, 11, 4 and 5 to LST and its uncertainty, in strips that fit the cache."""
    sensor = load_sensor("landsat-8")
    bands = [sensor.bands[name] for name in ("B10", "B11")]
    constants = [lst.ThermalBand(band.k1, band.k2, band.noise) for band in bands]
    rows = [(*band.ndvi.bare, *band.ndvi.mixed, band.ndvi.full) for band in bands]
    out = np.empty((2, *counts.shape[1:]), np.float32)
    for top in range(0, counts.shape[1], 32):
        block = counts[:, top : top + 32]
        values, state = np.empty(block.shape, np.float32), np.zeros(block.shape[1:], np.uint8)
        for source, target, scaling in zip(
            block, values, [(3.342e-4, 0.1)] * 2 + [(2e-5, -0.1)] * 2, strict=True
        ):
            rescale(source, *scaling, 0.0, np.nan, np.nan, target, state)
        e, error = emissivity.from_ndvi(values[2], values[3], rows)
        kelvin, errors = lst.split_window(
            values[:2], e, error, lst.Estimate(2.0, 0.3), constants, sensor.split_window.c, 0.6
        )
        out[:, top : top + 32] = kelvin, lst.combined(errors)
    return out


def main():
    warnings.simplefilter("ignore")
    rows = [row for problem in problems() for row in solver_rows(*problem)]
    print_table("Solvers", ["Problem", "Solver", "Pixels a second", "Peer", "Times"], rows)
    counts = np.array(
        [
            mirrored(rasterio.open(data() / GULF / f"l8_B{n}.tif").read(1), (2048, 2048))
            for n in (10, 11, 4, 5)
        ]
    )
    ours = seconds(lambda: split_window(counts), 5)
    theirs = seconds(
        lambda: pylandtemp.split_window(*counts.astype(float), "jiminez-munoz", "avdan"), 3
    )
    rates = [f"{counts[0].size / time:,.0f}" for time in (ours, theirs)]
    print_table(
        "Counts to split-window LST",
        ["Pixels a second", "pylandtemp", "Times"],
        [[*rates, f"{theirs / ours:.1f}"]],
    )
