"""Tables of profiles, as people type them and as archives of soundings give them."""

import contextlib

import numpy as np
import pytest

from thermotile import InputError
from thermotile.readers.weather.soundings import read_ascents

HPA, KELVIN = np.array([1000, 850, 700, 500]), np.array([293.15, 283.15, 273.15, 253.15])
# Half the saturation pressures of water in the Smithsonian tables, at 20, 10, 0 and -20 C.
WATER = np.array([23.373, 12.272, 6.108, 1.254]) / 2 / HPA
DEWPOINT = np.array([9.27, 0.06, -9.19, -27.78])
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


def test_a_damaged_sounding_gives_profiles_or_an_input_error(data, tmp_path):
    random = np.random.default_rng(0)
    content = np.fromfile(data / "weather/wyoming-OUN-19990504.csv", np.uint8)
    for number in range(30):
        changed = content[: random.integers(200, len(content) * 2)].copy()
        changed[random.integers(len(changed), size=2)] = random.choice(list(b"0,.- \n9e"), 2)
        changed.tofile(file := tmp_path / f"{number}.csv")
        with contextlib.suppress(InputError):
            for ascent in read_ascents(str(file)):
                assert (np.diff(ascent.pressure) < 0).all() and (ascent.kelvin > 100).all()
