"""The statistics of the atmosphere, against the real profiles that they were fitted to."""

import numpy as np
import pytest

from scripts.climatology import fit, place_of, profiles_of
from tests.support import atmospheres as truth
from thermotile.methods.thermal import tables
from thermotile.methods.thermal.kernels.climatology import Place

SHIPPED = tables.climatology()


@pytest.fixture(scope="module")
def cases(data):
    return truth.atmospheres(data)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_the_shipped_statistics_are_the_fit_to_the_real_profiles(data):
    fitted = fit(dict(np.load(data / "thermal/lowtran7-profiles.npz")))
    for name, own, expected in zip(SHIPPED._fields, SHIPPED, fitted, strict=True):
        np.testing.assert_allclose(np.hstack(own), np.hstack(expected), 1e-3, 1e-4, err_msg=name)


def test_each_estimate_beats_the_mean_and_has_the_error_that_it_states(cases):
    place, cm = place_of(cases), cases["column_cm"]
    for true, (estimate, error) in [
        (cm, SHIPPED.usual_vapour(place, cases.height)),
        (cm, SHIPPED.usual_vapour(place, cases.height, cases.air)),
        (cases.air, SHIPPED.usual_air(cm, cases.height)),
        (cases.air, SHIPPED.usual_air(cm, cases.height, place)),
    ]:
        assert rms(estimate - true) < 0.6 * true.std()
        assert rms((estimate - true) / error) == pytest.approx(1, abs=0.05)


def test_summer_is_in_july_in_the_north_and_in_january_in_the_south():
    days = np.arange(1, 366)
    wettest = [days[SHIPPED.usual_vapour(Place(at, days), 0)[0].argmax()] for at in (45, -45)]
    assert wettest == pytest.approx([200, 17], abs=1)


def test_drawn_profiles_vary_about_the_usual_one_as_real_profiles_do(cases):
    cm = np.repeat(cases["column_cm"][cases["column_cm"] > 0.5].astype(float), 10)
    drawn = SHIPPED.draw(cm, np.random.default_rng(0))
    np.testing.assert_allclose(drawn.column, cm, rtol=1e-3)
    height = truth.Atmospheres({"pressure_hpa": drawn.pressure}).height
    assert np.mean(height * (1 + cm)) == pytest.approx(600, rel=0.05)
    air, spread = SHIPPED.usual_air(cm, height)
    scores = (drawn.kelvin[:, 0] - air) / spread
    assert [scores.min(), scores.std(), scores.max()] == pytest.approx([-2.5, 1, 2.5], abs=0.04)
    for profile, heights in ((drawn, height), (profiles_of(cases), cases.height)):
        usual = SHIPPED.usual_profile(profile.column, profile.kelvin[:, 0], heights)
        warmer = profile.mean_by_water(profile.kelvin) - usual.mean_by_water(usual.kelvin)
        moister = np.log(profile.mean_by_water(profile.water) / usual.mean_by_water(usual.water))
        for departure, error in zip(
            (warmer, moister), SHIPPED.profile_errors(usual.column), strict=True
        ):
            assert rms(departure / error) == pytest.approx(
                1, abs=0.25 if profile is drawn else 0.05
            )


def test_a_sounding_that_ends_low_is_continued_by_the_usual_profile(cases):
    true = profiles_of(cases)
    high = true.pressure < 0.22 * true.pressure[:, :1]
    found = SHIPPED.completed(true.pressure, *np.where(high, np.nan, true[1:3]))
    np.testing.assert_array_equal(np.array(found[1:3])[:, ~high], np.array(true[1:3])[:, ~high])
    held = true.kelvin[:, ~high[0]][:, -1:]
    assert rms((found.kelvin - true.kelvin)[high]) < 0.7 * rms((held - true.kelvin)[high])
    assert rms(np.log(found.ozone / true.ozone)) < np.log(2)
