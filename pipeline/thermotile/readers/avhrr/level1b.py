"""NOAA Level 1b as a calibrated swath, placed by its own tie points."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from thermotile import qa
from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile.files.text import read_text
from thermotile.kernels import avhrr_calibration, geolocation
from thermotile.kernels.radiometry import earth_sun_distance, sun_position
from thermotile.readers.avhrr import records
from thermotile.readers.avhrr.calibration import NUMBERS, Calibration, calibrate
from thermotile.readers.avhrr.records import Layout
from thermotile.readers.avhrr.swath import LAYERS, swath_product, to_reflectance
from thermotile.readers.options import ReadOptions, iso_time
from thermotile.readers.product import Product, Source
from thermotile.sensors.sensor_file import load_sensor
from thermotile_store.grid import Window

_UNFIT = {"KLM": 1 << 31 | 1 << 28 | 1 << 27, "POD": 1 << 31 | 1 << 27 | 1 << 26}
"""A line's quality bits for: do not use, not calibrated, not located."""
_DEGREES_A_TIE = 40 * 55.37 / 1023.5
"""The scan angle between tie points, the 26th of which is at nadir."""
_RESOLUTION = {409: 4000.0, 2048: 1100.0}


@dataclass(frozen=True)
class _Pass:
    """Everything in a file except its counts."""

    layout: Layout
    times: np.ndarray
    ties: np.ndarray
    """(3, line, 51) unit vectors; NaN for a line that is unfit."""
    zeniths: dict[str, np.ndarray]
    """(line, 51) by layer, where the file states them."""
    calibration: Calibration

    @property
    def tie_columns(self) -> np.ndarray:
        if self.layout.width == 2048:
            return 24.0 + 40 * np.arange(51)
        # A GAC pixel is the mean of four samples, and KLM locates the fifth, which is skipped.
        return (4.5 if self.layout.family == "KLM" else 4.0) + 8 * np.arange(51)


def read(source: Source, options: ReadOptions) -> Product:
    swath = _Level1b(source.url, source.stamp)
    whole = swath.whole
    layout, calibration = whole.layout, whole.calibration
    sensor = load_sensor(options.sensor or layout.platform, read_text)
    start = whole.times.min().item()
    bands = [
        replace(
            sensor.band(
                name,
                "brightness_temperature" if name in calibration.planck else "toa_reflectance",
                earth_sun_distance(start),
            ),
            resolution=_RESOLUTION[layout.width],
        )
        for name in calibration.lines
    ]
    attrs = {
        "platform": layout.platform,
        "instrument": sensor.instrument,
        "level": f"L1B-{layout.kind}",
        **sensor.attrs,
        "datetime": iso_time(start),
        "assumptions": calibration.notes,
    }
    shape = len(whole.times), layout.width
    return swath_product(source.name, swath, shape, bands, list(LAYERS), attrs)


@lru_cache(maxsize=4)
def _read_pass(url: str, stamp: str) -> _Pass:
    path, name = local_copy(url), shown(url)
    layout = records.read_layout(path, name)
    lines, notes = _stated_lines(path, layout, name)
    ties = _tie_points(layout, lines)
    good = np.isfinite(ties[0, :, 0])
    if not good.any():
        raise InputError(f"{name}: every scan line is marked as unfit for use, or has no place")
    calibration = calibrate(layout, lines, good)
    if not calibration.lines:
        raise InputError(f"{name} has no calibration for any channel")
    if not good.all():
        notes.append(f"{(~good).sum():,} of {good.size:,} scan lines are unfit, and flagged fill.")
    if layout.family == "POD":
        notes.append("Places are the file's own, which clock drift may put several km off.")
    calibration.notes += notes
    return _Pass(layout, _times(lines), ties, _stated_zeniths(layout, lines), calibration)


def _stated_lines(path: Path, layout: Layout, name: str) -> tuple[np.ndarray, list[str]]:
    lines, stated = records.scan_lines(path, layout), int(layout.fields["lines"])
    if len(lines) >= stated:
        # Tapes were padded with one record. A longer surplus is a header that was not updated.
        return (lines[:stated] if len(lines) == stated + 1 and stated else lines), []
    if (path.stat().st_size - layout.start) % layout.record_bytes:
        raise InputError(
            f"{name} is truncated: it ends within scan line {len(lines) + 1:,} of {stated:,}; "
            "get the file again"
        )
    return lines, [f"The file has {len(lines):,} of the {stated:,} scan lines in its header."]


def _times(lines: np.ndarray) -> np.ndarray:
    """Give each line's time. A time with a bit error is interpolated from its neighbours."""
    times = records.line_times(lines)
    known = np.flatnonzero(~np.isnat(times))
    stated = times[known].astype(np.float64)
    sound = np.abs(stated - ndimage.median_filter(stated, 11, mode="mirror")) < 30_000
    sound |= not sound.any()
    repaired = np.interp(np.arange(len(times)), known[sound], stated[sound])
    return repaired.astype(np.int64).astype("datetime64[ms]")


def _tie_points(layout: Layout, lines: np.ndarray) -> np.ndarray:
    degrees = lines["places"] / (1e4 if layout.family == "KLM" else 128)
    ties = geolocation.unit_vectors(degrees[..., 0], degrees[..., 1])
    good = (lines["quality"] & _UNFIT[layout.family] == 0) & degrees.any(axis=(1, 2))
    good &= (np.abs(degrees) <= [90, 360]).all(axis=(1, 2))
    good[good] = ~geolocation.stray_lines(ties[:, good])
    ties[:, ~good] = np.nan
    return ties


def _stated_zeniths(layout: Layout, lines: np.ndarray) -> dict[str, np.ndarray]:
    """Read the zenith angles of a KLM file. POD's are coarser than those computed from time."""
    if layout.family == "POD":
        return {}
    sun, view = lines["angles"][..., 0] / 100, np.abs(lines["angles"][..., 1] / 100)
    # With a sign, the view's zenith is smooth through nadir.
    signed = view * np.where(np.arange(51) < 25, -1, 1)
    return {k: v for k, v in (("sun_zenith", sun), ("view_zenith", signed)) if v.any()}


@dataclass(frozen=True)
class _Level1b:
    url: str
    stamp: str

    @property
    def whole(self) -> _Pass:
        return _read_pass(self.url, self.stamp)

    def _counts(self, names: list[str], window: Window) -> np.ndarray:
        channels = [NUMBERS[name] for name in names]
        counts = records.read_counts(local_copy(self.url), self.whole.layout, window[0], channels)
        return counts[:, :, window[1]]

    def image(self, window: Window) -> np.ndarray:
        calibration = self.whole.calibration
        counts = self._counts(list(calibration.lines), window)
        image = np.empty(counts.shape, np.float32)
        distance = earth_sun_distance(self.whole.times.min().item())
        factor = to_reflectance(self.layer("sun_zenith", window), distance)
        for index, (name, lines) in enumerate(calibration.lines.items()):
            if name in calibration.planck:
                planck = calibration.planck[name]
                image[index] = avhrr_calibration.band_temperature(
                    counts[index], lines[window[0]], planck
                )
            else:
                image[index] = avhrr_calibration.albedo(counts[index], lines[window[0]]) * factor
        return image

    def flags(self, window: Window) -> np.ndarray:
        tables = self.whole.calibration.lines
        names: list[str] = [name for name in ("4", "5") if name in tables] or [next(iter(tables))]
        counts = self._counts(names, window)
        flags = np.zeros(counts.shape[1:], np.uint16)
        for name, values in zip(names, counts, strict=True):
            lines = tables[name][window[0]]
            flags[np.isnan(lines[:, 0])] |= qa.FILL
            if name in ("4", "5"):  # counts fall as the ground warms
                flags[values == 0] |= qa.SATURATED
                flags[values >= avhrr_calibration.count_of_no_radiance(lines)[:, None]] |= qa.FILL
        return flags

    def layer(self, name: str, window: Window) -> np.ndarray:
        whole, (rows, columns) = self.whole, window
        at, pixels = whole.tie_columns, np.arange(whole.layout.width)[columns]
        ties = whole.ties[:, rows]
        if name in whole.zeniths:
            zeniths = np.where(np.isnan(ties[0]), np.nan, whole.zeniths[name][rows])
            return np.abs(geolocation.along_scan(zeniths, at, pixels))
        if name == "view_zenith":
            span = geolocation.distance(ties[:, :, :1], ties[:, :, -1:])
            height = np.clip(geolocation.orbit_height(span, 25 * _DEGREES_A_TIE), 780e3, 900e3)
            scan = (pixels - (whole.layout.width - 1) / 2) / (at[1] - at[0]) * _DEGREES_A_TIE
            return geolocation.view_zenith(scan, height)
        if name in ("latitude", "longitude"):
            return geolocation.places(geolocation.along_scan(ties, at, pixels))[name == "longitude"]
        zenith, azimuth = sun_position(whole.times[rows, None], *geolocation.places(ties))
        if name == "sun_zenith":
            return np.abs(geolocation.along_scan(zenith, at, pixels))
        # Both directions are smooth along the scan, except that the satellite's flips at nadir.
        turn = np.radians(azimuth - geolocation.scan_direction(ties))
        sine, cosine = geolocation.along_scan(np.array([np.sin(turn), np.cos(turn)]), at, pixels)
        side = np.where(pixels < (whole.layout.width - 1) / 2, 1, -1)
        return np.abs(np.degrees(np.arctan2(sine, cosine * side)))
