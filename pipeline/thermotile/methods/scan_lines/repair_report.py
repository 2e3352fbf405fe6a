"""Draw one band before and after its repair in the report."""

from typing import Any

import numpy as np

from thermotile.report.before_after import before_and_after
from thermotile.report.page import Part


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    return before_and_after(previews, "repair", f"Band {record['details']['shown']}")
