"""The step `emissivity`: estimate it in each thermal band, and its error in the main one."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import dask.array as da
import numpy as np
import pydantic

from thermotile.errors import OPTION, NotApplicableError
from thermotile.methods.emissivity import from_maps as maps
from thermotile.methods.emissivity import from_scene as methods
from thermotile.methods.emissivity.from_fractions import by_fractions
from thermotile.methods.emissivity.kernels.mixing import fill_masked
from thermotile.methods.emissivity.method import Kernel, Method
from thermotile.methods.emissivity.options import WORDS, EmissivityOptions
from thermotile.methods.thermal.bands import NOMINAL_BAND, cover_values, emissivity_bands
from thermotile.methods.thermal.step import ThermalStep
from thermotile.methods.thermal.tes import TES_TEMPERATURE, run_tes
from thermotile.scene import Layer, Scene, assume, record, with_layer, with_qa
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers
from thermotile.tiling import Out, map_tiles

EMISSIVITY = Layer("emissivity", "Emissivity", step=0.0001, dim="thermal_band")
UNCERTAINTY = Layer("emissivity_uncertainty", "Uncertainty of emissivity", step=0.001)


class Emissivity(EmissivityOptions, ThermalStep):
    needs: ClassVar[tuple[str, ...]] = ("mask",)
    may_use: ClassVar[tuple[str, ...]] = ("unmix",)
    makes: ClassVar[tuple[str, ...]] = (
        EMISSIVITY.name,
        UNCERTAINTY.name,
        TES_TEMPERATURE.name,
    )
    version: ClassVar[int] = 2

    @classmethod
    def used_steps(cls, record: dict[str, Any]) -> tuple[str, ...]:
        return (*cls.needs, "unmix") if record["method"] == "unmix" else cls.needs

    @pydantic.model_validator(mode="after")
    def _check_classes(self) -> Self:
        given = self.classes or self.class_table
        if given and self.method not in ("auto", "classes"):
            raise ValueError(
                f"{OPTION.classes} and {OPTION.class_table} are not used by {self.method}"
            )
        if (given or self.method == "classes") and not (self.classes and self.class_table):
            raise ValueError(
                f"emissivity by class needs a land-cover raster, {OPTION.classes} FILE, and a "
                f"table of class and emissivity, {OPTION.class_table} FILE"
            )
        return self

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        return [url for url in super().files(scene_name, scene_url) if url not in WORDS]

    def wants(self) -> set[str]:
        return {"reference_emissivity"} if self.method == "product" else set()

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        bands = emissivity_bands(scene)
        if not bands and self.method == "auto" and not self.classes:
            raise NotApplicableError("the scene has no thermal band to give an emissivity for")
        if not bands:
            scene = assume(scene, "With no thermal band, emissivity is given at 10.25 to 10.95 um.")
            bands = [NOMINAL_BAND]
        method = self._chosen(scene, bands, fit)
        scene, defaults = method.scene, _defaults(method, bands)
        values, error, flags = _layers(method, defaults)
        names = [band.name for band in bands]
        scene = with_layer(with_layer(scene, EMISSIVITY, values, names), UNCERTAINTY, error)
        kinds = zip(("water", "snow", "fallback"), defaults[:, :-1], strict=True)
        fixed = {kind: row for kind, row in kinds if np.isfinite(row[0])}
        used = {"method": method.name, "bands": names, **method.used, **fixed}
        return record(with_qa(scene, flags), self.name, None, **used)

    def _chosen(self, scene: Scene, bands: list[Band], fit: bool) -> Method:
        if self.classes and self.class_table:
            return maps.by_class(scene, bands, self.classes, self.class_table, fit)
        if isinstance(self.method, float):
            return maps.constant(scene, bands, self.method)
        if self.method not in WORDS:
            return maps.from_raster(scene, bands, self.method, fit)
        makers: dict[str, Callable[[], Method]] = {
            "unmix": lambda: by_fractions(scene, bands),
            "ndvi": lambda: methods.by_ndvi(scene, bands),
            "tes": lambda: Method("tes", *run_tes(scene, self, fit), land_only=False),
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


def _defaults(method: Method, bands: list[Band]) -> np.ndarray:
    """Tabulate the values of water, snow and other land, as `fill_masked` takes them."""
    rows = np.full((3, len(bands) + 1), np.nan)
    if method.land_only:
        for row, cover in zip(rows, (covers()["water"], covers()["snow"]), strict=False):
            row[:] = *cover_values(cover, bands), cover.spread
    if method.falls_back:
        rows[2] = *methods.typical_land(bands), methods.UNKNOWN_LAND_ERROR
    return rows


def _layers(method: Method, defaults: np.ndarray) -> tuple[da.Array, da.Array, da.Array]:
    """Make the lazy emissivity, its error and the flags."""
    flags, bands = method.scene["qa"], defaults.shape[1] - 1
    out = [Out(np.uint16), Out(np.float32, bands), *[Out()] * (method.error is None)]
    kernel = partial(_emissivity, method.kernel, defaults)
    new_flags, values, *error = map_tiles(kernel, flags, *method.inputs, out=out)
    if method.error is not None:
        estimate, inputs = method.error
        error = map_tiles(partial(_error, estimate, defaults), flags, *inputs, out=[Out()])
    return values, error[0], new_flags


def _emissivity(
    kernel: Kernel, defaults: np.ndarray, flags: np.ndarray, *blocks: np.ndarray
) -> tuple[np.ndarray, ...]:
    emissivity, *errors = kernel(*blocks)
    for error in errors:
        fill_masked(error[None], flags, defaults[:, -1:])
    return fill_masked(emissivity, flags, defaults[:, :-1]), emissivity, *errors


def _error(
    kernel: Callable[..., np.ndarray], defaults: np.ndarray, flags: np.ndarray, *blocks: np.ndarray
) -> np.ndarray:
    error = kernel(*blocks)
    fill_masked(error[None], flags, defaults[:, -1:])
    return error
