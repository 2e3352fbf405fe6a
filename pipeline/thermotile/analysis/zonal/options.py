"""Options of `zonal`."""

from typing import Annotated, ClassVar, Self

from pydantic import NonNegativeFloat, model_validator

from thermotile.analysis.options import Selection
from thermotile.errors import OPTION
from thermotile.options.declare import option
from thermotile.options.units import UnitsOptions
from thermotile.options.values import Listed


class ZonalOptions(Selection, UnitsOptions):
    section: ClassVar[str] = "Zones"

    name_field: str | None = option(
        None,
        "Field that holds the zones' names. By default it is name, or a text field that tells the "
        "zones apart. Polygons of one name are one zone.",
        form="FIELD",
    )
    zones_layer: str | None = option(
        None, "Layer to read, in a GeoPackage or zip that has several.", form="NAME"
    )
    rural: str | None = option(
        None,
        "Measure heat islands against the zone of this name, or the polygons in this file.",
        form="NAME|FILE",
        file=True,
    )
    ring: Annotated[tuple[NonNegativeFloat, ...] | None, Listed] = option(
        None,
        "Measure heat islands against the land at this distance around all the zones.",
        unit="m",
        form="[INNER,]OUTER",
        min_length=1,
        max_length=2,
    )
    include_water: bool = option(
        False, "Count water in the zones too. By default only SST and aerosol are measured there."
    )
    min_valid: float = option(
        0.0, "Leave out rows with a smaller share of valid pixels.", form="SHARE", ge=0, le=1
    )
    overwrite: bool = option(False, "Replace the output files.")
    dry_run: bool = option(False, "Only count the zones and dates. Read no pixel.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rural and self.ring:
            raise ValueError(
                f"{OPTION.rural} and {OPTION.ring} each give the rural reference; give one"
            )
        if self.ring and not (0, *self.ring)[-2] < self.ring[-1] <= 500_000:
            raise ValueError(
                f"{OPTION.ring} is metres from the zones, up to 500 km: OUTER, or INNER,OUTER"
            )
        return self
