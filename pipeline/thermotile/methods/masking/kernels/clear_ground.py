"""Fit the thresholds of the cloud tests to a sample of a scene's pixels."""

import math

import numpy as np

from thermotile.methods.masking.kernels.coarse_resolution import coldest_ground
from thermotile.methods.masking.kernels.distance import distance_to_nearest
from thermotile.methods.masking.kernels.fine_resolution import (
    CANDIDATE,
    LIKELY,
    PURE_SNOW,
    TOO_COLD,
    Bands,
    Thresholds,
    brightness,
    hazes,
    pixel_evidence,
)
from thermotile.qa import CLOUD, SHADOW, SNOW, WATER

_FEWEST = 20
"""The fewest pixels of which a percentile is taken."""
_PROBABILITY_MARGIN = 0.225
"""Fmask's: cloud is this much more probable than the 82.5th percentile of clear pixels."""
_USUAL_PROBABILITY = 0.3
"""That percentile, for land or water of which the scene shows too little."""
_HAZY = 0.11
"""The haze threshold that finds clear land in a scene that is hazy all over."""
_FAR = 2000.0
"""Metres from cloud, beyond which ground is taken to be free of thin cloud."""
_COLD_MARGIN = 4.0
"""K by which a COLD pixel is below the 10th percentile of that ground."""


def fit_thresholds(
    bands: Bands,
    flags: np.ndarray,
    places: np.ndarray,
    given: Thresholds,
    latitude: float,
    sun_elevation: float,
) -> Thresholds:
    """Find what clear land and water look like, and set the thresholds from that.

    Parameters
    ----------
    bands, flags : a sample of n pixels that are not fill, as `pixel_evidence` takes them.
    places : (n, 2) their positions in metres.
    given : the thresholds that do not depend on the pixels.
    latitude, sun_elevation : of the scene, in degrees; NaN if unknown.
    """
    kelvin = bands.thermal if bands.thermal.size else np.full(flags.size, np.nan, np.float32)
    probability = np.full(flags.size, np.nan, np.float32)
    floor = float(coldest_ground(latitude))
    limits = given._replace(too_cold=floor, too_cold_for_snow=_coldest_snow(floor, sun_elevation))

    cloudy = CLOUD | SHADOW | TOO_COLD | (CANDIDATE if given.test_cloud else 0)
    bits = pixel_evidence(bands, flags, limits, probability)
    if (bits & (cloudy | WATER) == 0).sum() < max(0.02 * (bits & WATER == 0).sum(), _FEWEST):
        bits = pixel_evidence(bands, flags, limits._replace(haze=_HAZY), probability)
    land, water = bits & (cloudy | WATER) == 0, bits & (cloudy | WATER) == WATER
    bare = land & (bits & SNOW == 0)
    # What looks like snow, but is far colder than all other ground, may be ice cloud.
    land &= bare | ~(kelvin < _percentile(kelvin, bare | water, 17.5) - 20)

    # Without clear land, the water says how warm the ground is, and the reverse.
    reference = land if _percentile(kelvin, land, 50) > 0 else water
    low, high = (_percentile(kelvin, reference, share) for share in (17.5, 82.5))
    if bands.green.size or bands.red.size:
        too_cold = min(low - 25, 268.0)
        haze = hazes(bands.blue, bands.green, bands.red, given.surface_reflectance)
        limits = limits._replace(clear_haze=_percentile(haze, bare, 50))
    else:
        too_cold = _percentile(kelvin, land, 75) - 22
        too_cold = too_cold if given.night else min(too_cold, _coldest_open_water(latitude))
    if bands.nir.size:
        limits = limits._replace(
            dark=0.6 * _percentile(brightness(bands.nir, bands.swir1), bare, 50)
        )
    snow = (bits & (SNOW | TOO_COLD | CLOUD) == SNOW) & ~(kelvin < low - 30)
    pure, in_woods = snow & (bits & PURE_SNOW != 0), snow & (kelvin > low - 10) & (low < 280)
    snowy = bool(pure.sum() > flags.size / 500 or in_woods.sum() > flags.size / 100)
    limits = limits._replace(
        snow_possible=snowy or not low > 280,
        snowy=snowy,
        land_low=low,
        land_high=high,
        water_high=_percentile(kelvin, water, 82.5, low),
        too_cold=float(np.fmax(too_cold, floor)),
        too_cold_for_snow=float(np.fmax(min(low - 35, 250.0), limits.too_cold_for_snow)),
    )

    # With no clear ground at all, the threshold over land stays NaN, and each candidate is cloud.
    pixel_evidence(bands, flags, limits, probability)
    on_land = _percentile(probability, land, 82.5, _USUAL_PROBABILITY if low > 0 else math.nan)
    on_water = _percentile(probability, water, 82.5, _USUAL_PROBABILITY)
    limits = limits._replace(
        land_probability=on_land + _PROBABILITY_MARGIN,
        water_probability=on_water + _PROBABILITY_MARGIN,
    )

    cloud = pixel_evidence(bands, flags, limits, probability) & (CLOUD | LIKELY) != 0
    cold_land = _cold_limit(kelvin, land & ~cloud, cloud, places)
    cold_water = _cold_limit(kelvin, water & ~cloud, cloud, places)
    return limits._replace(
        cold_land=cold_land, cold_water=cold_land - 5 if math.isnan(cold_water) else cold_water
    )


def _percentile(
    values: np.ndarray, where: np.ndarray, share: float, default: float = math.nan
) -> float:
    """Take a percentile of some of the sample, or give `default` if that is too little of it."""
    chosen = np.sort(values.compress(where & np.isfinite(values)))  # faster than a partition
    enough = chosen.size >= max(_FEWEST, values.size / 1000)
    return float(np.percentile(chosen, share)) if enough else default


def _coldest_snow(coldest_ground: float, sun_elevation: float) -> float:
    """Give a temperature in K that sunlit snow stays above, even on the highest ice sheets."""
    under_this_sun = np.interp(sun_elevation, [20, 35, 55], [195, 225, 245])
    return float(np.fmax(coldest_ground - 10, under_this_sun))


def _coldest_open_water(latitude: float) -> float:
    """Give a temperature in K that open water stays above, so that no lake counts as cloud."""
    return 270.0 if math.isnan(latitude) else float(np.interp(abs(latitude), [20, 35], [280, 270]))


def _cold_limit(
    kelvin: np.ndarray, clear: np.ndarray, cloud: np.ndarray, places: np.ndarray
) -> float:
    """Find the temperature below which ground beside a cloud is COLD.

    Thin cloud cools what seems clear, so in a cloudy scene only the clear pixels that are far from
    cloud count; if few are, the tenth that is farthest.
    """
    usual = _percentile(kelvin, clear, 10)
    if math.isnan(usual) or cloud.sum() < 0.02 * clear.size:
        return usual - _COLD_MARGIN
    distance = distance_to_nearest(places.compress(clear, 0), places.compress(cloud, 0), _FAR)
    far = clear.copy()
    far[clear] = distance >= np.percentile(np.sort(distance), 90)
    return _percentile(kelvin, far, 10, usual) - _COLD_MARGIN
