"""Estimate sea surface temperature by the multi-channel formula (McClain et al. 1985)."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pydantic

from thermotile import qa
from thermotile.errors import OPTION, NotApplicableError
from thermotile.files.text import read_text
from thermotile.methods.lst.kernels.retrievals import mcsst
from thermotile.methods.lst.options import SstOptions
from thermotile.methods.thermal.bands import find_coefficients
from thermotile.scene import Layer, Scene, assume, bands_of, find_band, record, with_layer, with_qa
from thermotile.sensors.sensor_file import Mcsst, load_sensor
from thermotile.steps.base import Step
from thermotile.steps.conversions import Conversion, conversion
from thermotile.tiling import Out, map_tiles

SST = Layer("sst", "Sea surface temperature", "K", step=0.01)

_USUAL_KELVIN = (271.0, 310.0)
_WIDEST_VIEW = 55.0
_ANGLES = ("view_zenith", "sun_zenith")


class Sst(SstOptions, Step):
    needs: ClassVar[tuple[str, ...]] = ("mask",)
    makes: ClassVar[tuple[str, ...]] = (SST.name,)

    @pydantic.field_validator("coefficients")
    @classmethod
    def _has_mcsst(cls, value: str | None) -> str | None:
        if value is not None and not load_sensor(value, read_text).find("mcsst"):
            raise ValueError(f"no MCSST coefficients are known for {value}")
        return value

    def apply(self, scene: Scene) -> Scene:
        bands, readers = bands_of(scene), []
        for role, channel in (
            ("thermal", "channel 4, at 11 um"),
            ("thermal2", "channel 5, at 12 um"),
        ):
            if (index := find_band(scene, role)) is None:
                raise NotApplicableError(
                    f"MCSST needs two thermal bands; the scene has no {channel}"
                )
            readers.append((index, conversion(scene, bands[index], "brightness_temperature")))
        asked = load_sensor(self.coefficients, read_text) if self.coefficients else None
        if (found := find_coefficients(scene, "mcsst", None, asked)) is None:
            raise NotApplicableError(
                f"no MCSST coefficients are known for {scene.attrs.get('sensor', 'this sensor')}; "
                f"name a sensor or sensor file with {OPTION.coefficients}"
            )
        if "water" not in scene.attrs.get("masks", ()):
            raise NotApplicableError(f"the scene has no water mask; give {OPTION.water_mask}")
        layers = [name for name in _ANGLES if name in scene]
        elevation = scene.attrs.get("sun_elevation")
        angles = {"view_zenith": scene.attrs.get("view_zenith", 0.0), "sun_zenith": 0.0}
        angles |= {} if elevation is None else {"sun_zenith": 90 - elevation}
        notes = found.notes("MCSST", scene)
        if "view_zenith" not in (*layers, *scene.attrs):
            notes.append(
                "The view angle is not known, so MCSST assumes a view from straight above."
            )
        if found.table.night and elevation is None and "sun_zenith" not in layers:
            notes.append("The sun's elevation is not known, so MCSST takes its day coefficients.")
        for note in notes:
            scene = assume(scene, note)
        kernel = partial(_sst, found.table, readers, angles, layers)
        inputs = [scene[name] for name in ("image", "qa", *layers)]
        values, flags = map_tiles(kernel, *inputs, out=[Out(), Out(np.uint16)])
        scene = with_qa(with_layer(scene, SST, values), flags)
        return record(scene, self.name, method="mcsst", coefficients=found.used)


def _sst(
    table: Mcsst,
    readers: list[tuple[int, Conversion]],
    angles: dict[str, Any],
    layers: list[str],
    image: np.ndarray,
    flags: np.ndarray,
    *blocks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    angles = angles | dict(zip(layers, blocks, strict=True))
    first, second = (change(image[index]) for index, change in readers)
    kelvin = mcsst(first, second, angles["view_zenith"], table.day)
    if table.night:
        dark = mcsst(first, second, angles["view_zenith"], table.night)
        kelvin = np.where(angles["sun_zenith"] > 90, dark, kelvin)
    kelvin[flags & (qa.UNUSABLE | qa.WATER | qa.SNOW) != qa.WATER] = np.nan
    odd = (kelvin < _USUAL_KELVIN[0]) | (kelvin > _USUAL_KELVIN[1])
    odd |= np.isfinite(kelvin) & (np.abs(angles["view_zenith"]) > _WIDEST_VIEW)
    lost = np.isnan(kelvin) & (flags & qa.UNUSABLE == 0)
    return kelvin, flags | odd * np.uint16(qa.OUT_OF_RANGE) | lost * np.uint16(qa.NO_RESULT)
