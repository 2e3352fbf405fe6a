"""The layers of an item as they are shown: their order, their units and their maps."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.io import DatasetReader

from thermotile.options.units import Conversion, layer_conversion
from thermotile.report import figures, words
from thermotile.report.colour_scales import NO_VALUE, ColourScale, colour_scale
from thermotile.report.figures import Map
from thermotile.report.ground import Ground

LEADING = ("lst", "sst", "aerosol", "lst_sharpened", "emissivity")
"""The assets that can be an item's main result, in order."""


@dataclass(frozen=True)
class ShownLayer:
    """One band of an asset, in the unit in which it is shown."""

    asset: str
    band: dict[str, Any]
    """The band's entry in the item."""
    number: int
    """The band's place in the file, from 1."""
    name: str
    """`asset`, or `asset:band` where the asset has several."""
    title: str
    convert: Conversion

    @property
    def unit(self) -> str:
        """The unit as people read it. The legend of a day of the year shows dates, and has none."""
        return "" if self.name == "peak_day" else words.unit_text(self.convert.symbol)

    def statistic(self, name: str) -> float | None:
        """Give the item's `minimum`, `mean`, `maximum` or `stddev` of the band."""
        value = self.band.get("statistics", {}).get(name)
        found: float | None = (self.convert.difference if name == "stddev" else self.convert)(value)
        return found

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        """Convert the file's numbers to shown values, with NaN where there is none."""
        values = stored.astype(float) * self.band["raster:scale"] + self.band["raster:offset"]
        missing = stored == float(self.band.get("nodata", "nan"))
        return np.where(missing, np.nan, self.convert(values))

    def scale(self, values: np.ndarray, flags: np.ndarray | None = None) -> ColourScale:
        """Choose colours for these shown values, whose `qa` is `flags`."""
        return colour_scale(self.name, values, self.unit, flags)

    def map(self, values: np.ndarray, flags: np.ndarray, ground: Ground | None = None) -> Map:
        """Draw these shown values for a page."""
        scale, valid = self.scale(values, flags), np.isfinite(values)
        key = [] if valid.all() else [(NO_VALUE, "No value")]
        image = figures.coloured(values, scale)
        caption = scale.water_note(values, flags)
        return Map(self.title, image, caption, scale if valid.any() else None, key, ground)


def in_order(assets: Iterable[str]) -> list[str]:
    """Sort the names of assets, with the main result first."""
    return sorted(assets, key=lambda name: LEADING.index(name) if name in LEADING else 99)


def asset_title(asset: Mapping[str, Any]) -> str:
    """Give an asset's title. A composite's may name a layer, as in `Trend of lst`."""
    return re.sub(r"\b[ls]st\b", lambda found: found[0].upper(), asset["title"])


def shown_layers(item: Mapping[str, Any], units: str) -> list[ShownLayer]:
    """List each band of each raster of an item, except `qa`. The main result is first."""
    layers = []
    for name in in_order(item["assets"]):
        asset = item["assets"][name]
        bands = asset.get("bands") or [] if name != "qa" else []
        for number, band in enumerate(bands, 1):
            label = band["name"]
            title = asset_title(asset)
            if name == "fractions":
                title = words.layer_title(f"{name}:{label}")
            elif label != name:
                title = f"{title}, {label}"
            full = f"{name}:{label}" if len(bands) > 1 or name == "fractions" else name
            convert = layer_conversion(name, band["unit"], units)
            layers.append(ShownLayer(name, band, number, full, title, convert))
    return layers


def uncertainty_of(layer: ShownLayer, layers: Iterable[ShownLayer]) -> ShownLayer | None:
    """Find the layer that holds the uncertainty of another. A fit's own error comes first."""
    by_name = {other.name: other for other in layers}
    return by_name.get(f"{layer.name}_error") or by_name.get(f"{layer.name}_uncertainty")


def read_overview(dataset: DatasetReader, band: int, size: int) -> np.ndarray:
    """Read a band's stored numbers, with at most `size` pixels a side."""
    shrink = max(1, max(dataset.shape) / size)
    shape = tuple(max(1, round(side / shrink)) for side in dataset.shape)
    return np.asarray(dataset.read(band, out_shape=shape))
