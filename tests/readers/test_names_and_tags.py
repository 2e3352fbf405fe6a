"""Whatever a file is called, and whatever its tags or the options say, nothing breaks."""

import contextlib
import math
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.typed_files import EDITS, damaged, fuzzed
from thermotile import UsageError
from thermotile.analysis.composite.options import CompositeOptions
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.validation.options import Scaling, ValidateOptions
from thermotile.analysis.viewer.options import ViewOptions
from thermotile.analysis.zonal.options import ZonalOptions
from thermotile.methods.thermal.options import ThermalOptions
from thermotile.options.declare import declared, validated
from thermotile.readers import aster, landsat, temperature
from thermotile.readers.band_names import role_named, sensor_band
from thermotile.readers.folder import Folder
from thermotile.readers.landsat.keys import band_key, key_in_label
from thermotile.readers.options import ReadOptions
from thermotile.readers.stack.tags import stated_attrs, stated_channel
from thermotile.readers.times import time_in_name
from thermotile.runner.options import RunOptions
from thermotile.sensors.sensor_file import load_sensor

SCENE = "LC08_L2SP_204033_20210525_20210529_02_T1"
NAMES = [
    f"{SCENE}_ST_B10.TIF", f"{SCENE}_SR_B4.TIF", f"{SCENE}_MTL.txt", "clip_B6_VCID_1 (1).tif",
    "LT52240631988227CUB02_B6.TIF", "L08.002_ST_B10_doy2021145_aid0001.tif",
    "ECOv002_L2T_LSTE_16412_004_29SMC_20210525T111400_0712_01_LST.tif",
    "ECO2LSTE.001_SDS_QC_doy2021145111400_aid0001.tif", "MOD11A1.A2021145.h17v05.061.2021.hdf",
    "MYD11A2.061_LST_Day_1km_doy2021145_aid0001.tif", "AST_L1T_00307102006091730_TIR.tif",
    "AST_08_00307102006091730_20250101000000.SurfaceKineticTemperature.KineticTemperature.tif",
]  # fmt: skip


@fuzzed(200)
@given(st.lists(st.tuples(st.sampled_from(NAMES), EDITS | st.just([])), min_size=1, max_size=4))
def test_any_names_are_claimed_or_left(names):
    names = {
        damaged(name, edits).replace("/", "").replace("\0", "") or "a" for name, edits in names
    }
    folder = Folder("/scenes", ReadOptions(), dict.fromkeys(sorted(names), "1:1"))
    sources = [source for reader in (temperature, landsat, aster) for source in reader.find(folder)]
    assert {*folder.files, *folder.owners} == names
    assert all(source.name and source.url.removeprefix("/scenes/") in names for source in sources)


@fuzzed(100)
@given(
    st.datetimes(datetime(1982, 1, 1), datetime(2099, 1, 1)),
    st.sampled_from(["%Y-%m-%dT%H%M%S", "%Y%m%dT%H%M%S", "doy%Y%j%H%M%S", "%Y_%m_%dT%H-%M-%S"]),
    st.sampled_from(["{}.tif", "LST_{}_aid0001.tif", "tile 12 {} v2.nc"]),
)
def test_a_time_in_a_name_is_read_back(time, form, name):
    found = time_in_name(name.format(time.strftime(form)))
    assert datetime.fromisoformat(found.removesuffix("Z")) == time.replace(microsecond=0)


def test_no_day_is_carried_into_the_next_year():
    assert (time_in_name("A2020366"), time_in_name("A2021366")) == ("2020-12-31", None)


@fuzzed(100)
@given(
    st.integers(1, 11),
    st.sampled_from(["B{}", "b{:02}", "Band {}", "band_{}"]),
    st.sampled_from(["{}", f"{SCENE}_{{}}", "clip {} utm", "site12-{}.masked"]),
)
def test_a_bands_number_is_found_among_other_words(number, form, around):
    label = around.format(form.format(number))
    assert band_key(f"{label}.tif") == key_in_label(label) == f"B{number}"
    assert sensor_band(load_sensor("landsat-8"), label).name == f"B{number}"


TAGS = {
    "WAVELENGTH": "10900", "WAVELENGTH_UNITS": "nm", "FWHM": "590", "UNITS": "mW/cm2/sr/um",
    "LONG_NAME": "reflectance x 10000", "BBL": "1", "DATETIME": "0001-01-01T03:00+02:00",
    "SUN_ELEVATION": "45", "SUN_AZIMUTH": "-120", "PLATFORM": "Landsat 8", "LABEL": "Red 650 nm",
}  # fmt: skip


@fuzzed(200)
@given(st.dictionaries(st.sampled_from(list(TAGS)), EDITS, max_size=3))
def test_damaged_tags_give_possible_values_or_none(edits):
    tags = {key: damaged(text, edits.get(key, [])) for key, text in TAGS.items()}
    channel, attrs = stated_channel(tags["LABEL"], tags, 1.0, 0.0, ()), stated_attrs(tags)
    assert not (channel.band.wavelength < 0.2 or channel.band.wavelength > 20)
    assert not (channel.band.fwhm <= 0 or channel.band.fwhm > 20)
    assert channel.band.role == role_named(tags["LABEL"]) and 0 < channel.gain < math.inf
    assert abs(attrs.get("sun_elevation", 0)) <= 90 and 0 <= attrs.get("sun_azimuth", 0) <= 360


@pytest.mark.parametrize(
    ("tags", "stored", "expected"),
    [
        ({"UNITS": "℃"}, 20, 293.15),
        ({"UNITS": "ºF"}, 68, 293.15),
        ({"UNITS": "degrees_Celsius"}, 20, 293.15),
        ({"UNITS": "µW cm-2 sr-1 nm-1"}, 0.9, 9),
        ({"UNITS": "mW/(m^2*sr*um)"}, 9000, 9),
    ],
)
@pytest.mark.parametrize(("centre", "unit"), [(10, "um"), (1e4, "nm"), (1e-5, "m"), (1e3, "cm-1")])
def test_stated_units_are_converted(tags, stored, expected, centre, unit):
    channel = stated_channel("", tags | {"WAVELENGTH": centre, "WAVELENGTH_UNITS": unit}, 1, 0, ())
    assert channel.gain * stored + channel.offset == pytest.approx(expected)
    assert channel.band.wavelength == pytest.approx(10)


ABSURD = [
    "nan",
    "inf",
    "-1e999",
    "9" * 5000,
    "1e308,-1e308",
    "nan,1",
    "",
    ",",
    "\0",
    "p1e9",
    10**400,
]
GROUPS = (
    MapOptions, ViewOptions, CompositeOptions, ZonalOptions, ValidateOptions, Scaling, RunOptions,
    ThermalOptions, ReadOptions,
)  # fmt: skip


@pytest.mark.parametrize("group", GROUPS)
def test_an_absurd_option_is_refused_or_is_no_absurd_number(group):
    for name in {known.name for known in declared(group)} - {"nodata"}:
        for value in ABSURD:
            with contextlib.suppress(UsageError):
                found = getattr(validated(group, {name: value}), name)
                numbers = [
                    x
                    for x in (found if isinstance(found, tuple) else [found])
                    if isinstance(x, float)
                ]
                assert all(map(math.isfinite, numbers)), (name, value)
