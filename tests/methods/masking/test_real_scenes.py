"""The mask step against Landsat's QA band and other real data."""

import numpy as np
import pandas as pd
import pytest

import thermotile
from benchmarks import masks
from thermotile import qa
from thermotile.methods.masking.kernels.fine_resolution import Bands, Thresholds, pixel_evidence

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("data")]


@pytest.mark.parametrize("name", ["l8-l1-pre-gulfcoast", "l8-l1-c1-carolina", "l8-l2sp-colombia"])
def test_the_tests_find_the_cloud_of_a_withheld_qa_band(name):
    cloud, *_, far = masks.counts(masks.load(name))
    assert cloud[0] >= 0.95 * cloud[1] and far[0] <= 0.08 * far[1]


def test_a_tropical_storm_cloud_is_not_snow_and_an_overcast_scene_has_a_caveat():
    result = thermotile.mask(masks.load("l8-l2sp-amazon-allcloud"), cloud_mask="tests")
    kelvin = thermotile.calibrate(result, "brightness_temperature").image.values[-1]
    assert (result.qa.values[kelvin < 245] & (qa.CLOUD | qa.FILL)).all()
    assert "little clear ground" in result.attrs["assumptions"][-1]


def test_no_cold_cloud_passes_for_ground_on_the_gulf_coast():
    gulf = masks.load("l8-l1-pre-gulfcoast")
    lst = thermotile.lst(thermotile.emissivity(gulf, "0.98")).lst.values
    assert np.nanmin(lst) >= 285 and np.isfinite(lst).mean() > 0.4


def test_a_bright_waterfront_is_not_cloud():
    assert not (masks.without_qa(masks.load("l8-l1-c2-lisbon")) & masks.MASKED).any()


def test_medium_confidence_is_cloud_and_sea_with_glint_is_water():
    scene = masks.load("l8-l1-c1-carolina")
    # The file's own count of pixels with medium confidence and no high one.
    medium = scene.qa.values & (qa.POSSIBLE_CLOUD | qa.CLOUD | qa.FILL) == qa.POSSIBLE_CLOUD
    found = thermotile.mask(scene).qa.values
    assert medium.sum() == 3_286 and (found[medium] & qa.CLOUD).all()
    sea = found[175:235, 150:200]
    assert (sea[sea & (masks.MASKED | qa.FILL) == 0] == qa.WATER).mean() > 0.95


def test_high_confidence_keeps_the_qa_band_as_it_is():
    scene = masks.load("l8-l2sp-colombia")
    own, strict = (thermotile.mask(scene, cloud_confidence=c).qa.values for c in ("high", "auto"))
    np.testing.assert_array_equal(own, scene.qa)
    assert (strict[own & qa.POSSIBLE_CLOUD > 0] & qa.CLOUD).all()


def test_shadows_are_found_and_no_seam_of_a_tile_shows():
    scene = masks.load("l5-l1-pre-flathead")
    whole, tiled = (thermotile.mask(scene.assign_attrs(tile=n)).compute() for n in (1024, 97))
    assert (whole.qa.values[masks.flathead_shadows(scene)] & qa.SHADOW > 0).mean() > 0.6
    np.testing.assert_array_equal(whole.qa, tiled.qa)
    np.testing.assert_array_equal(whole.cloud_distance, tiled.cloud_distance)


def test_as_many_gauged_lakes_are_water_as_by_fmasks_own_test(data):
    lakes = pd.read_csv(data / "truth/poland-lakes/matchups.csv")
    columns = [
        lakes[name].to_numpy(np.float32, copy=True)
        for name in ("B2", "B3", "B4", "B5", "B6", "B10")
    ]
    none = np.empty(0, np.float32)
    bands = Bands(*columns[:5], none, columns[5])
    found = pixel_evidence(bands, np.zeros(len(lakes), np.uint16), Thresholds(), none)
    ndvi = (lakes.B5 - lakes.B4) / (lakes.B5 + lakes.B4)
    by_fmask = ((ndvi < 0.01) & (lakes.B5 < 0.11)) | ((ndvi < 0.1) & (lakes.B5 < 0.05))
    assert (found & qa.WATER > 0).mean() >= by_fmask.mean() > 0.5
