"""Each band's limits, constants and response, against the agencies' own files and tables."""

import json
import lzma
import re
from importlib.resources import files

import numpy as np
import pytest
from pvlib.spectrum import get_reference_spectra
from scipy import constants

from tests.support.atmospheres import measured_response
from thermotile.sensors import response
from thermotile.sensors.avhrr import thermal_channels
from thermotile.sensors.sensor_file import load_sensor, sensor_names
from thermotile.sensors.solar_spectrum import reference_daylight

# Band, role, limits in nm, and metres: USGS's band designations, the ASTER User Handbook, the NOAA
# KLM and POD user's guides, and ESA's AATSR Product Handbook.
TM = """B1 blue 450 520 30, B2 green 520 600 30, B3 red 630 690 30, B5 swir1 1550 1750 30"""
AVHRR = "1 red 580 680 1100, 3b mwir 3550 3930 1100"
SPLIT = "4 thermal 10300 11300 1100, 5 thermal2 11500 12500 1100"
LIMITS = {
    "tm": f"{TM}, B4 nir 760 900 30, B7 swir2 2080 2350 30, B6 thermal 10400 12500 120",
    "etm+": f"""{TM}, B4 nir 770 900 30, B7 swir2 2090 2350 30, B8 pan 520 900 15,
        B6_VCID_1 thermal 10400 12500 60, B6_VCID_2 tir 10400 12500 60""",
    "oli-tirs": """B1 coastal 435 451 30, B2 blue 452 512 30, B3 green 533 590 30,
        B4 red 636 673 30, B5 nir 851 879 30, B6 swir1 1566 1651 30, B7 swir2 2107 2294 30,
        B8 pan 503 676 15, B9 cirrus 1363 1384 30, B10 thermal 10600 11190 100,
        B11 thermal2 11500 12510 100""",
    "aster": """B01 green 520 600 15, B02 red 630 690 15, B3N nir 780 860 15,
        B04 swir1 1600 1700 30, B05 swir 2145 2185 30, B06 swir2 2185 2225 30,
        B07 swir 2235 2285 30, B08 swir 2295 2365 30, B09 swir 2360 2430 30, B10 tir 8125 8475 90,
        B11 tir 8475 8825 90, B12 tir 8925 9275 90, B13 thermal 10250 10950 90,
        B14 thermal2 10950 11650 90""",
    "avhrr-1": f"{AVHRR}, 2 nir 725 1100 1100, 4 thermal 10500 11500 1100",
    "avhrr-2": f"{AVHRR}, 2 nir 725 1100 1100, {SPLIT}",
    "avhrr-3": f"{AVHRR}, 2 nir 725 1000 1100, 3a swir1 1580 1640 1100, {SPLIT}",
    "aatsr": """0550 green 545 565 1000, 0670 red 649 669 1000, 0870 nir 855 875 1000,
        1600 swir1 1580 1640 1000, 0370 mwir 3550 3850 1000, 1100 thermal 10350 11350 1000,
        1200 thermal2 11500 12500 1000""",
}
# The nominal noise of each thermal band, in K.
NOISE = {
    "landsat-4": [0.2], "landsat-5": [0.2], "landsat-7": [0.28, 0.22], "landsat-8": [0.05, 0.05],
    "landsat-9": [0.05, 0.07], "aster": [0.3] * 5, "aatsr": [0.08, 0.05, 0.05],
    "avhrr-1": [0.12] * 2, "avhrr-2": [0.12] * 3, "avhrr-3": [0.12] * 3,
}  # fmt: skip
# Chander et al. 2009, and Thome et al. 2001 for ASTER.
ESUN = {
    "landsat-4": [1983, 1795, 1539, 1028, 219.8, 83.49],
    "landsat-5": [1983, 1796, 1536, 1031, 220.0, 83.44],
    "landsat-7": [1997, 1812, 1533, 1039, 230.8, 84.90, 1362],
    "aster": [1848, 1549, 1114, 225.4, 86.63, 81.85, 74.85, 66.49, 59.85],
}
# The radiance at which ASTER's bands saturate, by gain setting (ASTER User Handbook).
ASTER_MOST = {
    "B01": [170.8, 427, 569], "B02": [179.0, 358, 477], "B3N": [106.8, 218, 290],
    "B04": [27.5, 55.0, 73.3, 73.3], "B05": [8.8, 17.6, 23.4, 103.5],
    "B06": [7.9, 15.8, 21.0, 98.7], "B07": [7.55, 15.1, 20.1, 83.8],
    "B08": [5.27, 10.55, 14.06, 62.0], "B09": [4.02, 8.04, 10.72, 67.0],
}  # fmt: skip
PYGAC = json.loads((files("pygac") / "data/calibration.json").read_text())
MEASURED = [
    (name, band.name)
    for name in sensor_names()
    for band in load_sensor(name).bands.values()
    if band.response and not band.response.source.startswith("Not measured")
]


def bands(name):
    return load_sensor(name).bands.values()


def mtl(data, sensor):
    """The last value of each key in a real MTL file. In Level-2, that is Level-1's."""
    file = min((data / "landsat/mtl-only").glob(f"L?0{sensor[-1]}_L2SP_*.xml"))
    return {key: float(x) for key, x in re.findall(r"<(\w+)>([\d.]+)<", file.read_text())}


@pytest.mark.parametrize("name", sensor_names())
def test_the_bands_are_those_of_the_handbook(name):
    expected = {
        band: (role, *map(float, numbers))
        for band, role, *numbers in map(str.split, LIMITS[load_sensor(name).instrument].split(","))
    }
    for band in bands(name):
        edges = (round(1000 * (band.wavelength + side * band.fwhm), 6) for side in (-0.5, 0.5))
        assert (band.role, *edges, band.resolution) == expected.pop(band.name)
    assert not expected


@pytest.mark.parametrize("name", NOISE)
def test_the_noise_is_the_nominal_one(name):
    assert [band.noise for band in bands(name) if band.wavelength > 3] == NOISE[name]


@pytest.mark.parametrize("name", [f"landsat-{number}" for number in "45789"])
def test_k1_and_k2_are_those_of_a_real_mtl_file(data, name):
    stated = mtl(data, name)
    for band in (band for band in bands(name) if band.wavelength > 3):
        assert [band.k1, band.k2] == [stated[f"K{n}_CONSTANT_BAND_{band.name[1:]}"] for n in "12"]


def test_asters_k1_and_k2_are_plancks_at_the_effective_wavelengths():
    """The wavelengths are those of Jimenez-Munoz & Sobrino 2010."""
    um = np.array([8.287, 8.635, 9.079, 10.659, 11.289])
    c1, c2 = 2e24 * constants.h * constants.c**2, 1e6 * constants.h * constants.c / constants.k
    np.testing.assert_allclose([response.C1, response.C2], [c1, c2], rtol=1e-8)
    found = [(band.k1, band.k2) for band in bands("aster") if band.k1]
    np.testing.assert_allclose(found, np.transpose([c1 / um**5, c2 / um]), rtol=3e-4)


@pytest.mark.parametrize("name", ["landsat-8", "landsat-9"])
def test_olis_irradiance_is_that_which_a_real_mtl_file_implies(data, name):
    stated = mtl(data, name)
    for band in (band for band in bands(name) if band.wavelength < 3):
        radiance, reflectance = (
            stated[f"{quantity}_MAXIMUM_BAND_{band.name[1:]}"]
            for quantity in ("RADIANCE", "REFLECTANCE")
        )
        expected = np.pi * stated["EARTH_SUN_DISTANCE"] ** 2 * radiance / reflectance
        assert band.esun == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ESUN)
def test_irradiance_is_the_published_one_and_near_the_standard_spectrum(name):
    """The published values rest on other solar spectra, which differ most beyond 2 um."""
    reflective = [band for band in bands(name) if band.wavelength < 3]
    assert [band.esun for band in reflective] == ESUN[name]
    nm, sun, _ = reference_daylight()
    for band in reflective:
        mean = 1000 * sun[np.abs(nm / 1000 - band.wavelength) <= band.fwhm / 2].mean()
        assert band.esun == pytest.approx(mean, rel=0.04 if band.wavelength < 1 else 0.1)


def test_the_solar_spectrum_is_astm_g173():
    nm, sun, transmittance = reference_daylight()
    standard = get_reference_spectra(nm)
    np.testing.assert_allclose(
        [sun, sun * transmittance], standard[["extraterrestrial", "direct"]].T
    )


def test_asters_gains_are_those_of_a_real_granule_and_of_the_handbook(data):
    text = lzma.decompress(next(data.glob("aster/l1t-hdf-zeroed/*/*.xz")).read_bytes())
    stated = dict(re.findall(rb"(?s) INCL(\w+)\s+NUM_VAL.*?VALUE += ([\d.]+)", text))
    for band in bands("aster"):
        own = band.gains["HGH" if band.name in ("B01", "B02") else "NOR"]
        assert own == pytest.approx(float(stated[band.name[1:].lstrip("0").encode()]), rel=1e-6)
        if most := ASTER_MOST.get(band.name):
            # The counts run from 1 to 254.
            expected = dict(zip(("HGH", "NOR", "LO1", "LO2"), np.divide(most, 253), strict=False))
            assert band.gains == pytest.approx(expected, rel=0.004)


@pytest.mark.parametrize("name", [n for n in sensor_names() if n.replace("-", "") in PYGAC])
def test_avhrrs_calibration_is_pygacs(name):
    theirs, channels = PYGAC[name.replace("-", "")], thermal_channels(name)
    assert set(channels) == {band.name for band in bands(name) if band.wavelength > 3}
    rows = [[theirs[f"thermometer_{n}"][f"d{power}"] for power in range(5)] for n in "1234"]
    for number, channel in channels.items():
        own = theirs[f"channel_{number}"]
        wavenumber, a, b = channel.planck
        assert wavenumber == own["centroid_wavenumber"]
        assert a == pytest.approx(own["to_eff_blackbody_intercept"], rel=1e-4)
        assert b == pytest.approx(own["to_eff_blackbody_slope"], abs=1e-6)
        assert [channel.space, *channel.curvature] == [
            own[key] for key in ("space_radiance", "b0", "b1", "b2")
        ]
        assert channel.thermometer == pytest.approx(np.trim_zeros(np.mean(rows, 0), "b"), rel=1e-5)


@pytest.mark.parametrize(("sensor", "name"), MEASURED)
def test_a_response_follows_the_agencys_measurement(data, sensor, name):
    """Each value is the measurement's mean over half a step, relative to the greatest."""
    um, measured = measured_response(data, sensor, name)
    shipped = load_sensor(sensor).bands[name].response
    steps = np.diff(shipped.wavelength)
    np.testing.assert_allclose(steps, steps[0])
    near = np.add.outer(shipped.wavelength, np.linspace(-1, 1, 41) * steps[0] / 4)
    values = np.interp(near, um, measured, np.nan, np.nan)
    means = np.ma.masked_invalid(np.where(values < 0.005, 0, values)).mean(axis=1).filled(0)
    np.testing.assert_allclose(shipped.values, means / means.max(), rtol=0.01, atol=0.0015)


@pytest.mark.parametrize("sensor", ["noaa-15", "metop-c"])
@pytest.mark.parametrize("name", "45")
def test_an_unmeasured_response_is_1_um_wide_at_pygacs_centroid(sensor, name):
    centre = 1e4 / PYGAC[sensor.replace("-", "")][f"channel_{name}"]["centroid_wavenumber"]
    shipped = load_sensor(sensor).bands[name].response
    assert shipped.values == (0, 1, 1, 0)
    assert shipped.wavelength == pytest.approx(centre + np.array([-0.6, -0.4, 0.4, 0.6]), abs=1e-3)


@pytest.mark.parametrize(("sensor", "name"), [("landsat-5", "B6"), ("aster", "B10")])
def test_integrated_constants_give_plancks_law_over_the_response(data, sensor, name):
    um, measured = measured_response(data, sensor, name)
    kelvin, weights = np.linspace(240, 340, 6), np.where(measured < 0.005, 0, measured)
    black = response.C1 / um**5 / np.expm1(response.C2 / um / kelvin[:, None])
    radiance = np.trapezoid(black * weights, um) / np.trapezoid(weights, um)
    k1, k2 = response.integrated_constants(tuple(um), tuple(measured))
    np.testing.assert_allclose(k2 / np.log1p(k1 / radiance), kelvin, atol=0.04)
