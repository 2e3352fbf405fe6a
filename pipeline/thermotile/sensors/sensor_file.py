"""Read sensor files: those that ship in `data/`, and those that users write.

docs/sensors.md describes the form for users. Each coefficient table is plain numbers and a source.
"""

import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import pydantic
from pydantic import Field

from thermotile.errors import UsageError
from thermotile.sensors.bands import REFLECTIVE_ROLES, THERMAL_ROLES, Band, Quantity
from thermotile.sensors.response import C1, C2, finely_sampled, integrated_constants

MAX_FILE_CHARACTERS = 1_000_000

_DATA = Path(__file__).with_name("data")

Positive = Annotated[float, Field(gt=0)]
Emissivity = Annotated[float, Field(gt=0, le=1)]
Triple = tuple[float, float, float]


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    source: str = ""


class SingleChannel(_Table):
    """Each atmospheric function is its row of `psi` times (w^2, w, 1), w in cm."""

    psi: tuple[Triple, Triple, Triple]
    b: Positive | None = None
    """gamma = T^2 / (b L). Without it, gamma is the exact slope of the band's Planck curve."""


class MonoWindow(_Table):
    """LST = (A T + B) / e + C, with a row of A, B, C for each class of water vapour."""

    rows: tuple[Triple, ...] = Field(min_length=1)
    class_width: Positive = 0.6
    """cm. A class includes its upper limit, and the last has none."""


class NdviEmissivity(_Table):
    """NDVI under 0.2: bare[0] + bare[1] red. To 0.5: mixed[0] + mixed[1] Pv. Above: `full`."""

    bare: tuple[Emissivity, float]
    mixed: tuple[Emissivity, float]
    full: Emissivity


class FromAster(_Table):
    """Land's emissivity in the band is k13 e13 + k14 e14 + k0, from that in ASTER's 13 and 14."""

    k: Triple


class SplitWindow(_Table):
    """c0 to c6, for the bands whose roles are `thermal` and `thermal2`."""

    c: tuple[float, float, float, float, float, float, float]
    error: Positive | None = None
    """The row's standard error in K. By default it is simulated with the bands' responses."""
    caveat: str = ""
    """Becomes a warning wherever the row is used."""


class WaterVapour(_Table):
    """w = c0 + c1 x + c2 x^2 in cm, from the two bands' covariance-variance ratio R."""

    c: Triple
    x: Literal["ratio", "log_ratio"] = "ratio"
    """R itself, or cos(view zenith) ln R."""
    error: Positive = 0.5
    caveat: str = ""
    """Becomes a warning, and keeps the formula from being a default."""


class Mcsst(_Table):
    """b1, b2, b3, b0: Celsius = b1 T4 + b2 (T4 - T5) + b3 (T4 - T5)(sec(zenith) - 1) + b0."""

    day: tuple[float, float, float, float]
    night: tuple[float, float, float, float] | None = None
    """None: `day` serves at any hour."""


class Response(_Table):
    """A band's relative spectral response, which is linear between the given wavelengths."""

    wavelength: tuple[Annotated[float, Field(ge=0.2, le=20)], ...] = Field(min_length=2)
    """um, rising or falling."""
    values: tuple[float, ...]
    """On any scale."""

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.wavelength):
            raise ValueError(f"{len(self.wavelength)} wavelengths have {len(self.values)} values")
        if len(set(self.wavelength)) < len(self.wavelength) or max(self.values) <= 0:
            raise ValueError("give each wavelength once, and some values over 0")
        if not 0 < self.centroid < math.inf:
            raise ValueError("it cannot be integrated; give a wider peak, with values up to 1")
        return self

    @property
    def centroid(self) -> float:
        wavelength, weights = finely_sampled(self.wavelength, self.values)
        return float(wavelength @ weights)


class SensorBand(_Table):
    name: str = Field(min_length=1)
    role: str = ""
    wavelength: float = Field(ge=0.2, le=20)
    """Centre, um."""
    fwhm: Annotated[float, Field(gt=0, le=10)] | None = None
    resolution: Positive | None = None
    esun: Positive | None = None
    """W m-2 um-1 at 1 AU."""
    k1: Positive | None = None
    k2: Positive | None = None
    noise: Annotated[float, Field(ge=0, le=10)] = 0.2
    """Of a thermal band, in K near 300 K."""
    gains: dict[str, Positive] = {}
    """Radiance a count, by gain setting."""
    response: Response | None = None
    single_channel: SingleChannel | None = None
    mono_window: MonoWindow | None = None
    ndvi: NdviEmissivity | None = None
    from_aster: FromAster | None = None

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if self.role not in (roles := ("", *REFLECTIVE_ROLES, *THERMAL_ROLES)):
            raise ValueError(f"there is no role {self.role!r}; use {', '.join(roles[1:])}")
        if (self.k1 is None) != (self.k2 is None):
            raise ValueError("give both k1 and k2, or neither")
        if self.k1 and self.k2:
            implied = (C1 / self.k1) ** 0.2, C2 / self.k2
            if any(abs(value / self.wavelength - 1) > 0.1 for value in implied):
                raise ValueError(
                    f"k1 = {self.k1:g} and k2 = {self.k2:g} do not fit {self.wavelength:g} um; "
                    "k1 is in W m-2 sr-1 um-1 and k2 in K"
                )
        if self.response and abs(self.response.centroid / self.wavelength - 1) > 0.06:
            raise ValueError(
                f"the response is centred at {self.response.centroid:.2f} um, and the band at "
                f"{self.wavelength:g} um"
            )
        return self

    def band(self, quantity: Quantity = "dn", sun_distance: float = 1.0) -> Band:
        """Make the scene's `Band`, for a day when the sun is `sun_distance` AU away."""
        k1, k2 = self.k1 or math.nan, self.k2 or math.nan
        if self.response and not self.k1 and self.wavelength > 3:
            k1, k2 = integrated_constants(self.response.wavelength, self.response.values)
        return Band(
            self.name,
            self.role,
            self.wavelength,
            self.fwhm or math.nan,
            quantity,
            resolution=self.resolution or math.nan,
            solar_irradiance=(self.esun or math.nan) / sun_distance**2,
            k1=k1,
            k2=k2,
        )


class Found(NamedTuple):
    """A table of coefficients, and the name of the sensor that it was made for."""

    table: Any
    sensor: str


class Sensor(_Table):
    name: str = Field(pattern=r"^\w[\w .+-]{0,63}$")
    instrument: str = ""
    borrow_from: str = ""
    """The shipped sensor whose coefficients stand in, with a warning, for those missing here."""
    bands: dict[str, SensorBand] = Field(min_length=1)
    split_window: SplitWindow | None = None
    published_split_window: SplitWindow | None = None
    """A doubtful published row, which `split_window` replaces unless the user asks for it."""
    water_vapour: WaterVapour | None = None
    mcsst: Mcsst | None = None
    _text: str = pydantic.PrivateAttr("")

    @property
    def attrs(self) -> dict[str, str]:
        """Scene attributes for `sensor_of`. A user's file travels with the scene, as text."""
        return {"sensor": self.name} | ({"sensor_file": self._text} if self._text else {})

    def band(self, name: str, quantity: Quantity = "dn", sun_distance: float = 1.0) -> Band:
        return self.named(name).band(quantity, sun_distance)

    def named(self, name: str) -> SensorBand:
        """Find the band that a user means by `B04`, `b4`, `4`, `band 4` or its role."""
        by_name = {_band_key(key): band for key, band in reversed(self.bands.items())}
        key = _band_key(name)
        found = self.bands.get(name) or by_name.get(key) or by_name.get(f"{key}vcid1")
        if found := found or self.with_role(name.strip().lower()):
            return found
        raise UsageError(f"{self.name} has no band {name!r}; it has {', '.join(self.bands)}")

    def with_role(self, role: str) -> SensorBand | None:
        return next((band for band in self.bands.values() if role and band.role == role), None)

    def matching(self, band: Band) -> SensorBand | None:
        """Find this sensor's counterpart of a scene's band."""
        same = self.bands.get(band.name)
        if same and not abs(same.wavelength - band.wavelength) > 0.05 * same.wavelength:
            return same
        return None if band.role in ("tir", "swir") else self.with_role(band.role)

    def find(self, table: str, band: Band | None = None, borrow: bool = True) -> Found | None:
        """Find a table of the sensor, or of its counterpart of `band`. It may be borrowed."""
        for sensor in self._lenders() if borrow else [self]:
            for holder in [sensor] if band is None else sensor._alike(band):
                if found := getattr(holder, table):
                    return Found(found, sensor.name)
        return None

    def _alike(self, band: Band) -> list[SensorBand]:
        """List the counterpart of `band`, then its other gains, as Landsat 7's band 6 has."""
        if (own := self.matching(band)) is None:
            return []
        span = own.wavelength, own.fwhm
        return [own, *(b for b in self.bands.values() if (b.wavelength, b.fwhm) == span)]

    def _lenders(self) -> Iterator["Sensor"]:
        yield self
        if self.borrow_from:
            yield from _shipped(_known(self.borrow_from))._lenders()


def sensor_names() -> list[str]:
    names = (path.stem for path in _DATA.glob("*.toml"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(3), name))


def load_sensor(name_or_path: str | Path, read: Callable[[str], str] | None = None) -> Sensor:
    """Load a shipped sensor or a user's file. `read` gives a file's text, by default as UTF-8."""
    given = str(name_or_path)
    if name := shipped_name(given):
        return _shipped(name)
    if not re.search(r"[/\\]|\.toml$", given, re.IGNORECASE) and not Path(given[:255]).is_file():
        _known(given)
    try:
        text = read(given) if read else Path(given).read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise UsageError(f"the sensor file {given} cannot be read: {error}") from None
    return parse_sensor(text, given)


def sensor_of(attrs: Mapping[str, Any]) -> Sensor | None:
    """Load the sensor that a scene's attributes name, if it is known."""
    if text := attrs.get("sensor_file"):
        return parse_sensor(text, f"{attrs.get('sensor')}.toml")
    given = str(attrs.get("sensor") or attrs.get("platform") or "")
    return load_sensor(given) if shipped_name(given) or given.endswith(".toml") else None


def shipped_name(text: str) -> str | None:
    """Name the shipped sensor that `LANDSAT_8`, `NOAA 07` or `MetOp-A` stands for."""
    return _names_by_key().get(_sensor_key(text))


@lru_cache(maxsize=32)
def parse_sensor(text: str, origin: str) -> Sensor:
    """Build the sensor that a user's TOML describes. `origin` names the file in errors."""
    if len(text) > MAX_FILE_CHARACTERS:
        raise UsageError(
            f"{origin} is over the limit of {MAX_FILE_CHARACTERS:,} characters; give each "
            "response at fewer wavelengths"
        )
    stem = re.sub(r"[^\w.+-]+", "-", Path(origin.partition("?")[0]).stem).strip(".+-")
    try:
        # A stored scene carries its file's text as it was read, with any no-break spaces.
        sensor = _build(tomllib.loads(text.replace("\xa0", " ")), stem[:64] or "custom")
        if sensor.borrow_from:
            _known(sensor.borrow_from)
    except pydantic.ValidationError as error:
        raise UsageError(f"{origin}: {_first_problem(error)}") from None
    except UsageError as error:
        raise UsageError(f"{origin}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{origin} is not valid TOML: {error}") from None
    sensor._text = text
    return sensor


@cache
def _shipped(name: str) -> Sensor:
    return _build(tomllib.loads((_DATA / f"{name}.toml").read_text("utf-8")), name)


def _build(document: dict[str, Any], name: str) -> Sensor:
    document = {"name": name, **_lower_keys(document)}
    bands = document.get("bands", {})
    if not isinstance(bands, dict) or not all(isinstance(b, dict) for b in bands.values()):
        raise UsageError("each band is a table of its own, such as [bands.B1]")
    bands = {key: {**band, "name": key} for key, band in bands.items()}
    if "extends" in document:
        base = _shipped(_known(str(document.pop("extends")))).model_dump()
        merged = {
            k: _changed(base["bands"].get(k, {}), bands.get(k, {})) for k in base["bands"] | bands
        }
        document, bands = base | document, merged
    return Sensor.model_validate({**document, "bands": bands})


def _changed(band: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Apply a file's changes to a band. A band that is moved or widened loses its response."""
    moved = any(changes.get(key, band.get(key)) != band.get(key) for key in ("wavelength", "fwhm"))
    return band | ({"response": None} if moved else {}) | changes


def _lower_keys(table: Any, are_names: bool = False) -> Any:
    if not isinstance(table, dict):
        return table
    return {
        key if are_names else key.lower(): _lower_keys(value, key.lower() in ("bands", "gains"))
        for key, value in table.items()
    }


def _first_problem(error: pydantic.ValidationError) -> str:
    problem = error.errors()[0]
    place = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"{place} is not a key of a sensor file"
    if problem["type"] == "missing":
        return f"{place} is missing"
    if problem["type"] == "value_error":
        return f"{place}: {problem['msg'].removeprefix('Value error, ')}"
    unit = ", in um" if {"wavelength", "fwhm"} & {*problem["loc"][-2:]} else ""
    return f"{place} = {problem['input']!r:.60}: {problem['msg'].replace('Input', 'it', 1)}{unit}"


def _known(text: str) -> str:
    if name := shipped_name(text):
        return name
    raise UsageError(
        f"there is no sensor {text!r}; give a .toml file or one of {', '.join(sensor_names())}"
    )


@cache
def _names_by_key() -> dict[str, str]:
    aliases = {"avhrr": "avhrr-3", "terra": "aster", "envisat": "aatsr", "etm": "landsat-7"}
    return aliases | {_sensor_key(name): name for name in sensor_names()}


def _sensor_key(text: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\s_+-]", "", text.lower()))


def _band_key(text: str) -> str:
    return re.sub(r"^(band|channel|ch|stb|srb|b)(?=\d)", "", _sensor_key(text))
