"""The solvers and the split window on one core, beside the release and their peers."""

import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pylandtemp
import rasterio
import scipy.io
import scipy.sparse
import spams
from scipy.optimize import linprog

import thermotile
from benchmarks.measure import data, print_table, released, scratch, seconds
from benchmarks.scenes import GULF, mirrored
from tests.support import cover_truth
from thermotile.kernels.scaling import rescale
from thermotile.methods.emissivity.kernels import mixing as emissivity
from thermotile.methods.lst.kernels import retrievals as lst
from thermotile.sensors.sensor_file import load_sensor

_TIME_SOLVERS = """
import sys, time, timeit, numpy, thermotile
image, members = map(numpy.load, sys.argv[1:])
for solver in ("lad", "fcls"):
    thermotile.unmix(image[:, :10], members, solver)
    work = lambda: thermotile.unmix(image, members, solver)
    print(image.shape[1] / min(timeit.repeat(work, timer=time.process_time, repeat=5, number=1)))
"""


def fitted(scene):
    """Give the (band, pixel) image that `unmix` fits, and the endmembers that it finds."""
    step = thermotile.unmix(scene).steps[-1]
    image = scene.image.sel(band=step["bands"]).values.reshape(len(step["bands"]), -1)
    return image, np.array([spectrum for _, spectrum in step["details"]["spectra"]])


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
    image, members = fitted(thermotile.open_scene(data() / "landsat/l8-l1-c2-lisbon"))
    yield "6 bands, 4 endmembers (real: Lisbon)", np.tile(image, 30), members
    cube = scipy.io.loadmat(data() / "unmixing/jasper-ridge/Jasper.mat")
    jasper = cube["Y"].T / 5000
    picked = jasper[random.choice(len(jasper), 8)]
    members = np.pad(picked, [(0, 0), (0, 2)], "edge")
    yield "200 bands, 8 endmembers (synthetic, shuffled)", mixed(members, 20_000), members
    yield "198 bands, 8 of its pixels as endmembers (real: Jasper Ridge)", jasper.T, picked
    yield "198 bands, its 4 endmembers (real: Jasper Ridge)", jasper.T, cube["GT"]
    picked = jasper[random.choice(len(jasper), 12)]
    yield "198 bands, 12 of its pixels as endmembers (real: Jasper Ridge)", jasper.T, picked
    # No solver was tuned on this one.
    image, members = fitted(cover_truth.stacked(cover_truth.potsdam_tiles(data(), False)))
    members = np.vstack([members, np.zeros(len(image))])
    yield f"{len(image)} bands, 4 endmembers and shade (real: Potsdam)", image, members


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


def rates(image, members, settings):
    """Give the pixels a second of LAD and of FCLS, in a new process with these settings."""
    with scratch() as folder:
        files = [folder / "image.npy", folder / "members.npy"]
        np.save(files[0], image)
        np.save(files[1], members)
        line = [sys.executable, "-c", _TIME_SOLVERS, *files]
        return map(float, subprocess.check_output(line, env=os.environ | settings).split())


def solver_rows(name, image, members):
    image = np.ascontiguousarray(image, np.float32)
    few = image[:, :: image.shape[1] // 200][:, :200].astype(float)
    many, spectra = np.asfortranarray(image[:, :100_000], float), np.asfortranarray(members.T)
    batches = [seconds(lambda n=n: highs(few, members, n), 1, time.process_time) for n in (10, 200)]
    simplex = seconds(
        lambda: spams.decompSimplex(many, spectra, numThreads=1), 5, time.process_time
    )
    peers = [("LAD", "HiGHS", 200 / min(batches)), ("FCLS", "SPAMS", many.shape[1] / simplex)]
    measured = rates(image, members, {}), rates(image, members, released())
    for (solver, peer, rate), now, before in zip(peers, *measured, strict=True):
        beside_release = f"{before:,.0f}", f"{now / before:.1f}"
        yield (
            name,
            solver,
            f"{now:,.0f}",
            *beside_release,
            f"{peer}: {rate:,.0f}",
            f"{now / rate:,.0f}",
        )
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
    header = ["Problem", "Solver", "Pixels a second", "The release", "Times", "Peer", "Times"]
    print_table("Solvers", header, rows)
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
    speeds = [f"{counts[0].size / taken:,.0f}" for taken in (ours, theirs)]
    print_table(
        "Counts to split-window LST",
        ["Pixels a second", "pylandtemp", "Times"],
        [[*speeds, f"{theirs / ours:.1f}"]],
    )
