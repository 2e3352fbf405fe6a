import numpy as np
import pytest

from thermotile.options.declare import validated
from thermotile.options.units import UnitsOptions, from_kelvin, layer_conversion


def test_water_freezes_and_boils_at_the_known_temperatures():
    kelvin = np.array([273.15, 373.15])
    assert from_kelvin("celsius")(kelvin) == pytest.approx([0, 100])
    assert from_kelvin("fahrenheit")(kelvin) == pytest.approx([32, 212])
    assert from_kelvin("fahrenheit").inverse(212) == pytest.approx(373.15)
    assert from_kelvin("kelvin")(300.0) == 300.0


@pytest.mark.parametrize(
    ("layer", "unit", "symbol", "shown"),
    [
        ("lst", "K", "°F", -441.67),
        ("lst_uncertainty", "K", "°F", 18),
        ("amplitude", "K", "°F", 18),
        ("trend_error", "K year-1", "°F year-1", 18),
        ("emissivity", "1", "1", 10),
    ],
)
def test_differences_take_no_offset(layer, unit, symbol, shown):
    conversion = layer_conversion(layer, unit, "fahrenheit")
    assert (conversion.symbol, conversion(10)) == (symbol, pytest.approx(shown))


@pytest.mark.parametrize("typed", ["C", "°C", "degC", "Celsius"])
def test_a_unit_may_be_typed_as_its_symbol(typed):
    assert validated(UnitsOptions, {"units": typed}).units == "celsius"
