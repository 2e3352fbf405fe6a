"""The calibrated rasters of a Landsat product's bands and Level-2 layers."""

import math
from dataclasses import dataclass, replace
from typing import Any

from thermotile.errors import OPTION, InputError
from thermotile.kernels.radiometry import earth_sun_distance
from thermotile.readers import layers
from thermotile.readers.finished_temperature import temperature_raster
from thermotile.readers.landsat.contents import (
    Bands,
    Contents,
    brightness_contents,
    is_original,
    level1_contents,
    reflectance_contents,
)
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Raster
from thermotile.readers.product_table import products
from thermotile.readers.scales import Scale, has_data
from thermotile.readers.stack_temperature import USGS_TEMPERATURE
from thermotile.readers.stored_bands import StoredBand
from thermotile.readers.user_metadata import DARK_BELOW_DEGREES
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import Sensor

_EXTRA_ROLES = ("coastal", "cirrus", "pan", "tir")
_ATMOSPHERE = {
    "ST_ATRAN": layers.TRANSMITTANCE,
    "ST_URAD": layers.UPWELLING,
    "ST_DRAD": layers.DOWNWELLING,
}
_HIGHEST_SCALED = 40
"""No scaled radiance, fraction or uncertainty of Level-2 is higher."""


@dataclass
class Calibration:
    """Makes a product's rasters, and adds to `notes` what it had to assume."""

    mtl: Mtl
    sensor: Sensor
    attrs: dict[str, Any]
    options: ReadOptions
    notes: list[str]

    def rasters(self, stored: Bands) -> list[Raster]:
        """Make the rasters. Where a band comes in several forms, the least processed is used."""
        names = {name: band.band().is_thermal for name, band in self.sensor.bands.items()}

        def group(prefix: str, thermal: bool) -> dict[str, StoredBand]:
            wanted = (name for name, is_thermal in names.items() if is_thermal == thermal)
            return {name: stored[prefix + name] for name in wanted if prefix + name in stored}

        light, heat = group("", False), self._without_empty(group("", True))
        of_light, of_heat = level1_contents(light, heat, self.mtl, self.options)
        if not light and (light := group("SR_", False)):
            of_light = reflectance_contents(light, "surface_reflectance", self.mtl, self.options)
        elif not light and (light := group("TOA_", False)):
            of_light = reflectance_contents(light, "toa_reflectance", self.mtl, self.options)
        finished = next((stored[key] for key in ("ST_B10", "ST_B6") if key in stored), None)
        if not heat and "ST_TRAD" in stored:
            heat = {next(name for name in names if names[name]): stored["ST_TRAD"]}
            of_heat = Contents("radiance", *self._level2_scale("ST_TRAD", stored["ST_TRAD"]))
        elif not heat and not finished and (heat := group("BT_", True)):
            of_heat = brightness_contents(heat, self.options)
        self._note_contents(light, of_light)
        self._note_contents(heat, of_heat)
        image = [
            self._image(name, (light | heat)[name], of_heat if name in heat else of_light)
            for name in names
            if name in light | heat
        ]
        return image + self._layers(stored, finished, has_radiance=bool(heat))

    def _without_empty(self, heat: dict[str, StoredBand]) -> dict[str, StoredBand]:
        """Drop thermal bands that are all fill, as TIRS's are when it was switched off."""
        if self.mtl.satellite <= 7:
            return heat
        if empty := [
            n for n, band in heat.items() if not has_data(band.read, band.grid, band.fill())
        ]:
            self.notes.append(f"There is no valid pixel in {', '.join(empty)}, which is left out.")
        return {name: band for name, band in heat.items() if name not in empty}

    def _note_contents(self, bands: Bands, contents: Contents) -> None:
        if not bands:
            return
        if contents.quantity != "dn" and contents.scale == Scale():
            kind = contents.quantity.replace("_", " ").replace("toa", "top-of-atmosphere")
            self.notes.append(f"From their values, {', '.join(bands)} were taken to hold {kind}.")
        elif contents.quantity == "dn" and self.mtl.is_stand_in:
            self.notes.append(
                "There is no MTL file, so the bands were taken to hold Level-1 counts, with the "
                f"fixed gains of Landsat {self.mtl.satellite}."
            )

    def _layers(
        self, stored: Bands, finished: StoredBand | None, has_radiance: bool
    ) -> list[Raster]:
        """Make the layers of Level-2. Beside a radiance, the producer's results are extras."""
        rasters = []
        if finished:
            entry, original = products()["landsat"].layers["lst"], is_original(finished, self.mtl)
            raster = temperature_raster(finished, entry, self.options, self.notes, original)
            rasters.append(replace(raster, extra=has_radiance))
            thermal = self.sensor.band("thermal")
            is_usgs = (
                USGS_TEMPERATURE.search(finished.label) or raster.channels[0].gain == entry.scale
            )
            self.attrs["lst_product"] = products()["landsat"].title if is_usgs else finished.label
            self.attrs["thermal_resolution"] = thermal.resolution
        wanted = {
            "ST_EMIS": (layers.REFERENCE_EMISSIVITY, True),
            "ST_QA": (layers.REFERENCE_LST_UNCERTAINTY, has_radiance),
        }
        if not (missing := [key for key in ("ST_TRAD", *_ATMOSPHERE) if key not in stored]):
            wanted |= {key: (layer, False) for key, layer in _ATMOSPHERE.items()}
        elif "ST_TRAD" in stored:
            self.notes.append(
                f"Without {', '.join(missing)}, the product's own atmosphere cannot be used."
            )
        for key, (layer, extra) in wanted.items():
            if key in stored:
                scale, fill = self._level2_scale(key, stored[key])
                channel = Channel(Band(key), *scale, stored[key].fill(*fill))
                rasters.append(stored[key].raster(key, channel, target=layer, extra=extra))
        return rasters

    def _level2_scale(self, key: str, stored: StoredBand) -> tuple[Scale, tuple[float, ...]]:
        """Find the scale and the fill values of ST_TRAD, ST_QA or another such layer."""
        product = products()["landsat"]
        entry = product.layers[product.layer_named(key) or ""]
        if stored.dtype == "int16" and stored.is_alone:
            return entry.counts, entry.fill
        fill = (*entry.fill, 0)  # Earth Engine writes masked pixels as 0
        if stored.dtype.startswith("float"):
            sample = stored.sample()
            may_be_counts = sample.whole and key in ("ST_URAD", "ST_DRAD")  # of very dry air
            if sample.high <= _HIGHEST_SCALED and not may_be_counts:
                return Scale(), (*fill, *(value * entry.scale for value in entry.fill))
        return entry.counts, fill

    def _image(self, name: str, stored: StoredBand, contents: Contents) -> Raster:
        band, fill = self._band(name), stored.fill(*contents.fill)
        fill += () if self.options.nodata is None else (self.options.nodata,)
        if contents.quantity == "dn":
            channel = replace(self._counts(band, stored), fill=fill)
        else:
            band = replace(band, quantity=contents.quantity, unit="")
            channel = Channel(band, *contents.scale, fill)
        target = "pan" if band.role == "pan" else "image"
        return stored.raster(name, channel, target=target, extra=band.role in _EXTRA_ROLES)

    def _counts(self, band: Band, stored: StoredBand) -> Channel:
        """Calibrate Level-1 counts: to radiance if thermal or at night, else to reflectance."""
        number, elevation = band.name[1:], self.attrs.get("sun_elevation")
        if self.mtl.is_stand_in and self.mtl.satellite <= 7:
            raise InputError(
                f"the MTL file of {self.mtl.origin} is missing, and the gains of Landsat "
                f"{self.mtl.satellite} differ from scene to scene; put it beside the bands"
            )
        if band.is_thermal:
            band, line = replace(band, quantity="radiance", unit=""), self._line("RADIANCE", number)
        elif elevation is None:
            raise InputError(
                f"{self.mtl.origin} does not give the sun's elevation, which reflectance needs; "
                f"give {OPTION.sun_elevation}"
            )
        elif elevation < DARK_BELOW_DEGREES:
            line = self._solar_line(band, "RADIANCE", band.solar_irradiance / math.pi)
            band = replace(band, quantity="radiance", unit="", usable=False)
        else:
            gain, offset = self._solar_line(band, "REFLECTANCE", math.pi / band.solar_irradiance)
            sine = math.sin(math.radians(elevation))
            band, line = replace(band, quantity="toa_reflectance"), (gain / sine, offset / sine)
        saturation = self.mtl.source().number(f"QUANTIZE_CAL_MAX_BAND_{number}") or math.nan
        if stored.dtype in ("uint8", "int8") and self.mtl.satellite >= 8:
            raise InputError(
                f"{stored.label} is 8-bit, as a stretched picture is, and Landsat "
                f"{self.mtl.satellite}'s counts have 16 bits; use the original file"
            )
        return Channel(band, *line, saturation=saturation)

    def _band(self, name: str) -> Band:
        """Give the sensor's band, with the constants that the MTL states or implies."""
        time = self.attrs.get("datetime")
        band = self.sensor.bands[name].band("dn", earth_sun_distance(time) if time else 1.0)
        source, number = self.mtl.source(), name[1:]
        if band.is_thermal:
            if not source.text(f"K1_CONSTANT_BAND_{number}"):
                return band
            k1 = source.required(f"K1_CONSTANT_BAND_{number}", band.k1 / 1.2, band.k1 * 1.2)
            k2 = source.required(f"K2_CONSTANT_BAND_{number}", band.k2 / 1.2, band.k2 * 1.2)
            return replace(band, k1=k1, k2=k2)
        radiance, reflectance = (source.line(kind, number) for kind in ("RADIANCE", "REFLECTANCE"))
        if radiance and reflectance:
            return replace(band, solar_irradiance=math.pi * radiance[0] / reflectance[0])
        return band

    def _line(self, quantity: str, number: str) -> tuple[float, float]:
        source = self.mtl.source()
        line = source.line(quantity, number)
        if line is None:
            raise InputError(
                f"{self.mtl.origin} lacks {quantity}_MULT_BAND_{number}, so the gain of band "
                f"{number} is unknown; get the product's own MTL again"
            )
        self.notes += filter(None, [source.disagreement(quantity, number)])
        return line

    def _solar_line(self, band: Band, quantity: str, factor: float) -> tuple[float, float]:
        """Give the line to RADIANCE or REFLECTANCE; failing that, the other one times `factor`."""
        number = band.name[1:]
        if self.mtl.source().line(quantity, number):
            return self._line(quantity, number)
        gain, offset = self._line("REFLECTANCE" if quantity == "RADIANCE" else "RADIANCE", number)
        self.notes.append(
            f"The MTL has no {quantity.lower()} gains, so the sensor's published solar irradiance "
            "was used."
        )
        return gain * factor, offset * factor
