"""Options that describe an input. Lists may be given as text with commas."""

import re
from collections.abc import Sized
from datetime import UTC, date, datetime
from typing import Annotated, Any, ClassVar, Literal

import pydantic
from pydantic import BeforeValidator

from thermotile.options.declare import option
from thermotile.options.groups import ANY_CRS
from thermotile.readers.stac_options import StacOptions

ASTER_GAINS = {
    "HGH": "HGH", "HIGH": "HGH", "NOR": "NOR", "NORMAL": "NOR", "LO1": "LO1", "LOW": "LO1",
    "LOW1": "LO1", "LO2": "LO2", "LOW2": "LO2", "OFF": "OFF",
}  # fmt: skip


def _items(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [value] if isinstance(value, int | float) else value


def _names(value: Any) -> Any:
    items = _items(value)
    return [str(item) for item in items] if isinstance(items, list | tuple) else items


def _quantities(value: Any) -> Any:
    names = _names(value)
    return names and [name.lower().replace("-", "_") for name in names]


def stated_time(value: Any) -> Any:
    """Parse ISO 8601 only, so that no day is read as a month. A date alone stays a date."""
    if not isinstance(value, str | date):
        return value
    text = value.strip() if isinstance(value, str) else value.isoformat()
    try:
        if len(text) <= 10:
            return date.fromisoformat(text).isoformat()
        return iso_time(datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        raise ValueError(
            f"acquired = {text!r:.60} is not an ISO 8601 time, such as 2002-07-20T15:30:00Z"
        ) from None


def iso_time(time: datetime) -> str:
    """Format a time in UTC, ending in Z. A time with no zone is taken to be in UTC."""
    time = time.astimezone(UTC) if time.tzinfo else time
    return time.replace(tzinfo=None).isoformat() + "Z"


def _crs(value: Any) -> Any:
    import pyproj

    try:
        crs = None if value is None else pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"source_crs = {value!r:.60} is not a CRS, such as EPSG:32635") from None
    return crs and crs.to_string()


def aster_band(label: str) -> str | None:
    """Give `3N` for `03N`, `B3n` or `3`, and None for a label that is not an ASTER band."""
    match = re.fullmatch(r"(?:band|b)?_?0?(1[0-4]|[124-9]|3[NB]?)", label.strip(), re.I)
    return match and {"3": "3N"}.get(match[1], match[1].upper())


def parse_gains(value: Any) -> Any:
    """Parse `1=HGH,2=HGH,3N=NOR,4-9=NOR`, or ASTER's own `01 HGH, 02 HGH`, to a gain by band."""
    if isinstance(value, dict):
        value = ",".join(f"{band}={gain}" for band, gain in value.items())
    if not isinstance(value, str):
        return value
    gains: dict[str | None, str] = {}
    for item in filter(str.strip, value.split(",")):
        label, gain = [*re.split(r"[\s=:]+", item.strip(), maxsplit=1), ""][:2]
        span = re.fullmatch(r"(\d)-(\d)", label)
        labels = map(str, range(int(span[1]), int(span[2]) + 1)) if span else [label]
        bands = [aster_band(label) for label in labels]
        if not bands or None in bands:
            raise ValueError(
                f"{item.strip()!r:.40} is not an ASTER band and gain, as in 1=HGH,3N=NOR,4-9=NOR"
            )
        if gain.upper() not in ASTER_GAINS:
            raise ValueError(
                f"band {label} has the unknown gain {gain!r:.40}; the gains are HGH, NOR, LO1, LO2"
            )
        gains |= dict.fromkeys(bands, ASTER_GAINS[gain.upper()])
    return gains


def _is_pair(value: Any) -> bool:
    return isinstance(value, Sized) and len(value) == 2


def _recalibration(value: Any) -> Any:
    if isinstance(value, str):
        items = [re.split(r"[=:]", item) for item in value.split(",")]
        value = {item[0]: item[1:] for item in items}
    if not isinstance(value, dict):
        return value
    lines = {aster_band(str(band)): line for band, line in value.items()}
    for band, line in lines.items():
        if band not in ("10", "11", "12", "13", "14") or not _is_pair(line):
            raise ValueError("recalibrate takes BAND=A:B for bands 10 to 14: 13=1.004617:-0.0271")
        if not 0.5 < float(line[0]) < 2:
            raise ValueError(f"recalibrate: the factor {line[0]} of band {band} is not near 1")
    return lines


Numbers = Annotated[tuple[float, ...] | None, BeforeValidator(_items)]
Lengths = Annotated[tuple[pydantic.PositiveFloat, ...] | None, BeforeValidator(_items)]
StatedQuantity = Literal[
    "dn", "radiance", "reflectance", "toa_reflectance", "surface_reflectance",
    "brightness_temperature", "surface_temperature",
]  # fmt: skip


class ReadOptions(StacOptions):
    """What an input is, where the input itself does not say."""

    section: ClassVar[str] = "Describing the input"

    sensor: str | None = option(
        None, "Sensor of a stack, such as landsat-8, or a sensor file.", form="NAME|FILE", file=True
    )
    bands: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = option(
        None, "Bands of a stack in order, by name (B4) or role (red). A dash skips one."
    )
    wavelengths: Lengths = option(None, "Band centres of a stack.", unit="um or nm")
    fwhm: Lengths = option(None, "Band widths of a stack, in the unit of the wavelengths.")
    quantity: Annotated[tuple[StatedQuantity, ...] | None, BeforeValidator(_quantities)] = option(
        None,
        "What a stack holds after scaling: one for all bands, or one for each. A "
        "surface_temperature is taken as the LST, and is not corrected again.",
    )
    scale: Numbers = option(
        None, "Scale in: value = scale x stored + offset. One for all bands, or one for each."
    )
    offset: Numbers = option(
        None, "Offset in: value = scale x stored + offset. One for all bands, or one for each."
    )
    nodata: float | None = option(None, "Stored value that means no data, in a stack.")
    acquired: Annotated[str | None, BeforeValidator(stated_time)] = option(
        None, "Acquisition time, in ISO 8601.", form="TIME", accepts="str | date"
    )
    sun_elevation: float | None = option(
        None, "Elevation of the sun above the horizon.", unit="degrees", ge=-90, le=90
    )
    sun_azimuth: float | None = option(
        None, "Azimuth of the sun, clockwise from north.", unit="degrees", ge=-180, le=360
    )
    source_crs: Annotated[str | None, BeforeValidator(_crs)] = option(
        None, "Coordinate system of the input.", form="CRS", accepts=ANY_CRS
    )
    gains: Annotated[dict[str, str] | None, BeforeValidator(parse_gains)] = option(
        None, "Gain settings of ASTER, such as 1=HGH,2=HGH,3N=NOR,4-9=NOR.", form="BAND=GAIN,..."
    )
    recalibrate: Annotated[
        dict[str, tuple[float, float]] | None, BeforeValidator(_recalibration)
    ] = option(
        None, "Replace the radiance L of an ASTER thermal band by A x L + B.", form="BAND=A:B,..."
    )

    @pydantic.field_validator("scale")
    @classmethod
    def _no_zero(cls, scale: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if scale and 0 in scale:
            raise ValueError("a scale of 0 would erase the band")
        return scale
