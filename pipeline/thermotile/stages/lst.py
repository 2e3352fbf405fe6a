"""Land surface temperature and its uncertainty."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import dask.array as da
import numpy as np
import pydantic

from thermotile.errors import InputError, NotApplicableError
from thermotile.kernels.lst import screen
from thermotile.readers.text import read_text
from thermotile.scene import (
    Layer,
    Scene,
    assume,
    bands_of,
    last_record,
    record,
    with_layer,
    with_qa,
)
from thermotile.sensors.catalog import load_sensor, shipped_name
from thermotile.stages import lst_methods as methods
from thermotile.stages.comparison import spelled
from thermotile.stages.emissivity import word_number_or_file
from thermotile.stages.lst_methods import Request, Retrieval
from thermotile.stages.thermal_atmosphere import FLAGS, TERMS, ThermalStep
from thermotile.stages.thermal_bands import thermal_indexes
from thermotile.stages.water_vapour import MOST_CM
from thermotile.tiling import Out, map_tiles

LST = Layer("lst", "Land surface temperature", "K", step=0.01, colormap="inferno")
UNCERTAINTY = Layer("lst_uncertainty", "Uncertainty of LST", "K", step=0.01, colormap="magma")

_METHODS: dict[str, Callable[[Request], Retrieval]] = {
    "rte": methods.radiative_transfer,
    "split-window": methods.split_window,
    "single-channel": methods.single_channel,
    "mono-window": methods.mono_window,
}
_SOURCES = ("auto", "scene")


def _water_vapour(value: Any) -> float | str:
    source = word_number_or_file(value, _SOURCES, "water vapour")
    if isinstance(source, float) and not 0 <= source <= MOST_CM:
        hint = f"; if it is in kg/m2 or mm, give {source / 10:g}" * (MOST_CM < source <= 100)
        raise ValueError(f"water vapour of {source:g} is not from 0 to {MOST_CM:g} cm{hint}")
    return source


class Lst(ThermalStep):
    """`auto` takes the best method that the scene and the other options allow."""

    name: ClassVar[str] = "lst"
    file_options: ClassVar[tuple[str, ...]] = ("water_vapour", "coefficients")

    method: Annotated[
        Literal["auto", "single-channel", "rte", "split-window", "mono-window"],
        pydantic.BeforeValidator(spelled({})),
    ] = "auto"
    water_vapour: Annotated[float | str, pydantic.BeforeValidator(_water_vapour)] = "auto"
    water_vapour_error: float | None = pydantic.Field(None, ge=0, le=5)
    coefficients: str | None = None
    """The sensor, or sensor file, whose coefficients are to be used."""

    @pydantic.field_validator("coefficients")
    @classmethod
    def _is_a_sensor(cls, value: str | None) -> str | None:
        if value is not None:
            load_sensor(value, read_text)
        return value

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        source, sensor = self.water_vapour, self.coefficients
        named = [source] if isinstance(source, str) and source not in _SOURCES else []
        return [*named, sensor] if sensor and not shipped_name(sensor) else named

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        request = self._request(scene, fit)
        retrieval = _best(request) if self.method == "auto" else _METHODS[self.method](request)
        for note in (*retrieval.notes, *self._unused(retrieval)):
            scene = assume(scene, note)
        lazy = {k: v for k, v in retrieval.inputs.items() if isinstance(v, da.Array)}
        fixed = {k: v for k, v in retrieval.inputs.items() if k not in lazy}
        kernel = partial(_lst, partial(retrieval.kernel, **fixed), list(lazy))
        out = [Out(), Out(), Out(np.uint16)]
        lst, error, flags = map_tiles(kernel, scene["qa"], *lazy.values(), out=out)
        scene = with_qa(with_layer(with_layer(scene, LST, lst), UNCERTAINTY, error), flags)
        return record(scene, self.name, None, method=retrieval.name, **retrieval.used)

    def _request(self, scene: Scene, fit: bool) -> Request:
        indexes, bands = thermal_indexes(scene), bands_of(scene)
        if not indexes:
            names = ", ".join(band.name for band in bands[:16]) or "no bands"
            raise NotApplicableError(f"LST needs a thermal band, and the scene has {names}")
        if "emissivity" not in scene:
            raise NotApplicableError("LST needs an emissivity, and the scene has none")
        asked = load_sensor(self.coefficients, read_text) if self.coefficients else None
        vapour = self.water_vapour, self.water_vapour_error
        atmosphere = self.atmosphere(scene)
        if not atmosphere and "tes_temperature" in scene:
            given = last_record(scene, "emissivity") or {}
            atmosphere = {indexes[0]: tuple(given[term][0] for term in TERMS)}
        return Request(scene, indexes, atmosphere, asked, *vapour, fit)

    def _unused(self, retrieval: Retrieval) -> list[str]:
        given: dict[str, Any]
        if retrieval.name in ("rte", "tes"):
            given = {
                "--water-vapour": self.water_vapour != "auto",
                "--coefficients": self.coefficients,
            }
        else:
            given = {FLAGS: self.transmittance}
        return [f"LST by {retrieval.name} makes no use of {k}." for k, v in given.items() if v]


def _best(request: Request) -> Retrieval:
    """A known atmosphere, then two bands, then one; sound coefficients before doubtful ones."""
    if "tes_temperature" in request.scene:
        return methods.from_tes(request)
    if request.atmosphere or (request.has_atmosphere and request.sensor is None):
        return methods.radiative_transfer(request)
    doubts = {name: request.doubts(name) for name in methods.TABLES}
    possible = {name: count for name, count in doubts.items() if count is not None}
    if not possible:
        # Without fractions either, the scene would give nothing worth keeping.
        kind = NotApplicableError if "fractions" in request.scene else InputError
        raise kind(methods.no_method(request))
    best = [name for name, count in possible.items() if count == min(possible.values())]
    if best[0] == "single-channel" and len(best) > 1 and request.vapour.typical > methods.DRY_CM:
        best = best[1:]
    return _METHODS[best[0]](request)


def _lst(
    kernel: Callable[..., tuple[np.ndarray, np.ndarray, Any]],
    names: list[str],
    flags: np.ndarray,
    *blocks: np.ndarray,
) -> tuple[np.ndarray, ...]:
    lst, error, marks = kernel(**dict(zip(names, blocks, strict=True)))
    return lst, error, screen(lst, error, flags, marks)
