import dask.array as da
import numpy as np
import pytest
import scipy.linalg

from thermotile.kernels.mnf import fit_mnf
from thermotile.kernels.moments import merge_moments, tile_moments
from thermotile.tiling import reduce_tiles


def mixed_cube(bands=9, shape=(41, 37), seed=0):
    random = np.random.default_rng(seed)
    smooth = random.normal(size=(3, *shape)).cumsum(axis=1)
    cube = np.tensordot(random.normal(size=(bands, 3)), smooth, 1)
    return (cube + random.normal(size=cube.shape) * 0.1).astype(np.float32)


def tiled_moments(cube, tile):
    lazy = da.from_array(cube, (-1, tile, tile))
    return reduce_tiles(tile_moments, merge_moments, lazy, halo=1, origin=True)


@pytest.mark.parametrize("tile", [5, 16, 64])
def test_moments_equal_numpy_for_any_tiling_despite_gaps_and_a_dead_band(tile):
    cube = mixed_cube()
    cube[4] = np.nan
    cube[2, :20, :20] = np.nan
    cube[:, :, 30] = np.nan
    cube[7, 25, 3] = np.inf
    live = np.delete(np.arange(9), 4)
    plain = cube[live].astype(float)
    good = np.isfinite(plain).all(axis=0)
    plain[:, ~good] = np.nan
    pairs = (plain[:, :-1] - plain[:, 1:])[:, good[:-1] & good[1:]]

    moments = tiled_moments(cube, tile)

    square = np.ix_(live, live)
    assert moments.count == good.sum()
    np.testing.assert_array_equal(moments.present, np.isfinite(cube).sum(axis=(1, 2)))
    np.testing.assert_allclose(moments.mean[live], plain[:, good].mean(axis=1), rtol=1e-11)
    np.testing.assert_allclose(moments.covariance[square], np.cov(plain[:, good]), rtol=1e-10)
    np.testing.assert_allclose(moments.noise_covariance[square], np.cov(pairs) / 2, rtol=1e-10)
    expected = np.ma.masked_invalid(plain).mean(axis=1).filled(np.nan)
    np.testing.assert_allclose(moments.column_means[live], expected, rtol=1e-11)


def test_a_large_offset_costs_no_precision():
    cube = mixed_cube().astype(float)
    expected = np.cov(cube.reshape(9, -1))
    np.testing.assert_allclose(tiled_moments(cube + 1e8, 8).covariance, expected, atol=1e-6)


def test_batches_join_without_loss():
    cube = mixed_cube(bands=40, shape=(150, 90))
    moments = tile_moments(cube, halo=0)
    np.testing.assert_allclose(moments.covariance, np.cov(cube.reshape(40, -1)), atol=1e-9)


def test_mnf_solves_the_generalised_eigenproblem():
    cube = mixed_cube().astype(float)
    moments = tile_moments(cube, halo=0)
    values, vectors = scipy.linalg.eigh(moments.covariance, moments.noise_covariance)
    mnf = fit_mnf(moments)
    np.testing.assert_allclose(mnf.eigenvalues, values[::-1], rtol=1e-8)
    np.testing.assert_allclose(abs(mnf.weights), abs(vectors.T[::-1]), atol=1e-7)
    np.testing.assert_allclose(mnf.forward(cube).reshape(9, -1).var(axis=1, ddof=1), values[::-1])


def test_mnf_inverts_with_dead_constant_and_repeated_bands():
    cube = mixed_cube()
    cube[1], cube[2], cube[3] = np.nan, 7.3, cube[0]
    mnf = fit_mnf(tile_moments(cube, halo=0))
    assert len(mnf.eigenvalues) == 6
    np.testing.assert_allclose(mnf.inverse(mnf.forward(cube)), cube, atol=1e-4)


def test_mnf_refuses_a_cube_with_nothing_in_it():
    with pytest.raises(ValueError, match="two pairs"):
        fit_mnf(tile_moments(np.full((3, 4, 4), np.nan), halo=0))
    with pytest.raises(ValueError, match="constant"):
        fit_mnf(tile_moments(np.ones((3, 4, 4)), halo=0))


def test_a_mask_a_choice_of_bands_and_an_origin_select_what_is_counted():
    cube, valid = mixed_cube(3), np.random.default_rng(1).random((41, 37)) < 0.7
    moments = tile_moments(cube, valid, origin=(0, 10), bands=np.array([True, False, True]))
    inner = cube[::2, 1:-1, 1:-1][:, valid[1:-1, 1:-1]]
    np.testing.assert_allclose(moments.covariance[::2, ::2], np.cov(inner), rtol=1e-10)
    assert moments.first_column == 11 and moments.present.tolist() == [
        len(inner.T),
        0,
        len(inner.T),
    ]
    assert tile_moments(cube).first_column == 0


def test_two_spectra_have_a_covariance_and_one_has_none():
    two, one = (tile_moments(np.float32([[x]]), halo=0) for x in ([1, 4], [1]))
    assert two.covariance.item() == 4.5 and np.isnan(one.covariance).all()


def test_mnf_components_are_centred_and_their_loadings_are_positive():
    cube = mixed_cube() + 5
    mnf = fit_mnf(tile_moments(cube, halo=0))
    assert (mnf.loadings.sum(axis=0) > 0).all()
    np.testing.assert_allclose(mnf.forward(cube).mean(axis=(1, 2)), 0, atol=1e-4)
    assert fit_mnf(
        tile_moments(np.float32([[[0], [1], [3]]]), halo=0)
    ).eigenvalues == pytest.approx(28 / 3)
