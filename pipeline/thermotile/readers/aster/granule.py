"""What is known of a granule, from its HDF attributes, GeoTIFF tags, sidecars and name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.files.odl import MAX_CHARACTERS, Entry, parse_metadata, to_number
from thermotile.files.text import read_text
from thermotile.readers.options import ASTER_GAINS, aster_band, iso_time

TELESCOPES = {
    "VNIR": ("B01", "B02", "B3N"),
    "SWIR": ("B04", "B05", "B06", "B07", "B08", "B09"),
    "TIR": ("B10", "B11", "B12", "B13", "B14"),
}
PIXEL_METRES = {"VNIR": 15, "SWIR": 30, "TIR": 90}
GRANULE_ID = re.compile(
    r"(?P<acquisition>AST_(?P<level>L1[ABT]|0[58])_\d{3}(?P<time>\d{14}))"
    r"(?P<production>_\d{14})?(?:_\d+(?![\dA-Z]))?",
    re.I,
)

_PAIRS = {"PSAVALUE": "PSANAME", "VALUES": "NAME", "VALUE": "NAME", "POINTINGANGLE": "SENSORNAME"}
"""Keys whose value belongs to the name that came just before, under the other key."""
_CLOCK = re.compile(r"(\d\d):?(\d\d):?(\d\d)\.?(\d*)Z?", re.A)


def band_name(label: str) -> str | None:
    """Give `B04` for `4` and `B3N` for `03N`. Give None for band 3B, which is not read."""
    number = aster_band(label)
    return f"B{number:0>2}" if number and number != "3B" else None


def band_number(name: str) -> str:
    """Give a band's number as metadata keys write it: `4` for `B04`."""
    return name[1:].lstrip("0")


def telescope_of(band: str) -> str:
    return next((name for name, bands in TELESCOPES.items() if band in bands), "TIR")


def read_sidecar(url: str) -> list[Entry]:
    return parse_metadata(read_text(url, MAX_CHARACTERS), shown(url))


def tag_entries(tags: Mapping[str, str]) -> list[Entry]:
    """Convert GeoTIFF tags to entries. GDAL writes a repeated object as `GAIN.1=01, HGH`."""
    return [
        Entry((), re.sub(r"\.\d+$", "", key), tuple(part.strip() for part in value.split(",")))
        for key, value in tags.items()
    ]


@dataclass
class Granule:
    """Metadata by key, in capitals with no underscores. The value that was added first is used."""

    name: str
    values: dict[str, list[tuple[str, ...]]] = field(default_factory=lambda: defaultdict(list))

    def add(self, entries: Iterable[Entry]) -> None:
        last: dict[str, str] = {}
        for _, key, values in entries:
            last[key] = values[0]
            if owner := last.pop(_PAIRS.get(key, ""), None):
                key = owner + key if key == "POINTINGANGLE" else owner
            self.values[key.upper().replace("_", "")].append(values)

    def first(self, *keys: str) -> tuple[str, ...]:
        stated = (values for key in keys for values in self.values.get(key, ()))
        return next((v for v in stated if v[0].upper() not in ("", "N/A", "NOT SET")), ())

    def numbers(self, *keys: str, count: int = 1, limit: float = 1e9) -> tuple[float, ...]:
        """Parse `count` numbers within `limit` of zero from the first stated key, if any."""
        texts = self.first(*keys)
        numbers = tuple(to_number(text, keys[0], self.name) for text in texts)
        if texts and (len(numbers) != count or max(map(abs, numbers)) > limit):
            raise InputError(
                f"{self.name}: {keys[0]} = {', '.join(texts):.60} is impossible; get the file again"
            )
        return numbers

    @property
    def level(self) -> str:
        """L1T, L1B, L1A, 05 or 08; empty if unknown."""
        stated = re.fullmatch(r"AST_?(L1[ABT]|0[58])", "".join(self.first("SHORTNAME")), re.I)
        named = GRANULE_ID.search(self.name)
        return (named["level"] if named else stated[1] if stated else "").upper()

    @property
    def gains(self) -> dict[str, str]:
        """Each band's setting, by band number. An unknown one is kept as it is."""
        pairs = [values for values in self.values.get("GAIN", ()) if len(values) == 2]
        for values in self.values.get("ASTERGAINS", ()):
            pairs += re.findall(r"(\w+)[ =:]+([^\s,;]+)", ",".join(values))
        return {
            number: ASTER_GAINS.get(gain.upper(), gain)
            for label, gain in reversed(pairs)
            if (number := aster_band(label))
        }

    def is_off(self, band: str) -> bool:
        telescope = telescope_of(band)
        if telescope == "VNIR":  # bands 1 and 2 are switched apart from band 3
            telescope = "VNIR2" if band == "B3N" else "VNIR1"
        return (
            self.gains.get(band_number(band)) == "OFF"
            or self.first(f"{telescope}OBSERVATIONMODE") == ("OFF",)
            or (telescope, "OFF") in self.values.get("ASTEROBSERVATIONMODE", ())
        )

    @property
    def time(self) -> str | None:
        """The metadata's time, which must be that of the name; else the name's."""
        stated, named = self._stated_time(), self._named_time()
        if stated and named and abs((stated - named).total_seconds()) > 5:
            raise InputError(
                f"{self.name} was acquired at {iso_time(named)}, but its metadata is of a granule "
                f"of {iso_time(stated)}; get its own"
            )
        time = stated or named
        return iso_time(time) if time else None

    def _stated_time(self) -> datetime | None:
        day, clock = ("".join(self.first(key)) for key in ("CALENDARDATE", "TIMEOFDAY"))
        if not (day and clock):
            return None
        try:
            return datetime.fromisoformat(f"{day}T" + _CLOCK.sub(r"\1:\2:\3.\g<4>0", clock, 1))
        except ValueError:
            raise InputError(
                f"{self.name}: CALENDARDATE = {day!r:.30} and TIMEOFDAY = {clock!r:.30} are "
                "not a valid time"
            ) from None

    def _named_time(self) -> datetime | None:
        match = GRANULE_ID.search(self.name)
        try:
            return datetime.strptime(match["time"], "%m%d%Y%H%M%S") if match else None
        except ValueError:
            return None

    @property
    def geometry(self) -> dict[str, float]:
        """Those of the sun's and the view's angles that are stated, as scene attributes."""
        sun = self.numbers("SOLARDIRECTION", count=2, limit=360)
        found = {
            "sun_azimuth": sun[:1] or self.numbers("SOLARAZIMUTHANGLE", "VIEW:SUNAZIMUTH"),
            "sun_elevation": sun[1:] or self.numbers("SOLARELEVATIONANGLE", "VIEW:SUNELEVATION"),
            "view_zenith": self.numbers(
                "TIRPOINTINGANGLE", "ASTERTIRPOINTINGANGLE", "VIEW:OFFNADIR", limit=30
            ),
        }
        angles = {name: values[0] for name, values in found.items() if values}
        if abs(elevation := angles.get("sun_elevation", 0)) > 90:
            raise InputError(f"{self.name}: the sun's elevation of {elevation:g} is impossible")
        return angles
