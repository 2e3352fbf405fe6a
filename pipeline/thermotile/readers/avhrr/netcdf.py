"""Calibrated swaths in netCDF, as pygac-fdr, level1c4pps, satpy and SNAP write them."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from scipy import ndimage

from thermotile import qa
from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.files.text import read_text
from thermotile.kernels import geolocation
from thermotile.kernels.radiometry import earth_sun_distance, sun_position
from thermotile.readers.avhrr.channels import Measured, angle_variables, band_variables, measured
from thermotile.readers.avhrr.swath import swath_product, to_reflectance
from thermotile.readers.avhrr.variables import Variable, read_header, read_stored
from thermotile.readers.options import ReadOptions, iso_time
from thermotile.readers.product import Product, Source
from thermotile.readers.units import KELVIN_RANGE
from thermotile.sensors.bands import Band, Quantity
from thermotile.sensors.sensor_file import Sensor, load_sensor, shipped_name
from thermotile_store.grid import Window

_PLATFORM = re.compile(r"noaa[\s_-]?\d+|metop[\s_-]?[abc]|tiros[\s_-]?n|envisat|aatsr", re.I)
_PLATFORM_KEYS = ("platform", "platform_name", "satellite", "sensor", "instrument", "title")
_START_KEYS = ("start_time", "start_date", "time_coverage_start", "datetime")
_END_KEYS = ("end_time", "stop_date", "stop_time", "time_coverage_end")
_AATSR_SATURATED = -5


def is_swath(url: str) -> bool:
    variables, _ = read_header(url)
    bands = list(band_variables(variables).values())
    if not bands or any("grid_mapping" in band.attrs for band in bands):
        return False
    return {"latitude", "longitude"} <= angle_variables(variables, bands[-1].shape).keys()


def read(source: Source, options: ReadOptions) -> Product:
    file = shown(source.url)
    variables, stated = read_header(source.url)
    by_role = band_variables(variables)
    if not by_role:
        raise InputError(f"{file} has no variable whose name or wavelength is a known channel's")
    main = by_role.get("thermal") or next(iter(by_role.values()))
    angles = angle_variables(variables, main.shape)
    if not {"latitude", "longitude"} <= angles.keys():
        raise InputError(f"{file} has no latitude and longitude for each pixel of {main.path}")
    stated = main.attrs | stated
    platform = _platform(stated)
    sensor = load_sensor(name, read_text) if (name := options.sensor or platform) else None
    channels = tuple(
        measured(role, variable, file)
        for role, variable in by_role.items()
        # Processors repeat channel 4 as channel 5 where the instrument has none.
        if variable.shape == main.shape and (sensor is None or sensor.with_role(role))
    )
    start, end = _period(stated, options)
    swath = _Netcdf(source.url, main.shape, channels, angles, start, end, _is_aatsr(stated))
    attrs: dict[str, Any] = {"level": "L1C", "assumptions": swath.notes()}
    if sensor:
        attrs |= {"platform": platform or sensor.name, "instrument": sensor.instrument}
        attrs |= sensor.attrs | ({"platform": "envisat"} if platform == "aatsr" else {})
    if start:
        attrs["datetime"] = iso_time(start)
    bands = [_band(channel, sensor, start, stated) for channel in channels]
    return swath_product(source.name, swath, main.shape, bands, swath.layers(), attrs)


def _platform(stated: dict[str, Any]) -> str | None:
    found = (_PLATFORM.search(str(stated.get(key, ""))) for key in _PLATFORM_KEYS)
    named = next((shipped_name(match[0]) for match in found if match), None)
    return named or ("aatsr" if _is_aatsr(stated) else None)


def _is_aatsr(stated: dict[str, Any]) -> bool:
    return str(stated.get("product_type", "")).startswith("ATS_TOA")


def _period(
    stated: dict[str, Any], options: ReadOptions
) -> tuple[datetime | None, datetime | None]:
    if options.acquired:
        return _time(options.acquired), None
    start, end = (
        next(filter(None, (_time(str(stated.get(key))) for key in keys)), None)
        for keys in (_START_KEYS, _END_KEYS)
    )
    # The coverage that some files state is that of their whole archive.
    return start, end if start and end and 0 <= (end - start).total_seconds() < 3 * 3600 else None


def _time(text: str) -> datetime | None:
    for parse in (datetime.fromisoformat, lambda t: datetime.strptime(t, "%d-%b-%Y %H:%M:%S.%f")):
        try:
            time = parse(text.strip())
        except ValueError:
            continue
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    return None


def _band(
    channel: Measured, sensor: Sensor | None, time: datetime | None, stated: dict[str, Any]
) -> Band:
    quantity: Quantity = "brightness_temperature" if channel.is_thermal else "toa_reflectance"
    known = sensor and sensor.with_role(channel.role)
    if not known:
        return Band(channel.variable.name, channel.role, channel.wavelength, quantity=quantity)
    band = known.band(quantity, earth_sun_distance(time) if time else 1.0)
    is_gac = channel.variable.shape[1] == 409 or "gac_filename" in stated
    return replace(band, resolution=4000.0) if is_gac else band


@dataclass(frozen=True)
class _Netcdf:
    url: str
    shape: tuple[int, int]
    channels: tuple[Measured, ...]
    angles: dict[str, Variable]
    start: datetime | None
    end: datetime | None
    is_aatsr: bool

    def layers(self) -> list[str]:
        has = self.angles.keys()
        known = {
            "latitude": True,
            "longitude": True,
            "sun_zenith": has & {"sun_zenith", "sun_elevation"} or self.start,
            "view_zenith": has & {"view_zenith", "view_elevation"},
            "relative_azimuth": has >= {"sun_azimuth", "view_azimuth"} or "relative_azimuth" in has,
        }
        return [name for name, is_known in known.items() if is_known]

    def notes(self) -> list[str]:
        solar = [channel for channel in self.channels if not channel.is_thermal]
        unsure = any(self._lacks_cosine(channel) is None for channel in solar)
        if unsure or (any(map(self._lacks_cosine, solar)) and "sun_zenith" not in self.layers()):
            return ["Reflectance is taken to be divided by the cosine of the sun's zenith already."]
        return []

    def _lacks_cosine(self, channel: Measured) -> bool | None:
        """Tell whether reflectance must still be divided by cos(sun zenith). None if unstated."""
        variable = channel.variable
        if stated := variable.text("sun_zenith_angle_correction_applied"):
            return stated == "false"
        if "modifiers" in variable.attrs or "calibration" in variable.attrs:
            return not re.search("sunz_corrected|pathlength", variable.text("modifiers"))
        return self.is_aatsr or None

    def _values(self, channels: list[Measured], window: Window) -> list[np.ndarray]:
        planes = []
        stored = read_stored(self.url, [channel.variable for channel in channels], window)
        for channel, plane in zip(channels, stored, strict=True):
            values = channel.variable.decoded(plane) * channel.gain + channel.offset
            if self.is_aatsr:  # its negative values are codes for what went wrong
                values[plane < 0] = np.nan
            self._check_unit(channel, values)
            low, high = KELVIN_RANGE if channel.is_thermal else (-0.1, np.inf)
            planes.append(np.where((values > low) & (values < high), values, np.nan))
        return planes

    def _check_unit(self, channel: Measured, values: np.ndarray) -> None:
        sample = values[::4, ::4][(values[::4, ::4] != 0) & (values[::4, ::4] > -150)]
        median = np.median(sample) if sample.size >= 4 else np.nan
        if channel.is_thermal and (median < KELVIN_RANGE[0] or median > KELVIN_RANGE[1]):
            remedy = "set its units to degC" if median < 100 else "give it a scale_factor"
        elif not channel.is_thermal and median > 2.5:
            remedy = "if it is in percent, set its units to %"
        else:
            return
        quantity = "temperature in kelvin" if channel.is_thermal else "reflectance"
        raise InputError(
            f"{shown(self.url)}: {channel.variable.path} has values near {median:.4g}, which is "
            f"not a possible {quantity}; {remedy}"
        )

    def image(self, window: Window) -> np.ndarray:
        image = np.array(self._values(list(self.channels), window), np.float32)
        if "sun_zenith" not in self.layers():
            return image
        zenith = self.layer("sun_zenith", window)
        for plane, channel in zip(image, self.channels, strict=True):
            if not channel.is_thermal and self._lacks_cosine(channel):
                plane *= to_reflectance(zenith, self._sun_distance(channel.variable))
        return image

    def _sun_distance(self, variable: Variable) -> float:
        """Give the sun's distance in AU if the file has not corrected for it, and else 1."""
        pending = variable.text("sun_earth_distance_correction_applied") == "false"
        return earth_sun_distance(self.start) if pending and self.start else 1.0

    def flags(self, window: Window) -> np.ndarray:
        needed = [c for c in self.channels if c.wavelength > 10] or list(self.channels[:1])
        missing = np.isnan(self._values(needed, window))
        hot = np.zeros_like(missing)
        if self.is_aatsr:
            stored = read_stored(self.url, [channel.variable for channel in needed], window)
            hot = np.equal(stored, _AATSR_SATURATED)
        unplaced = np.isnan(self.layer("latitude", window) + self.layer("longitude", window))
        return ((missing > hot).any(axis=0) | unplaced) * qa.FILL | hot.any(axis=0) * qa.SATURATED

    def layer(self, name: str, window: Window) -> np.ndarray:
        if name == "relative_azimuth" and self.angles.keys() >= {"sun_azimuth", "view_azimuth"}:
            sun, view = (self._angle(f"{body}_azimuth", window) for body in ("sun", "view"))
            return geolocation.folded(sun - view)
        if name in self.angles:
            values = self._angle(name, window)
            values[np.abs(values) > (90 if name == "latitude" else 360)] = np.nan
            if name == "longitude":
                return np.where(values > 180, values - 360, values)
            return values if name == "latitude" else geolocation.folded(values)
        if (elevation := name.replace("zenith", "elevation")) in self.angles:
            return 90 - self._angle(elevation, window)
        assert self.start is not None
        share = np.linspace(0, 1, self.shape[0])[window[0], None]
        times = np.datetime64(self.start) + share * np.timedelta64(
            (self.end or self.start) - self.start
        )
        return sun_position(times, *(self.layer(n, window) for n in ("latitude", "longitude")))[0]

    def _angle(self, name: str, window: Window) -> np.ndarray:
        variable = self.angles[name]
        whole = window if variable.shape == self.shape else (slice(None), slice(None))
        values = variable.decoded(read_stored(self.url, [variable], whole)[0])
        values = np.degrees(values) if variable.text("units").startswith("rad") else values
        if variable.shape == self.shape:
            return values
        rows, columns = (
            (np.arange(size)[part] + 0.5 - variable.number(f"offset_{axis}", 0.5))
            / variable.number(f"subsampling_{axis}", 1.0)
            for size, part, axis in zip(self.shape, window, "yx", strict=True)
        )
        places = np.meshgrid(rows, columns, indexing="ij")
        if "azimuth" not in name:
            return ndimage.map_coordinates(values, places, order=1, mode="nearest")
        turns = np.exp(1j * np.radians(values))
        return np.angle(ndimage.map_coordinates(turns, places, order=1, mode="nearest"), deg=True)
