"""A Landsat product's MTL, of any collection and in any of its three forms."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.files.odl import MAX_CHARACTERS, parse_metadata, to_number
from thermotile.files.text import read_text
from thermotile.readers.options import iso_time
from thermotile.sensors.sensor_file import Sensor, load_sensor

_OLD_NAMES = {
    "ACQUISITION_DATE": "DATE_ACQUIRED",
    "SCENE_CENTER_SCAN_TIME": "SCENE_CENTER_TIME",
    "PRODUCT_TYPE": "PROCESSING_LEVEL",
    "DATA_TYPE": "PROCESSING_LEVEL",
    "STARTING_ROW": "WRS_ROW",
    "ZONE_NUMBER": "UTM_ZONE",
    "PRODUCT_UL_CORNER_MAPX": "CORNER_UL_PROJECTION_X_PRODUCT",
    "PRODUCT_UL_CORNER_MAPY": "CORNER_UL_PROJECTION_Y_PRODUCT",
    "PRODUCT_LINES_REF": "REFLECTIVE_LINES",
    "PRODUCT_LINES_THM": "THERMAL_LINES",
    "PRODUCT_SAMPLES_REF": "REFLECTIVE_SAMPLES",
    "PRODUCT_SAMPLES_THM": "THERMAL_SAMPLES",
    "GRID_CELL_SIZE_REF": "GRID_CELL_SIZE_REFLECTIVE",
    "GRID_CELL_SIZE_THM": "GRID_CELL_SIZE_THERMAL",
    "LMAX": "RADIANCE_MAXIMUM",
    "LMIN": "RADIANCE_MINIMUM",
    "QCALMAX": "QUANTIZE_CAL_MAX",
    "QCALMIN": "QUANTIZE_CAL_MIN",
}


@dataclass(frozen=True)
class Mtl:
    """Values by their Collection 2 names."""

    origin: str
    values: dict[str, list[str]]
    """Each key's distinct values: more than one is an error if the key is ever asked for."""
    level1: dict[str, list[str]] = field(default_factory=dict)
    """In a Level-2 MTL, the record of its Level-1 source, which uses the same keys."""
    is_stand_in: bool = False
    """There is no MTL file, and the values come from names and options."""
    notes: tuple[str, ...] = ()
    """What a stand-in had to assume."""

    def source(self) -> "Mtl":
        """Give the MTL of the Level-1 product that this one was made from, or is."""
        return Mtl(self.origin, self.values | self.level1)

    def text(self, key: str) -> str:
        """Give a key's value, or an empty string if the MTL lacks it."""
        first, *others = self.values.get(key, [""])
        if others:
            raise InputError(f"{self.origin} gives {key} as both {first:.40} and {others[0]:.40}")
        return "" if first == "NULL" else first

    def number(self, key: str) -> float | None:
        return to_number(text, key, self.origin) if (text := self.text(key)) else None

    def required(self, key: str, low: float = -1e9, high: float = 1e9) -> float:
        value = self.number(key)
        if value is None:
            raise InputError(f"{self.origin} lacks {key}; get the product's own MTL again")
        if not low <= value <= high:
            raise InputError(f"{self.origin}: {key} = {value:g} is not from {low:g} to {high:g}")
        return value

    @property
    def is_level2(self) -> bool:
        return self.text("PROCESSING_LEVEL").upper().startswith("L2")

    @property
    def states_level(self) -> bool:
        """The level is that of the MTL or of a product's id, not a guess from the bands' names."""
        return not self.is_stand_in or len(self.text("PROCESSING_LEVEL")) > 2

    @property
    def collection(self) -> int | None:
        """The collection's number: 0 before the collections, and None if it is not known."""
        number = self.number("COLLECTION_NUMBER")
        return None if number is None and self.is_stand_in else int(number or 0)

    @property
    def satellite(self) -> int:
        spacecraft, sensor = self.text("SPACECRAFT_ID"), self.text("SENSOR_ID")
        match = re.fullmatch(r"landsat[ _-]?0?([1-9])", spacecraft, re.I)
        if not match:
            raise InputError(
                f"{self.origin} is not a Landsat MTL: SPACECRAFT_ID is {spacecraft!r:.40}"
            )
        if "MSS" in sensor.upper() or match[1] in "1236":
            raise InputError(
                f"{self.origin} is of Landsat {match[1]}'s MSS, which has no thermal or SWIR band "
                "and is not read; use a TM, ETM+ or OLI/TIRS product"
            )
        return int(match[1])

    @property
    def sensor(self) -> Sensor:
        return load_sensor(f"landsat-{self.satellite}")

    @property
    def time(self) -> str:
        day, clock = self.text("DATE_ACQUIRED"), self.text("SCENE_CENTER_TIME")
        try:
            return iso_time(datetime.fromisoformat(f"{day}T{clock}"))
        except (ValueError, OverflowError):
            raise InputError(
                f"{self.origin}: DATE_ACQUIRED = {day!r:.30} and SCENE_CENTER_TIME = {clock!r:.30} "
                "are not a valid time; get the product's own MTL again"
            ) from None

    def line(self, quantity: str, band: str) -> tuple[float, float] | None:
        """Give the gain and offset from a band's counts to RADIANCE or REFLECTANCE.

        Old files round the gain to three decimals, which is 0.7% or 0.4 K in TM's band 6. The
        band's range then gives it in full.
        """
        key = f"{quantity}_MULT_BAND_{band}"
        gain, by_range = self.number(key), self._line_by_range(quantity, band)
        if gain is None:
            return by_range
        if gain <= 0:
            raise InputError(f"{self.origin}: {key} is {gain:g}, so the band's gain is unknown")
        offset = self.required(f"{quantity}_ADD_BAND_{band}")
        if by_range:
            stated = Decimal(self.text(key))
            last_digit = 10.0 ** int(stated.as_tuple().exponent)
            if abs(by_range[0] - gain) <= last_digit and re.fullmatch(r"\d+\.\d{3}", str(stated)):
                gain = by_range[0]
        return gain, offset

    def disagreement(self, quantity: str, band: str) -> str | None:
        """Give a caveat if the stated gain and offset do not match the stated range."""
        line, by_range = self.line(quantity, band), self._line_by_range(quantity, band)
        if not line or not by_range:
            return None
        top = self.required(f"QUANTIZE_CAL_MAX_BAND_{band}")
        gaps = (abs((line[0] - by_range[0]) * n + line[1] - by_range[1]) for n in (0, top))
        if max(gaps) < 0.002 * top * by_range[0]:
            return None
        return (
            f"The MTL's {quantity}_MULT_BAND_{band} and {quantity}_ADD_BAND_{band} were used, "
            "though they disagree with its minimum and maximum: the file may have been edited."
        )

    def _line_by_range(self, quantity: str, band: str) -> tuple[float, float] | None:
        names = (
            f"{quantity}_MINIMUM",
            f"{quantity}_MAXIMUM",
            "QUANTIZE_CAL_MIN",
            "QUANTIZE_CAL_MAX",
        )
        low, high, first, last = (self.number(f"{name}_BAND_{band}") for name in names)
        if low is None or high is None or first is None or last is None:
            return None
        if high <= low or last <= first:
            return None
        gain = (high - low) / (last - first)
        return gain, low - gain * first


def read_mtl(url: str) -> Mtl:
    return parse_mtl(read_text(url, MAX_CHARACTERS), shown(url))


def parse_mtl(text: str, origin: str) -> Mtl:
    entries = parse_metadata(text, origin)
    values: dict[str, list[str]] = {}
    level1: dict[str, list[str]] = {}
    levels = (e.values[0] for e in entries if e.key == "PROCESSING_LEVEL")
    is_level2 = any(level.upper().startswith("L2") for level in levels)
    for groups, key, stated in entries:
        of_source = is_level2 and any(group.startswith("LEVEL1_") for group in groups)
        known = (level1 if of_source else values).setdefault(_current_name(key), [])
        if (value := ",".join(stated)) not in known and len(known) < 2:
            known.append(value)
    return Mtl(origin, values, level1)


def _current_name(key: str) -> str:
    """Translate a key from before 2012, or of Collection 1, to Collection 2's."""
    if match := re.fullmatch(r"(LMAX|LMIN|QCALMAX|QCALMIN)_BAND(\d)(\d?)", key):
        return f"{_OLD_NAMES[match[1]]}_BAND_{match[2]}" + (match[3] and f"_VCID_{match[3]}")
    return _OLD_NAMES.get(key, key)
