"""A producer's surface temperature as a raster of a product, whichever reader found it."""

from collections.abc import Sequence
from dataclasses import replace

from thermotile.errors import OPTION, InputError
from thermotile.readers import layers
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Product, Raster
from thermotile.readers.product_table import LayerEntry
from thermotile.readers.scales import KELVIN, Sample, Scale, first_fit
from thermotile.readers.stored_bands import StoredBand
from thermotile.readers.units import FROM_CELSIUS, FROM_FAHRENHEIT
from thermotile.sensors.bands import Band

_USUAL_SCALES = {
    "Landsat's counts": Scale(0.00341802, 149),
    "MODIS's or ECOSTRESS's counts": Scale(0.02),
    "kelvin x 10": Scale(0.1),
    "kelvin x 100": Scale(0.01),
    "Celsius x 100": Scale(0.01, 273.15),
    "Celsius": FROM_CELSIUS,
    "Fahrenheit": FROM_FAHRENHEIT,
    "kelvin": Scale(),
}


def temperature_raster(
    stored: StoredBand, layer: LayerEntry, options: ReadOptions, notes: list[str], original: bool
) -> Raster:
    """Make the raster of a known product's temperature, in counts or already scaled.

    Parameters
    ----------
    stored
        The band that holds it.
    layer
        How its producer stores it.
    options
        Their scale and offset apply if they give a plausible temperature.
    notes
        Takes a caveat if only its values tell what a band that is not `original` holds.
    original
        The file has its producer's name. If it has the producer's type too, no pixel is read.
    """
    scale = layer.counts
    stored = stored if options.nodata is None else replace(stored, nodata=options.nodata)
    if not (original and stored.dtype == "uint16"):
        scales = [*stored.stated_scales(options), layer.counts, Scale()]
        scale = kelvin_scale(stored.sample(*layer.fill), scales, stored.label)
        unit = {layer.counts: "its product's counts", Scale(): "kelvin"}.get(scale)
        if unit and not original:
            notes.append(f"From its values, {stored.label} was taken to hold {unit}.")
    fill = stored.fill(*layer.fill, -9999)
    if scale == Scale():
        fill += tuple(layer.scale * value + layer.offset for value in layer.fill)
    elif scale.offset > 200:  # 0 degrees is a temperature, unless the file says that it is fill
        fill = stored.fill(-9999, *(v + layer.offset - scale.offset for v in layer.fill if not v))
    channel = Channel(Band("LST", quantity="surface_temperature"), *scale, fill)
    return stored.raster(layers.REFERENCE_LST.name, channel, target=layers.REFERENCE_LST)


def with_temperature_as_image(product: Product) -> Product:
    """Give a product that has only a temperature an image of it, for commands such as `mosaic`."""
    targets = [raster.target for raster in product.rasters]
    if "image" in targets or layers.REFERENCE_LST not in targets:
        return product
    temperature = product.rasters[targets.index(layers.REFERENCE_LST)]
    image = replace(temperature, name="LST", target="image", extra=True)
    return replace(product, rasters=(*product.rasters, image))


def kelvin_scale(sample: Sample, scales: Sequence[Scale], label: str) -> Scale:
    """Choose the first scale that gives kelvin. If none does, refuse the band, by `label`."""
    if scale := first_fit([sample], scales, KELVIN):
        return scale
    remedies = [
        f"if it holds {unit}, give {_as_options(scale)}"
        for unit, scale in _USUAL_SCALES.items()
        if sample.fits(scale, (230, 350))
    ]
    raise InputError(
        f"{label} has stored values up to about {sample.high:.5g}, which give no temperature in "
        f"kelvin; {'; '.join(remedies) or f'give its {OPTION.scale} and {OPTION.offset}'}"
    )


def _as_options(scale: Scale) -> str:
    gain = [f"{OPTION.scale} {scale.gain:.8g}"] if scale.gain != 1 or not scale.offset else []
    return " ".join(gain + [f"{OPTION.offset} {scale.offset:.7g}"] * bool(scale.offset))
