"""Estimate land surface temperature and its uncertainty."""

from functools import partial
from typing import Any, ClassVar

import dask.array as da
import numpy as np
import pydantic

from thermotile import qa
from thermotile.errors import OPTION, NotApplicableError
from thermotile.files.text import read_text
from thermotile.methods.lst import producer, report
from thermotile.methods.lst.choice import best_method
from thermotile.methods.lst.formulas import by_formula
from thermotile.methods.lst.kernels.retrievals import ERROR_SOURCES, screen, total_error
from thermotile.methods.lst.layers import ERRORS, LST, UNCERTAINTY
from thermotile.methods.lst.options import COEFFICIENT_WORDS, LstOptions
from thermotile.methods.lst.radiative_transfer import from_tes, radiative_transfer
from thermotile.methods.lst.request import Channel, ForErrors, Request, Retrieval, Surface
from thermotile.methods.masking.kernels.distance import with_cloud_error
from thermotile.methods.thermal.air import SOURCES, Air
from thermotile.methods.thermal.bands import thermal_indexes
from thermotile.methods.thermal.options import TERMS
from thermotile.methods.thermal.step import ThermalStep
from thermotile.scene import Scene, assume, bands_of, last_record, record, with_layer, with_qa
from thermotile.sensors.sensor_file import load_sensor, shipped_name
from thermotile.tiling import Out, map_tiles

_USUAL_EMISSIVITY_ERROR = 0.015
_OUTPUTS = (Out(), Out(), Out(np.float32, len(ERROR_SOURCES)), Out(np.uint16))
"""LST, its uncertainty, its errors by source, and flags."""
_ERROR_OUTPUTS = frozenset({1, 2})


class Lst(LstOptions, ThermalStep):
    needs: ClassVar[tuple[str, ...]] = ("mask", "emissivity")
    makes: ClassVar[tuple[str, ...]] = (LST.name, UNCERTAINTY.name, ERRORS.name)
    version: ClassVar[int] = 3
    figures = staticmethod(report.figures)

    @pydantic.field_validator("coefficients")
    @classmethod
    def _is_a_sensor(cls, value: str | None) -> str | None:
        if value is None or value.lower() in COEFFICIENT_WORDS:
            return value and value.lower()
        load_sensor(value, read_text)
        return value

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        named = super().files(scene_name, scene_url)
        return [url for url in named if url not in COEFFICIENT_WORDS and not shipped_name(url)]

    def wants(self) -> set[str]:
        return set(producer.RASTERS) if self.method == "product" else set()

    def can_do_without(self) -> tuple[str, ...]:
        return ("emissivity",) if self.method in ("auto", "product") else ()

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        if self.method == "product" or (self.method == "auto" and producer.is_only_source(scene)):
            return self._warn_of_unused(producer.pass_through(scene))
        request = self._request(scene, fit)
        retrieval = self._retrieval(request)
        for note in retrieval.notes:
            scene = assume(scene, note)
        error, distance = (scene.get(name) for name in ("emissivity_uncertainty", "cloud_distance"))
        inputs: list[Any] = [
            *(scene[name].data for name in ("qa", "image", "emissivity")),
            ForErrors(_USUAL_EMISSIVITY_ERROR if error is None else error.data),
            ForErrors(None if distance is None else distance.data),
            *retrieval.inputs(),
        ]
        channels = [request.channel(which) for which in range(retrieval.band_count)]
        lst, uncertainty, errors, flags = _map(partial(_lst, retrieval.kernel, channels), inputs)
        scene = with_layer(with_layer(scene, LST, lst), UNCERTAINTY, uncertainty)
        scene = with_qa(with_layer(scene, ERRORS, errors, ERROR_SOURCES), flags)
        scene = record(scene, self.name, None, method=retrieval.name, **retrieval.used)
        return self._warn_of_unused(scene)

    def _request(self, scene: Scene, fit: bool) -> Request:
        if producer.is_only_source(scene):
            raise NotApplicableError(
                f"the scene has a finished temperature and no radiance; use {OPTION.lst} product"
            )
        if not (indexes := thermal_indexes(scene)):
            names = ", ".join(band.name for band in bands_of(scene)[:16]) or "no bands"
            raise NotApplicableError(f"LST needs a thermal band, and the scene has {names}")
        if "emissivity" not in scene:
            raise NotApplicableError("LST needs an emissivity, and the scene has none")
        row = self.coefficients if self.coefficients in COEFFICIENT_WORDS else None
        asked = load_sensor(self.coefficients, read_text) if self.coefficients and not row else None
        typed = self.atmosphere(scene).get(indexes[0])
        tes = self._tes_record(scene)
        if typed is None and tes and tes.get("atmosphere", "given") == "given":
            typed = tuple(tes[term][0] for term in TERMS)
        return Request(scene, indexes, typed, Air(scene, self, fit, asked), row)

    def _tes_record(self, scene: Scene) -> dict[str, Any] | None:
        """Return what TES recorded, unless this step was given another atmosphere than TES had."""
        found = last_record(scene, "emissivity") if "tes_temperature" in scene else None
        key = self.atmosphere_key()
        return found if found and key in ("", found.get("atmosphere_key", key)) else None

    def _retrieval(self, request: Request) -> Retrieval:
        if self.method == "auto":
            tes = None if self.coefficients else self._tes_record(request.scene)
            return from_tes(request, tes) if tes else best_method(request)
        if self.method == "rte":
            return radiative_transfer(request)
        return by_formula(request, self.method)

    def _warn_of_unused(self, scene: Scene) -> Scene:
        """Warn of each option that was given, and that the recorded method did not use."""
        used = last_record(scene, self.name) or {}
        is_modelled = "water_vapour" in used or used.get("atmosphere") in SOURCES
        in_use = {
            "coefficients": "coefficients" in used,
            "transmittance": used.get("atmosphere") == "given",
            "profiles": is_modelled,
            "dem": is_modelled,
            "water_vapour": is_modelled and not self.profiles,
            "air_temperature": is_modelled
            and not self.profiles
            and ("atmosphere" in used or self.water_vapour == "auto"),
        }
        for name, was_used in in_use.items():
            if not was_used and getattr(self, name) not in (None, "auto"):
                scene = assume(scene, f"LST by {used['method']} makes no use of {OPTION[name]}.")
        return scene


def _map(kernel: Any, inputs: list[Any]) -> list[da.Array]:
    """Map `_lst` over the tiles of the lazy inputs. It gets the other inputs whole."""
    values = [x.value if isinstance(x, ForErrors) else x for x in inputs]
    lazy = [i for i, value in enumerate(values) if isinstance(value, da.Array)]
    fixed = {i: value for i, value in enumerate(values) if i not in lazy}
    return map_tiles(
        partial(_with_fixed, kernel, fixed),
        *(values[i] for i in lazy),
        out=_OUTPUTS,
        selective=True,
        only_for={
            n: _ERROR_OUTPUTS for n, i in enumerate(lazy) if isinstance(inputs[i], ForErrors)
        },
    )


def _with_fixed(kernel: Any, fixed: dict[int, Any], *blocks: np.ndarray, **keywords: Any) -> Any:
    """Call a kernel with the `fixed` arguments at their positions, and the blocks between them."""
    remaining, count = iter(blocks), len(fixed) + len(blocks)
    return kernel(*(fixed[i] if i in fixed else next(remaining) for i in range(count)), **keywords)


def _lst(
    kernel: Any,
    channels: list[Channel],
    flags: np.ndarray,
    image: np.ndarray,
    emissivity: np.ndarray,
    emissivity_error: Any,
    cloud_distance: np.ndarray | None,
    *inputs: Any,
    wanted: frozenset[int] = _ERROR_OUTPUTS,
) -> tuple[np.ndarray | None, ...]:
    """Compute the `_OUTPUTS` of a tile. The errors are None unless they are `wanted`."""
    with_errors = bool(wanted & _ERROR_OUTPUTS)
    if (flags & qa.UNUSABLE).all():
        blank = partial(np.full, fill_value=np.nan, dtype=np.float32)
        parts = blank((len(ERROR_SOURCES), *flags.shape)) if with_errors else None
        return blank(flags.shape), blank(flags.shape) if with_errors else None, parts, flags
    radiances = [channel.to_radiance(image[channel.in_image]) for channel in channels]
    emissivities = [emissivity[channel.in_emissivity] for channel in channels]
    surface = Surface(radiances, emissivities, emissivity_error if with_errors else None)
    lst, errors, new_flags = kernel(surface, *inputs)
    if with_errors and cloud_distance is not None:
        errors[-1] = with_cloud_error(errors[-1], cloud_distance)
    uncertainty = total_error(errors, flags) if with_errors else None
    return lst, uncertainty, errors, screen(lst, uncertainty, flags, new_flags)
