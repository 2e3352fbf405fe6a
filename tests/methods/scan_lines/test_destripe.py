import numpy as np
import pytest
from scipy import ndimage

import thermotile
from tests.support.scenes import make_scene

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

METHODS = ["moments", "histogram", "fourier"]


def removed(clean, striped, result):
    """The share of the error that is gone, on the darkest and on the brightest quarter."""
    level = clean.mean(axis=0)
    return [
        1
        - np.sqrt(
            np.mean((result - clean)[:, part] ** 2) / np.mean((striped - clean)[:, part] ** 2)
        )
        for part in (level < np.percentile(level, 25), level > np.percentile(level, 75))
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "period"), [("lisbon", 6), ("gulf", 16), ("para", 16), ("pennsylvania", 6)]
)
def test_planted_detectors_are_evened_out(images, method, name, period):
    clean, random = images[name], np.random.default_rng(period)
    gains, offsets = random.normal(0, 0.04, (2, len(clean), period))
    lines = np.arange(clean.shape[1]) % period
    gains, offsets = ((x - x.mean(axis=1, keepdims=True))[:, lines, None] for x in (gains, offsets))
    striped = clean * (1 + gains) + offsets * clean.mean(axis=(1, 2), keepdims=True) / 2
    scene = thermotile.destripe(make_scene(striped, tile=256), method)
    shares = removed(clean, striped, scene.image.values)
    print(name, method, "removed", np.round(shares, 3))
    assert (scene.steps[-1]["axis"], scene.steps[-1]["period"]) == ("rows", period)
    assert min(shares) >= 0.9


def test_histograms_even_out_curved_responses(images):
    clean = images["gulf"]
    low, high = np.percentile(clean, [1, 99], axis=(1, 2), keepdims=True)
    bends = 0.3 * np.sin(np.arange(clean.shape[1]) * np.pi / 3)[:, None]
    level = np.clip((clean - low) / (high - low), 0, 1)
    striped = clean + bends * (high - low) * level * (1 - level)
    straight, curved = (
        min(
            removed(
                clean, striped, thermotile.destripe(make_scene(striped, tile=1024), m).image.values
            )
        )
        for m in METHODS[:2]
    )
    print("curved responses removed", straight, curved)
    assert curved > max(0.8, straight + 0.1)


@pytest.mark.parametrize(("copies", "least"), [(1, 0.4), (12, 0.65)])
def test_hypsos_column_gains_fade_as_lines_accumulate(images, data, copies, least):
    """These gains vary by 0.3 to 0.7%, and their broad part cannot be told from the ground. So
    this holds the figure in docs/corrections.md, of stripes under 9 columns wide; it is not 90%.
    """
    random, image = np.random.default_rng(0), images["gulf"]
    clean = np.concatenate(
        [np.roll(image, k and random.integers(627), 2) for k in range(copies)], 1
    )
    table = np.load(data / "pushbroom/smile-hypso1/destriping_matrix_HYPSO-1_nominal_v1.npz")[
        "arr_0"
    ]
    striped = clean / table[: clean.shape[2], [20, 45, 70, 95]].T[:, None]
    result = thermotile.destripe(make_scene(striped, tile=1024)).image.values
    errors = [cube.mean(axis=1) / clean.mean(axis=1) for cube in (striped, result)]
    before, after = (np.std(e - ndimage.uniform_filter1d(e, 9)) for e in errors)
    print("HYPSO", clean.shape, 1 - after / before, 1 - errors[1].std() / errors[0].std())
    assert 1 - after / before > least


@pytest.mark.parametrize("name", ["lisbon", "gulf", "para", "pennsylvania"])
def test_a_clean_image_stays_as_it_is(images, name):
    """`fourier` looks for every pattern that the other methods do, and for more."""
    result = thermotile.destripe(make_scene(images[name], tile=256), "fourier").image.values
    np.testing.assert_array_equal(result, images[name])


def test_tiling_does_not_matter(images):
    striped = images["para"] * (1 + 0.05 * np.sin(np.arange(310) * np.pi / 3))[:, None]
    small, large = (thermotile.destripe(make_scene(striped, tile=tile)).image for tile in (70, 512))
    np.testing.assert_allclose(small, large, atol=0.01)
