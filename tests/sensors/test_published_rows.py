"""Each published row of coefficients, digit for digit.

Whether a row gives true temperatures is tested in tests/methods/lst/test_coefficients.py. But a
small coefficient can be wrong, even in its sign, within the scatter of such a simulation.
"""

from pathlib import Path

import numpy as np
import pytest

from thermotile.sensors.sensor_file import load_sensor, sensor_names

OF_SENSORS = ("split_window", "published_split_window", "water_vapour", "mcsst")
OF_BANDS = ("single_channel", "mono_window", "ndvi", "from_aster")
LINES = Path(__file__).with_name("published_rows.txt").read_text().replace("\n ", " ").splitlines()
PUBLISHED = {
    tuple(words[:3]): [float(word) for word in words[3:]]
    for words in map(str.split, LINES)
    if words and words[0] != "#"
}


def numbers_of(table):
    fields = [value for _, value in table if value is not None and not isinstance(value, str)]
    return np.concatenate([np.ravel(value) for value in fields]).tolist()


def shipped(name):
    sensor = load_sensor(name)
    places = [("-", sensor, table) for table in OF_SENSORS]
    places += [(band.name, band, table) for band in sensor.bands.values() for table in OF_BANDS]
    tables = {(band, table): getattr(holder, table) for band, holder, table in places}
    return {
        place: numbers_of(table)
        for place, table in tables.items()
        if table and not table.source.startswith("Fitted")
    }


@pytest.mark.parametrize("name", sensor_names())
def test_a_sensor_has_its_published_rows_and_no_others(name):
    holders = name, load_sensor(name).instrument
    assert shipped(name) == {key[1:]: row for key, row in PUBLISHED.items() if key[0] in holders}
