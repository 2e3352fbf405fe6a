"""Each scan line's calibration: from the file's coefficients, or its views of space and the black
body."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from thermotile.kernels import avhrr_calibration
from thermotile.readers.avhrr.records import Layout
from thermotile.sensors.avhrr import ThermalChannel, thermal_channels

NUMBERS = {"1": 1, "2": 2, "3a": 3, "3b": 3, "4": 4, "5": 5}
"""Each band's channel in the file."""

_SOLAR, _THERMAL = ("1", "2", "3a"), ("3b", "4", "5")
_USUAL_BODY = 288.0


@dataclass
class Calibration:
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    """By band, as `kernels.avhrr` takes them; NaN for a line without the band."""
    planck: dict[str, Sequence[float]] = field(default_factory=dict)
    """The constants of Planck's function for each thermal band."""
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def calibrate(layout: Layout, lines: np.ndarray, good: np.ndarray) -> Calibration:
    """Calibrate each band of the file, in order. Lines that are not `good` get NaN."""
    klm, constants = layout.family == "KLM", thermal_channels(layout.platform)
    third = lines["bits"] & 3 if klm else np.zeros(len(lines))
    found = Calibration()
    for name, number in NUMBERS.items():
        sent = good & {"3a": third == 1, "3b": third == 0}.get(name, True)
        if number not in layout.channels or not sent.any() or name not in (*_SOLAR, *constants):
            continue
        if name in _SOLAR:
            table = (_klm_solar if klm else _pod_solar)(found, lines, _SOLAR.index(name))
        else:
            index, channel = _THERMAL.index(name), constants[name]
            if klm:
                channel = channel._replace(planck=_stated_planck(layout, index, channel.planck))
            found.planck[name] = channel.planck
            viewed = _from_views(lines, sent, index, channel)
            choose = _klm_thermal if klm else _pod_thermal
            table = choose(found, layout, lines, name, channel, viewed)
        table[~sent] = np.nan
        if np.isfinite(table).any():
            found.lines[name] = table
        else:
            found.note(f"The file has no calibration for channel {name}, which is left out.")
    return found


def _klm_solar(found: Calibration, lines: np.ndarray, index: int) -> np.ndarray:
    operational, _, prelaunch = np.moveaxis(
        lines["solar"][:, index] / [1e7, 1e6, 1e7, 1e6, 1], 1, 0
    )
    if not (operational[:, 0] > 0).any() and (prelaunch[:, 0] > 0).any():
        found.note("Reflectance has the calibration from before launch, as the file has no other.")
        operational = prelaunch
    operational[operational[:, 2] <= 0, 4] = np.inf
    return np.where(operational[:, :1] > 0, operational, np.nan)


def _pod_coefficients(lines: np.ndarray, channel: int) -> np.ndarray:
    return lines["calibration"][:, channel - 1] / [2.0**30, 2.0**22]


def _pod_solar(found: Calibration, lines: np.ndarray, index: int) -> np.ndarray:
    found.note("Reflectance has the file's calibration, which may ignore the sensor's ageing.")
    pairs = _pod_coefficients(lines, index + 1)
    table = np.column_stack([pairs, pairs, np.zeros(len(pairs))])
    return np.where(table[:, :1] > 0, table, np.nan)


def _stated_planck(layout: Layout, index: int, usual: Sequence[float]) -> Sequence[float]:
    scales = (1e3 if index else 1e2, 1e5, 1e6)
    wavenumber, a, b = (layout.fields["planck"][index] / scales).tolist()
    if abs(wavenumber / usual[0] - 1) > 0.02 or abs(a) > 5 or abs(b - 1) > 0.02:
        return usual
    # Headers give the correction in either direction: T* = a + b T, or T = a + b T*.
    return (wavenumber, -a / b, 1 / b) if b > 1 else (wavenumber, a, b)


def _from_views(
    lines: np.ndarray, sent: np.ndarray, index: int, channel: ThermalChannel
) -> np.ndarray:
    if "telemetry" in (lines.dtype.names or ()):
        words = (lines["telemetry"][:, :, None] >> [20, 10, 0] & 1023).reshape(len(lines), -1)
        views = words[:, 17:20], words[:, 22 + index : 52 : 3], words[:, 54 + index : 102 : 5]
    else:
        views = lines["thermometer"], lines["body"][:, :, index], lines["space"][:, :, 2 + index]
    # Every fifth line's thermometer reads zero, to mark the cycle of the four.
    reading, body, space = (
        avhrr_calibration.smoothed_counts(view.mean(axis=1) * sent, 50) for view in views
    )
    temperature = np.polynomial.polynomial.polyval(reading, channel.thermometer)
    radiance = avhrr_calibration.band_radiance(temperature, channel.planck)
    return avhrr_calibration.two_point_calibration(
        space, body, radiance, channel.space, channel.curvature
    )


def _klm_thermal(
    found: Calibration,
    layout: Layout,
    lines: np.ndarray,
    name: str,
    channel: ThermalChannel,
    viewed: np.ndarray,
) -> np.ndarray:
    table = lines["thermal"][:, _THERMAL.index(name), 0] / 1e6
    stated = (table[:, 0] > 0) & (table[:, 1] < 0)
    if not stated.any():
        if np.isfinite(viewed).any():
            found.note("The file has no thermal coefficients; its black-body views were used.")
        return viewed
    # The last coefficient's scale changed from 1e6 to 1e7 between versions. Its size tells which.
    expected = channel.curvature[2] * np.median(table[stated, 1]) ** 2
    if name != "3b" and np.median(table[stated, 2]) > 3 * expected:
        table[:, 2] /= 10
    table[~stated] = np.nan
    counts = np.full((len(table), 1), 450.0)
    first, second = (
        avhrr_calibration.band_temperature(counts, x, channel.planck) for x in (table, viewed)
    )
    gaps = np.abs(first - second)[np.isfinite(first - second)]
    if name != "3b" and gaps.size and (gap := np.median(gaps)) > 1:
        found.note(
            f"Channel {name} has the file's coefficients, which are {gap:.1f} K from what its "
            "black-body views give."
        )
    return table


def _pod_thermal(
    found: Calibration,
    layout: Layout,
    lines: np.ndarray,
    name: str,
    channel: ThermalChannel,
    viewed: np.ndarray,
) -> np.ndarray:
    """Calibrate from the views if possible: a POD file's coefficients are wrong by up to 3 K."""
    if np.isfinite(viewed).any():
        return viewed
    found.note(
        "The file has no black-body views; the non-linearity of its thermal coefficients was "
        f"corrected for a black body at {_USUAL_BODY:g} K."
    )
    slope, intercept = _pod_coefficients(lines, NUMBERS[name]).T
    slope = np.where(slope < 0, slope, np.nan)
    # Only NOAA-14's coefficients were made with the radiance of space that the correction needs.
    space = channel.space if layout.platform == "noaa-14" else 0.0
    body = avhrr_calibration.band_radiance(_USUAL_BODY, channel.planck)
    counts = (space - intercept) / slope, (body - intercept) / slope
    return avhrr_calibration.two_point_calibration(*counts, body, channel.space, channel.curvature)
