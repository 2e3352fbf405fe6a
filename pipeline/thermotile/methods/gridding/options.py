"""Options of the step `grid`."""

from typing import ClassVar

from thermotile.options.declare import StepOptions
from thermotile.options.groups import TargetGridOptions


class GridOptions(TargetGridOptions, StepOptions):
    """Put a swath on a map. A scene that is on a map moves only if an option asks for it."""

    name: ClassVar[str] = "grid"
