"""Emissivity in each thermal band, with its uncertainty in the main one."""

import os
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic

from thermotile.errors import NotApplicableError
from thermotile.kernels.emissivity import Result, settle
from thermotile.scene import Layer, Scene, assume, record, with_layer, with_qa
from thermotile.sensors.bands import Band
from thermotile.sensors.classes import covers
from thermotile.stages import emissivity_maps as maps
from thermotile.stages import emissivity_methods as methods
from thermotile.stages.emissivity_methods import Method
from thermotile.stages.thermal_atmosphere import ThermalStep
from thermotile.stages.thermal_bands import NOMINAL_BAND, cover_values, emissivity_bands
from thermotile.tiling import Out, map_tiles

EMISSIVITY = Layer("emissivity", "Emissivity", step=0.0001, dim="thermal_band", colormap="cividis")
UNCERTAINTY = Layer("emissivity_uncertainty", "Uncertainty of emissivity", use="support")

_WORDS = ("auto", "unmix", "ndvi", "tes", "classes", "product")


def word_number_or_file(value: Any, words: tuple[str, ...], option: str) -> float | str:
    """An option that takes a keyword in any case, a number with either decimal mark, or a file."""
    text = (os.fspath(value) if isinstance(value, os.PathLike) else str(value)).strip()
    if text.lower() in words:
        return text.lower()
    try:
        return float(text.replace(",", "."))
    except ValueError:
        if set(text) & set("/\\") or os.path.splitext(text)[1][1:2].isalpha():
            return text
        if os.path.exists(text):
            return os.path.abspath(text)
    raise ValueError(f"{option} is {', '.join(words)}, a number or a file, not {text!r:.60}")


def _method(value: Any) -> float | str:
    value = "product" if str(value).lower() == "usgs" else value
    method = word_number_or_file(value, _WORDS, "the method")
    if isinstance(method, float) and not 0.5 <= method <= 1:
        raise ValueError(f"a scene's emissivity is a fraction from 0.5 to 1, not {method:g}")
    return method


class Emissivity(ThermalStep):
    """`auto` takes classes if they are given, then fractions, NDVI, TES, and at last a constant."""

    name: ClassVar[str] = "emissivity"
    file_options: ClassVar[tuple[str, ...]] = ("method", "classes", "class_table")

    method: Annotated[float | str, pydantic.BeforeValidator(_method)] = "auto"
    classes: str | None = None
    """A raster of land-cover codes."""
    class_table: str | None = None

    @pydantic.model_validator(mode="after")
    def _check_classes(self) -> Self:
        given = self.classes or self.class_table
        if given and self.method not in ("auto", "classes"):
            raise ValueError(f"--classes and --class-table are of no use to {self.method}")
        if (given or self.method == "classes") and not (self.classes and self.class_table):
            raise ValueError(
                "emissivity by class needs a land-cover raster, --classes FILE, and a table of "
                "class and emissivity, --class-table FILE"
            )
        return self

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        return [url for url in super().files(scene_name, scene_url) if url not in _WORDS]

    def wants(self) -> set[str]:
        return {"reference_emissivity"} if self.method == "product" else set()

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        # LST would take an earlier run's temperature, whatever the method now.
        scene = scene.drop_vars(methods.TES_TEMPERATURE.name, errors="ignore")
        bands = emissivity_bands(scene)
        if not bands and self.method == "auto" and not self.classes:
            raise NotApplicableError("the scene has no thermal band to give an emissivity for")
        if not bands:
            scene = assume(scene, "With no thermal band, emissivity is given at 10.25 to 10.95 um.")
            bands = [NOMINAL_BAND]
        method = self._chosen(scene, bands, fit)
        scene, stand_ins = method.scene, _stand_ins(method, bands)
        kernel = partial(_emissivity, method.kernel, stand_ins)
        out = [Out(np.float32, len(bands)), Out(), Out(np.uint16)]
        values, error, flags = map_tiles(kernel, scene["qa"], *method.inputs, out=out)
        names = [band.name for band in bands]
        scene = with_layer(with_layer(scene, EMISSIVITY, values, names), UNCERTAINTY, error)
        kinds = zip(("water", "snow", "fallback"), stand_ins[:, :-1], strict=True)
        fixed = {kind: row for kind, row in kinds if np.isfinite(row[0])}
        used = {"method": method.name, "bands": names, **method.used, **fixed}
        return record(with_qa(scene, flags), self.name, None, **used)

    def _chosen(self, scene: Scene, bands: list[Band], fit: bool) -> Method:
        if self.classes and self.class_table:
            return maps.by_class(scene, bands, self.classes, self.class_table, fit)
        if isinstance(self.method, float):
            return maps.constant(scene, bands, self.method)
        if self.method not in _WORDS:
            return maps.from_raster(scene, bands, self.method, fit)
        makers: dict[str, Callable[[], Method]] = {
            "unmix": lambda: methods.by_fractions(scene, bands),
            "ndvi": lambda: methods.by_ndvi(scene, bands),
            "tes": lambda: methods.by_tes(scene, self.atmosphere(scene)),
        }
        if self.method == "product":
            return maps.from_product(scene, bands)
        return (
            _first_possible(makers, scene, bands)
            if self.method == "auto"
            else makers[self.method]()
        )


def _first_possible(
    makers: dict[str, Callable[[], Method]], scene: Scene, bands: list[Band]
) -> Method:
    reasons: list[str] = []
    for make in makers.values():
        try:
            method = make()
        except NotApplicableError as error:
            reasons.append(str(error))
            continue
        note = f"Emissivity is by {method.name.upper()}, as {'; and '.join(reasons)}."
        return method._replace(scene=assume(method.scene, note)) if reasons else method
    return methods.unknown_land(scene, bands, reasons[1:] if len(bands) > 2 else reasons[1:2])


def _stand_ins(method: Method, bands: list[Band]) -> np.ndarray:
    """The rows that `settle` takes."""
    rows = np.full((3, len(bands) + 1), np.nan)
    if method.land_only:
        for row, cover in zip(rows, (covers()["water"], covers()["snow"]), strict=False):
            row[:] = *cover_values(cover, bands), cover.spread
    if method.falls_back:
        rows[2] = *methods.typical_land(bands), methods.UNKNOWN_LAND_ERROR
    return rows


def _emissivity(
    kernel: Callable[..., Result], stand_ins: np.ndarray, flags: np.ndarray, *blocks: np.ndarray
) -> tuple[np.ndarray, ...]:
    emissivity, error = kernel(*blocks)
    return emissivity, error, settle(emissivity, error, flags, stand_ins)
