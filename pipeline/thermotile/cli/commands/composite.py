from functools import partial
from typing import Any

from thermotile.analysis.composite.options import CompositeOptions
from thermotile.cli.common import Catalog, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import DisplayOptions, watch
from thermotile.runner.options import RunOptions


def command(
    catalog: Catalog,
    out: OutUrl,
    options: dict[str, Any] = Flags(CompositeOptions, RunOptions, DisplayOptions),
) -> int:
    """Compute each pixel's statistic over dates, with its count of observations and its trend."""
    from thermotile.analysis.composite.run import composite

    return watch(partial(composite, catalog, out), options)
