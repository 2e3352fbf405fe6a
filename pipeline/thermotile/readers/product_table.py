"""The products that hold finished values, as `products.toml` declares them."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pydantic

from thermotile import qa
from thermotile.readers.product import FlagRule
from thermotile.readers.scales import Scale

_BITS = {name: bit for bit, (name, _) in qa.MEANINGS.items()}


class _Entry(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


class FlagEntry(_Entry):
    """A `FlagRule` whose flag is given by its name in `qa.MEANINGS`."""

    flag: str
    mask: int
    value: int | None = None


class LayerEntry(_Entry):
    """How one layer of a product is named and stored."""

    names: tuple[str, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    fill: tuple[float, ...] = ()
    flags: tuple[FlagEntry, ...] = ()
    error_bit: int = 0
    """The lower of the two bits that give the temperature's class of error."""
    errors: tuple[float, ...] = ()
    """The upper limit of each class, in K. The class that has no limit is one step wide."""

    @property
    def counts(self) -> Scale:
        """The scale from the stored counts to physical values."""
        return Scale(self.scale, self.offset)

    @property
    def rules(self) -> tuple[FlagRule, ...]:
        return tuple(FlagRule(_BITS[rule.flag], rule.mask, rule.value) for rule in self.flags)


class ProductEntry(_Entry):
    """One product. Landsat and ASTER have readers of their own, which use only its layers."""

    title: str
    layers: dict[str, LayerEntry]
    source: str = ""
    platform: str = ""
    instrument: str = ""
    level: str = ""
    resolution: float = 0.0
    """The size of the sensor's own pixels, in metres."""
    files: tuple[str, ...] = ()
    """Patterns for the name of a GeoTIFF of one layer, with the marks {layer} and {time}. Each
    pattern starts with three capital letters, or with {short_name}."""
    granules: tuple[str, ...] = ()
    """Patterns for the name of an HDF-EOS file of all layers."""
    series: tuple[str, ...] = ()
    """Patterns for the name of a netCDF file of all layers and many times."""
    short_name: str = ""
    """Stands for the mark {short_name} in the patterns."""
    suffix: str = ""
    """Added to the scene's id, where one granule holds several scenes."""
    days: int = 1
    """The number of days that one temperature is the mean of."""
    local_time: float | None = None
    """The usual local solar time of the overpass in hours, if names give only the date."""
    cloud_removed: bool = False
    """The producer gives cloudy pixels no temperature."""

    def layer_named(self, name: str) -> str | None:
        """Find the key of the layer that has this name, in any letter case."""
        named = (
            k for k, layer in self.layers.items() if name.lower() in map(str.lower, layer.names)
        )
        return next(named, None)


@cache
def products() -> dict[str, ProductEntry]:
    """Load the table.

    An entry that `extends` an earlier one states only what differs. So does each of an entry's
    `scenes`, such as day and night, which becomes a product of its own.
    """
    entries: dict[str, dict[str, Any]] = {}
    text = Path(__file__).with_name("products.toml").read_text("utf-8")
    for key, entry in tomllib.loads(text).items():
        entries[key] = _merged(entries.get(entry.pop("extends", ""), {}), entry)
    found = {}
    for key, entry in entries.items():
        scenes = {f"_{name}": changes for name, changes in entry.pop("scenes", {}).items()}
        for suffix, changes in (scenes or {"": {}}).items():
            found[key + suffix] = ProductEntry(**_merged(entry, changes), suffix=suffix)
    return found


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {**base} | {
        key: _merged(base.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }
