"""The exact solvers against scipy's, on table paths and general paths."""

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat
from scipy.optimize import linprog, nnls

import thermotile
from thermotile.methods.unmixing.kernels import lad
from thermotile.methods.unmixing.kernels.lad import solve_lad
from thermotile.methods.unmixing.kernels.lad_problem import lad_problem
from thermotile.methods.unmixing.kernels.solve import as_pixels, residual_rmse, solve

SHAPES = [
    (1, 2),
    (2, 2),
    (3, 4),
    (2, 4),
    (5, 3),
    (2, 6),
    (6, 4),
    (9, 4),
    (7, 6),
    (12, 3),
    (14, 5),
    (5, 12),
    (40, 8),
]
KINDS = ["plain", "shade", "twins", "collinear", "near", "integers", "flat_band", "scales", "same"]


def lad_optimum(members, pixel):
    k, n = members.shape
    rows = np.block([[members.T, np.eye(n), -np.eye(n)], [np.ones(k), np.zeros(2 * n)]])
    found = linprog(np.r_[np.zeros(k), np.ones(2 * n)], A_eq=rows, b_eq=np.r_[pixel, 1]).x
    shares = found[:k].clip(0) / found[:k].clip(0).sum()
    return abs(shares @ members - pixel).sum()


def fcls_optimum(members, pixel):
    # With the pixel as origin, the row of ones scales the solution and does not bias it.
    offsets = (members - pixel).T / (abs(members - pixel).max() or 1)
    rows = np.vstack([offsets, np.ones(len(members))])
    shares = nnls(rows, np.r_[np.zeros(len(pixel)), 1], maxiter=10_000)[0]
    return np.linalg.norm(shares / shares.sum() @ members - pixel)


def spectra(kind, n, k, rng):
    members = rng.uniform(0, 1, (k, n))
    if kind == "shade":
        members[0] = 0
    elif kind == "twins":
        members[-1] = members[0]
        members[:, -1] = members[:, 0]
    elif kind == "collinear":
        members = np.linspace(0, 1, k)[:, None] * members[0]
    elif kind == "near":
        members[-1] = members[:-1].mean(axis=0) + rng.normal(0, 10.0 ** -rng.integers(4, 10), n)
    elif kind == "integers":
        members = rng.integers(0, 3, (k, n)).astype(float)
    elif kind == "flat_band":
        members[:, 0] = 0.5
    elif kind == "scales":
        members *= np.geomspace(1e4, 1, n)
    elif kind == "same":
        members[:] = members[0]
    return members


def awkward_pixels(members, rng, each=2):
    k, n = members.shape
    size = abs(members).max(axis=0)
    mixtures = rng.dirichlet(np.full(k, 0.5), each) @ members
    spiked = mixtures.copy()
    spiked[:, rng.integers(n)] += size.max()
    pure = members[rng.integers(k, size=each)]
    return np.vstack([
        pure, (pure + members[0]) / 2, mixtures, spiked, np.zeros(n),
        mixtures + rng.normal(0, 0.03, (each, n)) * size,
        rng.normal(0, 3, (each, n)) * size, rng.integers(0, 3, (each, n)),
    ]).T  # fmt: skip


def assert_optimal(members, pixels, solver):
    fractions = solve(pixels, members, solver)
    assert fractions.min() >= 0
    np.testing.assert_allclose(fractions.sum(axis=0), 1, atol=1e-9)
    order, optimum = (1, lad_optimum) if solver == "lad" else (2, fcls_optimum)
    reached = np.linalg.norm(members.T @ fractions - pixels, order, axis=0)
    best = np.array([optimum(members, pixel) for pixel in pixels.T])
    assert (reached <= best * (1 + 1e-8) + 2e-7 * max(abs(members).max(), 1)).all()


@pytest.mark.parametrize("solver", ["lad", "fcls"])
@pytest.mark.parametrize("kind", KINDS)
def test_reaches_scipys_objective(solver, kind):
    rng = np.random.default_rng(KINDS.index(kind))
    for n, k in SHAPES:
        members = spectra(kind, n, k, rng)
        assert_optimal(members, awkward_pixels(members, rng), solver)


@pytest.mark.parametrize("solver", ["lad", "fcls"])
@pytest.mark.parametrize(("n", "k"), [(50, 3), (200, 8), (400, 12), (33, 17), (60, 40), (80, 70)])
def test_large_problems(solver, n, k):
    rng = np.random.default_rng(n)
    members = spectra("shade", n, k, rng)
    assert_optimal(members, awkward_pixels(members, rng, each=1), solver)


@pytest.mark.parametrize("solver", ["lad", "fcls"])
@pytest.mark.parametrize(("n", "k"), [(3, 6), (6, 4), (20, 11)])
def test_a_pixels_result_ignores_its_neighbours(solver, n, k):
    rng = np.random.default_rng(3)
    members = spectra("integers", n, k, rng)
    pixels = awkward_pixels(members, rng, each=60).astype(np.float32)
    whole = solve(pixels, members, solver)
    order = rng.permutation(pixels.shape[1])
    pieces = [solve(part, members, solver) for part in np.split(pixels[:, order], [1, 8, 139], 1)]
    np.testing.assert_array_equal(np.hstack(pieces), whole[:, order])
    assert whole.dtype == np.float32


@pytest.mark.parametrize("solver", ["lad", "fcls"])
@pytest.mark.parametrize(("n", "k"), [(6, 1), (6, 4), (20, 11)])
def test_missing_and_unwanted_pixels_give_nan(solver, n, k):
    rng = np.random.default_rng(4)
    members, pixels = rng.uniform(size=(k, n)), rng.uniform(size=(n + 1, 400))
    pixels[0] = np.nan
    pixels[1, 0], pixels[2, 1], pixels[n, 2] = np.nan, np.inf, -np.inf
    wanted = np.arange(400) < 100
    fractions = solve(pixels, members, solver, np.arange(1, n + 1), wanted)
    assert np.isnan(fractions[:, :3]).all() and np.isnan(fractions[:, 100:]).all()
    np.testing.assert_array_equal(fractions[:, 3:100], solve(pixels[1:, 3:100], members, solver))


@pytest.mark.parametrize("solver", ["lad", "fcls"])
@pytest.mark.parametrize(("n", "k"), [(6, 4), (20, 11)])
def test_wild_values_still_give_fractions(solver, n, k):
    rng = np.random.default_rng(5)
    pixels = rng.normal(size=(n, 60)) * np.geomspace(1, 1e38, 60)
    pixels[:, 0] = np.finfo(np.float32).min
    fractions = solve(pixels.astype(np.float32), rng.uniform(size=(k, n)) / 10, solver)
    assert fractions.min() >= 0
    np.testing.assert_allclose(fractions.sum(axis=0), 1, atol=1e-6)


def test_lad_ignores_one_bad_band():
    rng = np.random.default_rng(6)
    members, truth = rng.uniform(size=(3, 30)), rng.dirichlet(np.ones(3), 50).T
    pixels = members.T @ truth
    pixels[7] += 5
    fractions = solve(pixels, members)
    np.testing.assert_allclose(fractions, truth, atol=1e-12)
    np.testing.assert_allclose(residual_rmse(pixels, members, fractions, range(30)), 5 / 30**0.5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lad_recovers_mixtures_without_noise(dtype):
    rng = np.random.default_rng(7)
    members, truth = rng.uniform(size=(8, 200)), rng.dirichlet(np.full(8, 0.3), 300).T
    truth[rng.uniform(size=truth.shape) < np.linspace(0, 1, 300) * (truth < truth.max(0))] = 0
    truth /= truth.sum(axis=0)
    fractions = solve((members.T @ truth).astype(dtype), members)
    np.testing.assert_allclose(fractions, truth, rtol=0, atol=max(np.finfo(dtype).eps, 1e-10))


@pytest.mark.parametrize("k", [4, 8, 12])
def test_lad_reaches_scipys_objective_on_a_real_cube(data, k):
    cube = loadmat(data / "unmixing/jasper-ridge/Jasper.mat")["Y"] / 5000
    picked = cube[:, np.random.default_rng(k).choice(cube.shape[1], k + 20)]
    assert_optimal(picked[:, :k].T, picked[:, k - 1 :], "lad")


def test_lad_finds_the_same_fractions_from_any_start():
    rng = np.random.default_rng(8)
    members, pixels = rng.uniform(-1, 1, (6, 90)), as_pixels(rng.normal(0, 0.3, (90, 60)))
    found = np.empty((6, 60))
    for start in (np.eye(6).repeat(10, axis=1), np.ones((6, 60))):
        solve_lad(lad_problem(members, np.zeros(90), 1.0), pixels, np.arange(90), start, found)
        np.testing.assert_allclose(found, solve(pixels, members), atol=1e-9)


def test_faces_that_share_a_slot_are_told_apart(monkeypatch):
    rng = np.random.default_rng(9)
    members = rng.uniform(size=(5, 37))
    pixels = members.T @ rng.normal(0.2, 0.4, (5, 300)) + rng.normal(0, 0.02, (37, 300))
    alone = np.array([solve(pixel, members) for pixel in pixels.T]).T
    np.testing.assert_array_equal(solve(pixels, members), alone)
    monkeypatch.setattr(lad, "_FACE_BYTES", 0)
    np.testing.assert_array_equal(solve(pixels, members), alone)


@pytest.mark.parametrize("k", [4, 8, 11])
def test_fcls_gives_a_very_distant_pixel_the_corner_that_faces_it(k):
    rng = np.random.default_rng(10)
    members, pixels = rng.uniform(size=(k, 20)), rng.normal(0, 1e20, (20, 40))
    corners = np.eye(k)[:, (members @ pixels).argmax(axis=0)]
    np.testing.assert_allclose(solve(pixels, members, "fcls"), corners, atol=1e-9)


def test_jasper_ridge(data):
    jasper = loadmat(data / "unmixing/jasper-ridge/Jasper.mat")
    fractions = solve(jasper["Y"] / 5000, jasper["GT"], "fcls")
    assert np.sqrt(np.mean((fractions - jasper["A"]) ** 2)) == pytest.approx(0.0851, abs=1e-4)


def test_labelled_cubes_of_one_shape_keep_their_own_fractions():
    members = np.eye(2)
    cubes = [xr.DataArray(np.tile(row, (3, 1)).T, dims=("band", "x")) for row in members]
    found = xr.concat([thermotile.unmix(cube, members) for cube in cubes], "cube")
    np.testing.assert_allclose(found.isel(x=0), members, atol=1e-12)


@pytest.mark.parametrize(("solver", "general"), [("fcls", "solve_fcls"), ("lad", "solve_lad")])
def test_the_table_alone_solves_an_ordinary_problem(monkeypatch, solver, general):
    """The general solver would hide a broken table, at many times the cost."""
    monkeypatch.delattr(f"thermotile.methods.unmixing.kernels.solve.{general}")
    rng = np.random.default_rng(0)
    members, shares = rng.uniform(0, 1, (4, 6)), rng.dirichlet(np.ones(4), 50).T
    pixels = members.T @ shares + rng.normal(0, 0.001, (6, 50))
    np.testing.assert_allclose(solve(pixels.astype(np.float32), members, solver), shares, atol=0.02)
