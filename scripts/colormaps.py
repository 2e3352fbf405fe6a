"""Copy the colours of a scene's report from matplotlib: `python -m scripts.colormaps`.

viridis, inferno, magma and cividis are in the public domain. YlGn and BuPu are from ColorBrewer, by
Cynthia Brewer.
"""

import json

from thermotile.report.colour_scales import TABLES, matplotlib_table

NAMES = ("BuPu", "YlGn", "cividis", "inferno", "magma", "viridis")

if __name__ == "__main__":
    tables = {name: matplotlib_table(name).tobytes().hex() for name in NAMES}
    TABLES.write_text(json.dumps(tables, indent=1) + "\n")
