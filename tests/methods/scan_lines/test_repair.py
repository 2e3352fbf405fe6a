import numpy as np
import pytest

import thermotile
from tests.support.scenes import make_scene
from thermotile import qa

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


@pytest.mark.parametrize("lost", [0, np.nan])
@pytest.mark.parametrize("name", ["lisbon", "gulf", "para", "pennsylvania"])
def test_planted_faults_are_all_found_and_flagged(images, name, lost):
    clean = images[name]
    broken, dropped, shifts = clean.copy(), [17, 63, 64, 100], {30: 5, 127: -11, 128: -11, 160: 3}
    broken[:, dropped] = lost
    for line, pixels in shifts.items():
        broken[:, line] = np.roll(clean[:, line], pixels, axis=-1)
    spikes = 1, [90, 150, 111], [40, 64, 101]
    broken[spikes] = 4 * clean.max()
    scene = thermotile.repair(make_scene(broken, tile=128))
    step, image, flags = scene.steps[-1], scene.image.values, scene.qa.values
    assert step["dropped_lines"] == dropped
    assert dict(zip(step["shifted_lines"], step["shifts"], strict=True)) == shifts
    np.testing.assert_allclose(image[:, 17], (clean[:, 16] + clean[:, 18]) / 2)
    np.testing.assert_array_equal(image[:, 30, 20:-20], clean[:, 30, 20:-20])
    assert (image[spikes] <= clean.max()).all()
    assert (flags[[*dropped, *shifts]] == qa.REPAIRED).all()
    assert (flags[(image != broken).any(axis=0)] == qa.REPAIRED).all()


@pytest.mark.parametrize(
    "name",
    [
        "*tiny/LE07*2013*",
        "*tiny/LE07*2022*",
        "*tiny/LT05*",
        "*carolina",
        "*colombia",
        "*lisbon",
        "*para",
        "*gulfcoast",
    ],
)
def test_gaps_borders_and_real_ground_are_no_faults(data, name):
    scene = thermotile.repair(thermotile.open_scene(next((data / "landsat").glob(name))))
    share = float((scene.qa & qa.REPAIRED != 0).mean())
    print(name, "share repaired", share)
    assert (scene.steps[-1]["dropped_count"], scene.steps[-1]["shifted_count"]) == (0, 0)
    assert share < 0.001


def test_scan_line_gaps_at_full_resolution_are_no_dropped_lines(images):
    """Synthetic wedges on real pixels: 32 lines apart, 14 wide at the edge, tilted by the orbit."""
    image = images["lisbon"].copy()
    rows, columns = np.indices(image.shape[1:])
    for tilt in (0.0, 0.15):
        gaps = (rows + tilt * columns) % 32 < 14 * np.abs(columns / image.shape[2] - 0.2)
        scene = thermotile.repair(make_scene(np.where(gaps, np.nan, image), tile=256))
        assert (scene.steps[-1]["dropped_count"], scene.steps[-1]["shifted_count"]) == (0, 0)
        np.testing.assert_array_equal(np.isnan(scene.image[0]), gaps)
