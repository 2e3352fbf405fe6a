"""What each method of LST needs from a scene, and where it is valid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.methods.lst.kernels import retrievals as kernels
from thermotile.methods.lst.kernels.retrievals import Estimate, ThermalBand
from thermotile.methods.lst.water_vapour import Vapour, find_vapour
from thermotile.methods.thermal.bands import Coefficients, find_coefficients, noise_of
from thermotile.methods.thermal.options import TERM_OPTIONS, TERMS
from thermotile.scene import Scene, bands_of
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import Sensor, sensor_of
from thermotile.steps.conversions import Conversion, conversion, thermal_constants

TABLES = {
    "split-window": "split_window",
    "single-channel": "single_channel",
    "mono-window": "mono_window",
}
DRY_CM = 2.0
"""Up to this much water vapour, `auto` prefers the single channel to the mono-window."""

_WETTEST = {"single-channel": 3.0, "mono-window": 6.0, "split-window": 6.0}
_LEAST_TRANSMITTANCE = 0.2
_WIDEST_VIEW = 45.0
_USUAL_EMISSIVITY_ERROR = 0.015

Marked = tuple[np.ndarray, np.ndarray, Any]
"""LST, its error, and flags to add: an array or a number."""


class Retrieval(NamedTuple):
    """`kernel` takes `inputs` by name: blocks of the lazy ones, and the others as they are."""

    name: str
    kernel: Callable[..., Marked]
    inputs: dict[str, Any]
    used: dict[str, Any]
    notes: list[str]


class Channel(NamedTuple):
    """Where a thermal band's radiance and emissivity are."""

    in_image: int
    in_emissivity: int
    to_radiance: Conversion
    constants: ThermalBand

    def radiance(self, image: np.ndarray) -> np.ndarray:
        return self.to_radiance(image[self.in_image])


@dataclass(frozen=True)
class Request:
    """A scene, and the step's options for it."""

    scene: Scene
    indexes: list[int]
    atmosphere: dict[int, tuple[float, float, float]]
    sensor: Sensor | None
    vapour_source: float | str
    vapour_error: float | None
    fit: bool

    @cached_property
    def bands(self) -> list[Band]:
        """The main thermal band, and its split-window partner if there is one."""
        main, *others = (bands_of(self.scene)[i] for i in self.indexes[:2])
        return [main, *(band for band in others if band.role == "thermal2")]

    @property
    def has_atmosphere(self) -> bool:
        return all(term in self.scene for term in TERMS)

    @cached_property
    def vapour(self) -> Vapour:
        found = find_vapour(self.scene, self.vapour_source, self.sensor, self.fit)
        return found if self.vapour_error is None else found._replace(error=self.vapour_error)

    def coefficients(self, method: str) -> Coefficients | None:
        band = None if method == "split-window" else self.bands[0]
        found = find_coefficients(self.scene, TABLES[method], band, self.sensor)
        # A one-band table has no second band to make up for another satellite's response.
        return None if band and found and found.borrowed and self.sensor is None else found

    def doubts(self, method: str) -> int | None:
        """How much speaks against a method here; None if it cannot be used."""
        found, pair = self.coefficients(method), method == "split-window"
        if found is None or (pair and len(self.bands) < 2):
            return None
        lent = found.borrowed and (self.sensor is None or found.sensor != self.sensor.name)
        return 2 * lent + bool(getattr(found.table, "caveat", "")) + bool(self.cautions(1 + pair))

    def cautions(self, count: int) -> list[str]:
        """What the reader knows against the first `count` bands."""
        known = self.scene.attrs.get("doubtful_bands", {})
        return [known[band.name] for band in self.bands[:count] if band.name in known]

    def channel(self, which: int) -> Channel:
        band, labels = self.bands[which], list(self.scene["thermal_band"].values)
        if band.name not in labels:
            raise NotApplicableError(f"the scene has no emissivity for band {band.name}")
        constants = ThermalBand(*thermal_constants(band), noise_of(self.scene, band))
        change = conversion(self.scene, band, "radiance")
        return Channel(self.indexes[which], labels.index(band.name), change, constants)

    def surface(self) -> dict[str, Any]:
        """The inputs that every method has."""
        error = self.scene.get("emissivity_uncertainty")
        return {
            "image": self.scene["image"].data,
            "emissivity": self.scene["emissivity"].data,
            "e_error": _USUAL_EMISSIVITY_ERROR if error is None else error.data,
        }


def radiative_transfer(request: Request) -> Retrieval:
    scene, name = request.scene, request.bands[0].name
    if request.atmosphere:
        terms: dict[str, Any] = dict(
            zip(TERMS, request.atmosphere[request.indexes[0]], strict=True)
        )
        used = {"atmosphere": "given", **terms}
    elif request.has_atmosphere:
        terms, used = {term: scene[term].data for term in TERMS}, {"atmosphere": "product"}
    else:
        raise NotApplicableError(
            f"rte needs the atmosphere in band {name}: give {TERM_OPTIONS}, or a Level-2 product "
            "with ST_ATRAN, ST_URAD and ST_DRAD"
        )
    kernel = partial(_radiative_transfer, request.channel(0))
    inputs = request.surface() | terms
    return Retrieval("rte", kernel, inputs, {"bands": [name], **used}, request.cautions(1))


def _radiative_transfer(
    channel: Channel, image: np.ndarray, emissivity: np.ndarray, e_error: Any, **terms: Any
) -> Marked:
    surface = Estimate(emissivity[channel.in_emissivity], e_error)
    lst, error = kernels.radiative_transfer(
        channel.radiance(image), surface, band=channel.constants, **terms
    )
    return lst, error, _outside(terms["transmittance"] < _LEAST_TRANSMITTANCE)


def from_tes(request: Request) -> Retrieval:
    """TES's own temperature, with the uncertainty of radiative transfer in the main band."""
    base = radiative_transfer(request)
    inputs = base.inputs | {"temperature": request.scene["tes_temperature"].data}
    names = [bands_of(request.scene)[i].name for i in sorted(request.indexes)]
    return Retrieval("tes", partial(_from_tes, base.kernel), inputs, {"bands": names}, base.notes)


def _from_tes(kernel: Callable[..., Marked], temperature: np.ndarray, **inputs: Any) -> Marked:
    return temperature.copy(), *kernel(**inputs)[1:]


def single_channel(request: Request) -> Retrieval:
    found, channel = _required(request, "single-channel"), request.channel(0)
    formula = partial(kernels.single_channel, psi=found.table.psi, b=found.table.b)
    return _with_vapour(request, "single-channel", partial(_one_band, formula, channel), found)


def mono_window(request: Request) -> Retrieval:
    found, channel = _required(request, "mono-window"), request.channel(0)
    table = found.table
    formula = partial(kernels.mono_window, rows=table.rows, class_width=table.class_width)
    return _with_vapour(request, "mono-window", partial(_one_band, formula, channel), found)


def _one_band(
    formula: Callable[..., kernels.Result],
    channel: Channel,
    vapour: Estimate,
    image: np.ndarray,
    emissivity: np.ndarray,
    e_error: Any,
) -> Marked:
    surface = Estimate(emissivity[channel.in_emissivity], e_error)
    return *formula(channel.radiance(image), surface, vapour, channel.constants), 0


def split_window(request: Request) -> Retrieval:
    if len(request.bands) < 2:
        raise NotApplicableError(f"split-window LST needs two thermal bands, and {_lacks(request)}")
    found, scene = _required(request, "split-window"), request.scene
    kernel = partial(_two_bands, found.table, [request.channel(0), request.channel(1)])
    retrieval = _with_vapour(request, "split-window", kernel, found)
    view = scene.attrs.get("view_zenith") or 0.0
    view = scene["view_zenith"].data if "view_zenith" in scene else view
    return retrieval._replace(inputs=retrieval.inputs | {"view": view})


def _two_bands(
    table: Any,
    channels: list[Channel],
    vapour: Estimate,
    image: np.ndarray,
    emissivity: np.ndarray,
    e_error: Any,
    view: Any,
) -> Marked:
    lst, error = kernels.split_window(
        [channel.radiance(image) for channel in channels],
        [emissivity[channel.in_emissivity] for channel in channels],
        e_error,
        vapour,
        [channel.constants for channel in channels],
        table.c,
        table.error / np.cos(np.radians(np.fmin(np.abs(view), np.float32(70)))),
    )
    return lst, error, _outside(np.abs(view) > _WIDEST_VIEW)


def _with_vapour(
    request: Request, name: str, kernel: Callable[..., Marked], found: Coefficients
) -> Retrieval:
    vapour, wettest, count = request.vapour, _WETTEST[name], 1 + (name == "split-window")
    notes = [*found.notes(name, request.scene), *request.cautions(count), *vapour.notes]
    if vapour.typical > wettest:
        notes.append(
            f"Water vapour of {vapour.typical:.2f} cm is over the {wettest:g} cm for which {name} "
            "LST holds; such pixels have the flag `out_of_range`."
        )
    used = {
        "bands": [band.name for band in request.bands[:count]],
        "coefficients": found.used,
        "water_vapour": None if np.isnan(vapour.typical) else round(vapour.typical, 4),
        "water_vapour_error": round(vapour.error, 3),
        **{f"water_vapour_{key}": value for key, value in vapour.used.items()},
    }
    kernel = partial(_under_vapour, kernel, wettest, vapour.typical, vapour.error)
    inputs = request.surface() | {"w": vapour.values}
    return Retrieval(name, kernel, inputs, used, notes)


def _under_vapour(
    kernel: Callable[..., Marked],
    wettest: float,
    typical: float,
    w_error: Any,
    w: Any,
    **inputs: Any,
) -> Marked:
    """A gap in a field of water vapour takes the field's typical value, and twice its error."""
    marks: Any = 0
    if np.ndim(w) and (gaps := np.isnan(w)).any():
        w = np.where(gaps, np.float32(typical), w)
        w_error = np.float32(w_error) * (1 + gaps.astype(np.float32))
        marks = gaps * np.uint16(qa.FALLBACK)
    lst, error, own = kernel(Estimate(w, w_error), **inputs)
    return lst, error, marks | own | _outside(w > wettest)


def _outside(where: Any) -> Any:
    return where * np.uint16(qa.OUT_OF_RANGE) if np.any(where) else 0


def _required(request: Request, method: str) -> Coefficients:
    if found := request.coefficients(method):
        return found
    sensor = request.sensor or sensor_of(request.scene.attrs)
    if sensor is None:
        raise InputError(no_method(request))
    others = [name for name in TABLES if request.doubts(name) is not None]
    raise NotApplicableError(
        f"no {method} coefficients are known for {sensor.name}; use {OPTION.lst} "
        f"{' or '.join([*others, 'rte'])}, or name a sensor or sensor file with "
        f"{OPTION.coefficients}"
    )


def no_method(request: Request) -> str:
    sensor = request.sensor or sensor_of(request.scene.attrs)
    if sensor is None:
        return (
            f"LST needs coefficients, and the sensor is not known; give {OPTION.sensor}, or "
            f"{TERM_OPTIONS}"
        )
    if len(request.bands) < 2:
        return (
            f"split-window LST needs two thermal bands, and {_lacks(request)}; no one-band "
            f"coefficients are known for {sensor.name}, so give {TERM_OPTIONS}"
        )
    return (
        f"no LST coefficients are known for {sensor.name}; give {OPTION.coefficients}, or "
        f"{TERM_OPTIONS}"
    )


def _lacks(request: Request) -> str:
    sensor, main = sensor_of(request.scene.attrs), request.bands[0].name
    if partner := sensor and sensor.with_role("thermal2"):
        return f"the scene has no {_called(partner.name)}"
    following = f": it has no {_called(str(int(main) + 1))}" if main.isdigit() else ""
    return f"{sensor.name if sensor else 'the scene'} has only {_called(main)}{following}"


def _called(band: str) -> str:
    return f"channel {band}" if len(band) == 1 else f"band {band}"
