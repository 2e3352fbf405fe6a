"""Model the solar and atmospheric lines in daylight, as narrow bands see them.

`daylight` is (3, sample): evenly spaced wavelengths, the solar irradiance and the atmosphere's
transmittance. `nm` is its first row. All wavelengths, widths and shifts are in nm.
"""

import numpy as np

OXYGEN = 762.0
OXYGEN_EDGES = (756.0, 773.0)

_GAUSS = 4 * np.log(2)

# Clear wavelengths on either side of each absorption, other than oxygen's at 762 nm.
_ABSORPTIONS = (
    (560, 612), (622, 640), (640, 668), (683, 712), (712, 748), (780, 806), (806, 862),
    (880, 1010), (1060, 1240), (1240, 1295), (1295, 1555), (1555, 1680), (1680, 2140),
    (2140, 2700),
)  # fmt: skip
_SOLAR_RANGES = ((300, 460), (460, 745), (745, 2700))


def band_average(
    nm: np.ndarray, spectra: np.ndarray, centres: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Average (..., sample) spectra over Gaussian bands. The result is (..., *centres.shape).

    `widths` are full widths at half maximum, and broadcast against `centres`. NaN within two widths
    of a centre may give NaN. Beyond its ends, a spectrum keeps its end values.
    """
    step = nm[1] - nm[0]
    widths = np.maximum(widths, 1.5 * step)[..., None]
    reach = int(2 * widths.max() / step) + 1
    nearest = np.rint((centres - nm[0]) / step).astype(int)
    taken = nearest[..., None] + np.arange(-reach, reach + 1)
    weights = np.exp(-_GAUSS * ((nm[0] + step * taken - centres[..., None]) / widths) ** 2)
    return (spectra.take(taken, axis=-1, mode="clip") * weights).sum(axis=-1) / weights.sum(axis=-1)


def absorption(daylight: np.ndarray, edges: tuple[float, float]) -> np.ndarray:
    """Isolate the absorption between `edges`, as a (sample,) transmittance that is 1 elsewhere.

    The transmittance is divided by its continuum: the straight line between the two edges.
    """
    nm, _, transmittance = daylight
    inside = (nm > edges[0]) & (nm < edges[1])
    continuum = np.interp(nm, edges, np.interp(edges, nm, transmittance))
    return np.where(inside, np.clip(transmittance / np.where(inside, continuum, 1), 1e-4, 1), 1)


def solar_lines(daylight: np.ndarray) -> np.ndarray:
    """Isolate the solar lines, as the (sample,) spectrum divided by its mean over 40 nm."""
    nm, sun, _ = daylight
    return sun / band_average(nm, sun, nm, np.array(40.0))


def other_features(daylight: np.ndarray) -> np.ndarray:
    """List the groups of solar lines, and each absorption except oxygen's at 762 nm.

    The result is (feature, sample), and is 1 outside each feature.
    """
    nm, lines = daylight[0], solar_lines(daylight)
    solar = [np.where((nm >= low) & (nm < high), lines, 1) for low, high in _SOLAR_RANGES]
    # Where the air is opaque, a band holds only stray light and noise. A shift changes neither.
    return np.array(solar + [absorption(daylight, edges).clip(0.03) for edges in _ABSORPTIONS])


def log_response(
    nm: np.ndarray, spectra: np.ndarray, centres: np.ndarray, widths: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Compute the logarithm of spectra in shifted bands. The result is (..., band, column).

    If there are many columns, it is interpolated from a small table of shifts.

    Parameters
    ----------
    nm, spectra
        (sample,) wavelengths, and (..., sample) positive values.
    centres, widths
        (band,) nominal centres and full widths at half maximum.
    shifts
        (band, column) shifts of the centres.
    """
    count = int(np.ptp(shifts, axis=1).max() / (widths.min() / 40)) + 2
    if count >= shifts.shape[1]:
        return np.log(band_average(nm, spectra, centres[:, None] + shifts, widths[:, None]))
    low = shifts.min(axis=1, keepdims=True)
    step = np.maximum(np.ptp(shifts, axis=1, keepdims=True), 1e-9) / (count - 1)
    knots = centres[:, None] + low + step * np.arange(count)
    table = np.log(band_average(nm, spectra, knots, widths[:, None]))
    place = (shifts - low) / step
    below, bands = np.minimum(place.astype(int), count - 2), np.arange(centres.size)[:, None]
    share = place - below
    return table[..., bands, below] * (1 - share) + table[..., bands, below + 1] * share
