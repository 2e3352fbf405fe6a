"""Tables of profiles, as people type them and as archives of soundings give them."""

import re
from datetime import datetime

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.support.typed_files import TABLE_FORMS, fuzzed, saved
from thermotile import InputError
from thermotile.readers.weather.soundings import read_ascents

HPA, KELVIN = np.array([1000, 850, 700, 500]), np.array([293.15, 283.15, 273.15, 253.15])
# Half the saturation pressures of water in the Smithsonian tables, at 20, 10, 0 and -20 C.
WATER = np.array([23.373, 12.272, 6.108, 1.254]) / 2 / HPA
DEWPOINT = np.array([9.27, 0.06, -9.19, -27.78])
METRES = np.array([110, 1485, 3070, 5665])
RATIO = 0.622 * WATER / (1 - WATER)


def table(path, header, *columns, separator=","):
    rows = [separator.join(f"{value}" for value in row) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([header, *rows]))
    return str(path)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("pressure,temperature,specific_humidity", (HPA, KELVIN, RATIO / (1 + RATIO))),
        ("pressure,temperature,mixing_ratio", (HPA[::-1], KELVIN[::-1], 1000 * RATIO[::-1])),
        ("pressure,temperature,relative_humidity", (HPA, KELVIN, [50] * 4)),
        ("pressure,temperature,relative_humidity", (HPA, KELVIN, [0.5] * 4)),
        ("pressure,temperature,dewpoint", (HPA, KELVIN, DEWPOINT + 273.15)),
        ("Pressure (Pa),Temperature (°C),Dew point", (100 * HPA, KELVIN - 273.15, DEWPOINT)),
        ("PRES_hPa,TEMP_C,q (g/kg)", (HPA, KELVIN - 273.15, 1000 * RATIO / (1 + RATIO))),
    ],
)
def test_each_measure_of_humidity_and_each_unit_is_read(tmp_path, header, columns):
    (ascent,) = read_ascents(table(tmp_path / "p.csv", header, *columns))
    np.testing.assert_allclose([ascent.pressure, ascent.kelvin], [HPA, KELVIN])
    np.testing.assert_allclose(ascent.water, WATER, rtol=0.01)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("pressure,temperature,rh", (HPA, KELVIN - 273, [50] * 4), r"`temperature \(C\)`"),
        ("pressure,temperature,rh", (100 * HPA, KELVIN, [50] * 4), r"`pressure \(Pa\)`"),
        ("pressure,temperature,q", (HPA, KELVIN, 1000 * RATIO), r"\(g/kg\)`"),
        ("pressure,temperature,mixing_ratio", (HPA, KELVIN, RATIO), r"\(kg/kg\)`"),
        ("pressure,temperature,wind", (HPA, KELVIN, RATIO), "no humidity"),
        ("pressure,temperature,rh", ([1000, 950, 900, 850], KELVIN, [50] * 4), "up to 500 hPa"),
        ("pressure,temperature,rh", ([*HPA, *HPA], [*KELVIN, *KELVIN + 9], [50] * 8), "several"),
        ("pressure,temperature,rh", (HPA / 10, KELVIN, [50] * 4), r"`pressure \(kPa\)`"),
        ("pressure,temperature,r", (HPA, KELVIN, 1000 * RATIO), "or mixing_ratio"),
        ("pressure,td (C),t (C)", (HPA, KELVIN - 273.15, DEWPOINT), "order of the headings"),
        ("p,t,rh,height", (HPA[1:], KELVIN[1:], [50] * 3, [0] * 3), "add the levels"),
        ("p,t,rh,height", (HPA - 150, KELVIN, [50] * 4, METRES - 110), "above sea level"),
        ("p,t,rh,local time", (HPA, KELVIN, [50] * 4, ["2020-06-01 14:00"] * 4), "in the heading"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_remedy(tmp_path, header, columns, message):
    with pytest.raises(InputError, match=message):
        read_ascents(table(tmp_path / "p.csv", header, *columns))


def test_drifting_sondes_with_gaps_are_two_ascents(tmp_path):
    times = [f"2020-06-01 {hour}:0{minute}" for hour in (11, 23) for minute in range(4)]
    header = "time,latitude,longitude,pressure,temperature,relative_humidity,height"
    columns = times, np.arange(8) / 50, [3] * 8, [*HPA] * 2, [*KELVIN] * 2, [50] * 8, [-9999] * 8
    first, second = read_ascents(table(tmp_path / "p.csv", header, *columns))
    assert (first.time.hour, second.time.hour, second.place) == (11, 23, (0.08, 3))
    assert np.isnan(first.height).all()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "2020-06-01T12:00Z"),
        ("date,time (UTC+2)", "01.06.2020,14:00"),
        ("date,hour", "2020-06-01,12"),
        ("year,month,day,hour", "2020,6,1,12"),
        ("Time (s),launch_time", "30,2020-06-01 12:00"),
        ("date", "2020-06-01"),
    ],
)
def test_a_profiles_time_may_be_in_any_columns(tmp_path, header, cells):
    columns = HPA, KELVIN, [50] * 4, [cells] * 4
    (ascent,) = read_ascents(table(tmp_path / "p.csv", f"p,t,rh,{header}", *columns))
    assert ascent.time == datetime(2020, 6, 1, 12)


def test_a_time_and_place_need_stand_only_in_each_profiles_first_row(tmp_path):
    cells = [cell for hour in (11, 23) for cell in (f"2020-06-01 {hour}:00,{hour},3", *[",,"] * 3)]
    columns = cells, [*HPA] * 2, [*KELVIN] * 2, [50] * 8
    ascents = read_ascents(table(tmp_path / "p.csv", "time,lat,lon,p,t,rh", *columns))
    assert [(a.time.hour, a.place, len(a.pressure)) for a in ascents] == [
        (11, (11, 3), 4),
        (23, (23, 3), 4),
    ]


def test_the_text_list_of_a_sounding_has_rules_and_a_row_of_units(tmp_path):
    rule, rows = "-" * 35, zip(HPA, METRES, KELVIN - 273.15, DEWPOINT, strict=True)
    lines = [
        rule,
        "   PRES   HGHT   TEMP   DWPT   SKNT",
        "    hPa     m      C      C   knot",
        rule,
    ]
    lines += [" 1050.0   -300", *("{:7.1f}{:7}{:7.1f}{:7.2f}     10".format(*row) for row in rows)]
    (ascent,) = read_ascents(saved(tmp_path, "\n".join(lines), "sounding.txt"))
    np.testing.assert_allclose(ascent[-3:], [KELVIN, WATER, METRES], rtol=0.01)


CELSIUS = KELVIN - 273.15
UNITS = {
    "pressure": {"hPa": HPA, "mb": HPA, "Pa": 100 * HPA, "kPa": HPA / 10},
    "temperature": {"K": KELVIN, "°C": CELSIUS, "degC": CELSIUS, "°F": 1.8 * CELSIUS + 32},
    "height": {"m": METRES, "km": METRES / 1000, "ft": METRES / 0.3048},
    "specific_humidity": {"kg/kg": RATIO / (1 + RATIO), "g kg-1": 1000 * RATIO / (1 + RATIO)},
    "mixing_ratio": {"g/kg": 1000 * RATIO, "kg/kg": RATIO},
    "relative_humidity": {"%": np.full(4, 50), "fraction": np.full(4, 0.5)},
    "dewpoint": {"K": DEWPOINT + 273.15, "C": DEWPOINT},
}
FORMS = st.sampled_from(list(TABLE_FORMS))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("profiles")


@fuzzed(150)
@given(st.data())
def test_a_profile_in_any_units_order_and_form_is_right_or_refused(folder, data):
    """It is refused only if a unit is not stated. A bare dewpoint has the temperature's unit."""
    names = [*list(UNITS)[:3], data.draw(st.sampled_from(list(UNITS)[3:]))]
    gap = data.draw(st.sampled_from(["", "NaN", "-99", "-99.9", "-999", "-9999", "999.9", "99999"]))
    levels = data.draw(st.permutations([0, 1, 2, 3, 4, 1]))
    columns, all_stated = [], True
    for name in data.draw(st.permutations(names)):
        unit = data.draw(st.sampled_from(list(UNITS[name])))
        heading = data.draw(st.sampled_from(["{} ({})", "{}_{}", "{} [{}]", "{}.{}", "{}"]))
        values = [f"{value:.6f}" for value in UNITS[name][unit]]
        values.append(f"{0.6 * UNITS[name][unit][0]:.6f}" if name == "pressure" else gap)
        columns.append([heading.format(name, unit), *(values[level] for level in levels)])
        all_stated &= heading != "{}"
    text = "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))
    assume(not ("°F" in text and re.search("dewpoint[,\n]", text)))
    try:
        (ascent,) = read_ascents(saved(folder, TABLE_FORMS[data.draw(FORMS)](text)))
    except InputError as error:
        assert not all_stated and "state the unit in the heading" in str(error)
    else:
        np.testing.assert_allclose([ascent.pressure, ascent.kelvin], [HPA, KELVIN], atol=1e-3)
        np.testing.assert_allclose([ascent.water, ascent.height], [WATER, METRES], rtol=0.01)
