"""Land surface temperature and its uncertainty."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import dask.array as da
import numpy as np
import pydantic

from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.files.text import read_text
from thermotile.methods.lst import producer
from thermotile.methods.lst import retrievals as methods
from thermotile.methods.lst.kernels.retrievals import screen
from thermotile.methods.lst.layers import LST, UNCERTAINTY
from thermotile.methods.lst.options import VAPOUR_WORDS, LstOptions
from thermotile.methods.lst.retrievals import Request, Retrieval
from thermotile.methods.thermal.bands import thermal_indexes
from thermotile.methods.thermal.options import TERM_OPTIONS, TERMS
from thermotile.methods.thermal.step import ThermalStep
from thermotile.scene import (
    Scene,
    assume,
    bands_of,
    last_record,
    record,
    with_layer,
    with_qa,
)
from thermotile.sensors.sensor_file import load_sensor, shipped_name
from thermotile.tiling import Out, map_tiles

_METHODS: dict[str, Callable[[Request], Retrieval]] = {
    "rte": methods.radiative_transfer,
    "split-window": methods.split_window,
    "single-channel": methods.single_channel,
    "mono-window": methods.mono_window,
}


class Lst(LstOptions, ThermalStep):
    needs: ClassVar[tuple[str, ...]] = ("mask", "emissivity")
    makes: ClassVar[tuple[str, ...]] = (LST.name, UNCERTAINTY.name)

    @pydantic.field_validator("coefficients")
    @classmethod
    def _is_a_sensor(cls, value: str | None) -> str | None:
        if value is not None:
            load_sensor(value, read_text)
        return value

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        source, sensor = self.water_vapour, self.coefficients
        named = [source] if isinstance(source, str) and source not in VAPOUR_WORDS else []
        return [*named, sensor] if sensor and not shipped_name(sensor) else named

    def wants(self) -> set[str]:
        return set(producer.RASTERS) if self.method == "product" else set()

    def can_do_without(self) -> tuple[str, ...]:
        return ("emissivity",) if self.method in ("auto", "product") else ()

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        if self.method == "product" or (self.method == "auto" and producer.is_only_source(scene)):
            return producer.pass_through(scene)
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
                f"{OPTION.water_vapour}": self.water_vapour != "auto",
                f"{OPTION.coefficients}": self.coefficients,
            }
        else:
            given = {TERM_OPTIONS: self.transmittance}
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
