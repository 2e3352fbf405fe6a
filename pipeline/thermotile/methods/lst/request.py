"""What the methods of LST take from a scene, and the form of what they give back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from thermotile import qa
from thermotile.errors import NotApplicableError
from thermotile.methods.lst.kernels.retrievals import ThermalBand
from thermotile.methods.thermal import atmosphere
from thermotile.methods.thermal.air import Air
from thermotile.methods.thermal.bands import noise_of
from thermotile.methods.thermal.options import TERMS
from thermotile.methods.thermal.passbands import Passband, passband_of
from thermotile.scene import Scene, bands_of
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import Sensor, sensor_of
from thermotile.steps.conversions import Conversion, conversion, thermal_constants

Flagged = tuple[np.ndarray, Any, Any]
"""LST, its errors by source or None, and flags to add: an array or a number."""


class Surface(NamedTuple):
    """Blocks of the scene, or numbers. Lists have the main band first."""

    radiances: list[Any]
    emissivities: list[Any]
    emissivity_error: Any
    """None if no errors of LST are wanted."""


class ForErrors(NamedTuple):
    """An input that only the errors of LST need. If they are not wanted, it is not computed."""

    value: Any


class Retrieval(NamedTuple):
    """A method that is ready to run on a scene."""

    name: str
    kernel: Callable[..., Flagged]
    """Takes a `Surface`, then the `inputs`: blocks of the lazy ones, and the others whole."""
    band_count: int
    inputs: Callable[[], list[Any]]
    """Called only if the method is chosen, as it may take time."""
    typical_inputs: list[Any]
    """Numbers that stand for the inputs, from which the expected error is found."""
    used: dict[str, Any]
    notes: list[str]


class Channel(NamedTuple):
    """Where a thermal band's radiance and emissivity are."""

    in_image: int
    in_emissivity: int
    to_radiance: Conversion


@dataclass(frozen=True)
class Request:
    """A scene, and the step's options for it."""

    scene: Scene
    indexes: list[int]
    """Of the thermal bands, the main one first."""
    typed: tuple[float, float, float] | None
    """The terms of the atmosphere in the main band, if the user typed them."""
    air: Air
    row: str | None
    """Which row of the split window the user asked for: `published` or `fitted`."""

    @cached_property
    def bands(self) -> list[Band]:
        """The main thermal band, and its split-window partner if there is one."""
        main, *others = (bands_of(self.scene)[i] for i in self.indexes[:2])
        return [main, *(band for band in others if band.role == "thermal2")]

    @property
    def sensor(self) -> Sensor | None:
        return sensor_of(self.scene.attrs) or self.air.asked

    @cached_property
    def passbands(self) -> list[Passband]:
        return [passband_of(band, self.sensor) for band in self.bands]

    @property
    def has_product_atmosphere(self) -> bool:
        return all(term in self.scene for term in TERMS)

    @cached_property
    def typical_cases(self) -> atmosphere.Cases:
        return atmosphere.typical_cases(self.air)

    def cautions(self, count: int) -> list[str]:
        """List what the reader knows against the first `count` bands."""
        known = self.scene.attrs.get("doubtful_bands", {})
        return [known[band.name] for band in self.bands[:count] if band.name in known]

    def channel(self, which: int) -> Channel:
        band, labels = self.passbands[which].band, list(self.scene["thermal_band"].values)
        if band.name not in labels:
            raise NotApplicableError(f"the scene has no emissivity for band {band.name}")
        to_radiance = conversion(self.scene, band, "radiance")
        return Channel(self.indexes[which], labels.index(band.name), to_radiance)

    def constants(self, which: int, integrated: bool = False) -> ThermalBand:
        """Give a band's own K1 and K2, or those of Planck's law `integrated` over its response."""
        passband = self.passbands[which]
        k1, k2 = passband.constants if integrated else thermal_constants(passband.band)
        return ThermalBand(k1, k2, noise_of(self.scene, passband.band))


def flag(where: Any, bit: int = qa.OUT_OF_RANGE) -> Any:
    """Make a layer of flags, or the number 0 if no pixel gets one."""
    return where * np.uint16(bit) if np.any(where) else 0
