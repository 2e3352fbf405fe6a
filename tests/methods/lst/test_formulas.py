"""The limits of the published formulas, and the errors that they are given."""

import numpy as np
import pytest

import thermotile
from tests.support.atmospheres import thermal_scene
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM
from thermotile import qa

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def scene_of(sensor="landsat-8", bands=("B10", "B11"), **attrs):
    radiances = dict(zip(bands, ([[9.6] * 3], [[8.7] * 3]), strict=False))
    return thermal_scene(sensor, radiances, [[[0.97]], [[0.98]]][: len(bands)], **attrs)


def error_of(found, source):
    return np.abs(found.lst_errors.sel(error_source=source).values[0])


@pytest.mark.parametrize(
    ("method", "cm"), [("split-window", 6), ("mono-window", 6), ("single-channel", 3)]
)
def test_air_that_is_too_humid_for_a_formula_is_flagged_and_told(method, cm):
    for more, flag in ((0, 0), (0.01, qa.OUT_OF_RANGE)):
        found = thermotile.lst(scene_of(), method, water_vapour=cm + more)
        assert (found.qa.values == flag).all()
        assert any("out_of_range" in note for note in found.attrs.get("assumptions", [])) == bool(
            flag
        )


@pytest.mark.parametrize(("view", "secant"), [(0, 1), (45, 2**0.5), (-45.1, 1.4167), (80, 2.9238)])
def test_a_row_that_cannot_be_simulated_has_1_k_which_grows_with_the_view_up_to_70_degrees(
    view, secant
):
    scene = scene_of("avhrr-3", "45", **({"view_zenith": view} if view else {}))
    found = thermotile.lst(scene, "split-window", water_vapour=2, coefficients="noaa-18")
    assert error_of(found, "method") == pytest.approx(np.hypot(1, 2 * (secant - 1)), rel=1e-3)
    assert (found.qa.values == qa.OUT_OF_RANGE * (abs(view) > 45)).all()


def test_a_gap_in_the_water_vapour_has_the_typical_value_and_twice_the_error(tmp_path):
    file = write_tiff(tmp_path / "w.tif", np.array([[[2.0, np.nan, 2.0]]]), UTM, "EPSG:32635")
    found = thermotile.lst(scene_of(), "split-window", water_vapour=file).compute()
    # Landsat 8's c4 and c6, and the default error of 0.1 cm and 10%.
    expected = abs(-2.238 * 0.025 + 16.4 * -0.01) * (0.1 + 0.1 * 2)
    assert error_of(found, "water_vapour") == pytest.approx(expected * np.r_[1, 2, 1], rel=1e-3)
    assert np.ptp(found.lst.values) == 0 and found.qa.values.tolist() == [[0, qa.FALLBACK, 0]]


@pytest.mark.parametrize(
    ("sensor", "band", "method", "message"),
    [
        ("noaa-10", "4", "split-window", "noaa-10 has only channel 4: it has no channel 5"),
        ("landsat-8", "B10", "split-window", "the scene has no band B11"),
        ("aster", "B13", "mono-window", "single-channel or rte"),
    ],
)
def test_a_formula_that_cannot_be_used_says_what_is_missing(sensor, band, method, message):
    with pytest.raises(thermotile.InputError, match=message):
        thermotile.lst(scene_of(sensor, [band]), method, water_vapour=2)
