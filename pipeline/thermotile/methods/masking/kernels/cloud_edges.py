"""Turn a tile's evidence into flags, and clean and widen the cloud."""

import numpy as np

from thermotile.methods.masking.kernels.cloud_objects import BESIDE, CLOSE, NEAR
from thermotile.methods.masking.kernels.fine_resolution import (
    COLD,
    COLD_AND_CLEAR,
    COLD_AND_DARK,
    LIKELY,
)
from thermotile.methods.masking.kernels.regions import widen
from thermotile.qa import CLOUD, FILL, SHADOW

UNDECIDED = LIKELY | COLD | COLD_AND_DARK
"""The bits of evidence that count only near a confirmed cloud."""


def near_cloud(evidence: np.ndarray, nearness: np.ndarray) -> np.ndarray:
    """Drop the evidence that is too far from cloud. Both arrays are (y, x) uint8."""
    cold = evidence & COLD_AND_CLEAR
    clear = cold == COLD_AND_CLEAR
    counted = cold * (~clear & (nearness >= CLOSE)) | (clear & (nearness >= BESIDE)) * np.uint8(
        COLD
    )
    return evidence & ~np.uint8(UNDECIDED) | counted | (evidence & LIKELY) * (nearness >= NEAR)


def to_flags(margin: int, evidence: np.ndarray) -> np.ndarray:
    """Make flags of what `near_cloud` left.

    With a `margin`, specks of likely cloud are dropped, and the rest is widened by that many
    pixels. The result is then right from `margin + 1` pixels inside the array's edge.
    """
    cloud = evidence & LIKELY != 0
    if margin and cloud.any():
        cloud = widen(without_specks(cloud), margin)
    cloud = (cloud | (evidence & COLD != 0)) & (evidence & FILL == 0)
    shadow = (evidence & COLD_AND_DARK != 0) & (evidence & CLOUD == 0) & ~cloud
    return evidence & ~np.uint8(UNDECIDED) | cloud * np.uint8(CLOUD) | shadow * np.uint8(SHADOW)


def without_specks(mask: np.ndarray) -> np.ndarray:
    """Keep the pixels that have at least 5 set pixels in their 3 x 3 window, as Fmask does."""
    padded = np.pad(mask, 1).view(np.uint8)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray(mask & (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] >= 5))
