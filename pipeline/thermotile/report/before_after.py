"""Maps of a band before and after a correction."""

import numpy as np

from thermotile.report.colour_scales import DIVERGING, stretch
from thermotile.report.figures import map_picture
from thermotile.report.page import Part


def before_and_after(previews: dict[str, np.ndarray], step: str, what: str) -> list[Part]:
    """Draw the step's preview of `what` before and after, on one scale, and their difference."""
    if (pair := previews.get(f"{step}_change")) is None:
        return []
    limits, change = stretch(pair), pair[1] - pair[0]
    most = max(map(abs, stretch(change[change != 0], 1)))
    return [
        map_picture(f"{what}, before", pair[0], "gray", limits),
        map_picture(f"{what}, after", pair[1], "gray", limits),
        map_picture("After minus before", change, DIVERGING, (-most, most)),
    ]
