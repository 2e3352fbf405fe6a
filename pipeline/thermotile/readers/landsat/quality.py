"""Decode Landsat's quality bands into our flags. The bits are those of the USGS product guides."""

from collections.abc import Iterable, Mapping

from thermotile import qa
from thermotile.readers.product import FlagRule, Raster
from thermotile.readers.stored_bands import StoredBand


def _high(flag: int, bit: int) -> FlagRule:
    """Set `flag` for high confidence (3) in the pair of bits that starts at `bit`."""
    return FlagRule(flag, 3 << bit, 3 << bit)


def _medium(bit: int) -> FlagRule:
    """Flag possible cloud for medium confidence (2) in the pair of bits that starts at `bit`."""
    return FlagRule(qa.POSSIBLE_CLOUD, 3 << bit, 2 << bit)


_QA_PIXEL = (
    FlagRule(qa.FILL, 1 << 0),
    FlagRule(qa.CLOUD, 0b111 << 1),  # dilated cloud, cirrus, cloud
    FlagRule(qa.SHADOW, 1 << 4),
    FlagRule(qa.SNOW, 1 << 5),
    FlagRule(qa.WATER, 1 << 7),
    _medium(8),
)
_ESPA = (
    FlagRule(qa.FILL, 1 << 0),
    FlagRule(qa.WATER, 1 << 2),
    FlagRule(qa.SHADOW, 1 << 3),
    FlagRule(qa.SNOW, 1 << 4),
    FlagRule(qa.CLOUD, 1 << 5),
    _medium(6),
    _high(qa.CLOUD, 8),  # cirrus
)
_COLLECTION_1 = (
    FlagRule(qa.FILL, 0b11),
    FlagRule(qa.CLOUD, 1 << 4),
    _medium(5),
    _high(qa.SHADOW, 7),
    _high(qa.SNOW, 9),
    _high(qa.CLOUD, 11),  # cirrus
)
# Its water bits are left out: they mark much vegetation as water.
_PRE_COLLECTION = (
    FlagRule(qa.FILL, 0b111),
    _high(qa.SNOW, 10),
    _high(qa.CLOUD, 12),  # cirrus
    _medium(12),
    _high(qa.CLOUD, 14),
    _medium(14),
)
_TERRAIN_OCCLUSION, _DROPPED_PIXEL = 1 << 11, 1 << 9


def quality_rasters(
    stored: Mapping[str, StoredBand], satellite: int, collection: int, bands: Iterable[str]
) -> tuple[list[Raster], list[str]]:
    """Give a product's `qa` rasters, and the kinds of mask that they hold.

    Parameters
    ----------
    stored : the product's files, by band name.
    satellite : the Landsat's number.
    collection : the collection's number; 0 for a pre-collection product.
    bands : the bands whose saturation is flagged.
    """
    rules: tuple[FlagRule, ...]
    if "QA_PIXEL" in stored:
        key, rules, masks = "QA_PIXEL", _QA_PIXEL, ["cloud", "shadow", "snow", "water"]
    elif "PIXEL_QA" in stored:  # Collection 1 Level-2, as ESPA delivered it
        key, rules, masks = "PIXEL_QA", _ESPA, ["cloud", "shadow", "snow", "water"]
    elif collection:
        key, rules, masks = "BQA", _COLLECTION_1, ["cloud", "shadow", "snow"]
    else:
        key, rules, masks = "BQA", _PRE_COLLECTION, ["cloud", "snow"]
    rasters = []
    if key in stored:
        nodata = stored[key].nodata
        if nodata is not None and -(2**15) <= nodata < 2**16:
            rules += (FlagRule(qa.FILL, 0xFFFF, int(nodata) & 0xFFFF),)
        rasters.append(stored[key].raster(key, target="qa", flags=rules))
    if "QA_RADSAT" in stored:
        bits = {1 << int(name[1]) - 1 for name in bands if name not in ("B10", "B11")}
        unseen = _TERRAIN_OCCLUSION if satellite >= 8 else _DROPPED_PIXEL
        rules = (FlagRule(qa.SATURATED, sum(bits)), FlagRule(qa.FILL, unseen))
        rasters.append(stored["QA_RADSAT"].raster("QA_RADSAT", target="qa", flags=rules))
    return rasters, masks if key in stored else []
