"""The base of the steps `emissivity` and `lst`, which share the options of the atmosphere."""

import hashlib

import numpy as np

from thermotile.errors import InputError
from thermotile.kernels.radiometry import planck
from thermotile.methods.thermal.bands import thermal_indexes
from thermotile.methods.thermal.options import TERM_OPTIONS, VAPOUR_WORDS, ThermalOptions
from thermotile.options.declare import declared
from thermotile.scene import Scene, bands_of
from thermotile.steps.base import FittingStep
from thermotile.steps.conversions import thermal_constants

_WARMEST_AIR = 330.0


class ThermalStep(ThermalOptions, FittingStep):
    def files(self, scene_name: str, scene_url: str) -> list[str]:
        return [url for url in super().files(scene_name, scene_url) if url not in VAPOUR_WORDS]

    def atmosphere_key(self) -> str:
        """Hash the options of the atmosphere that are set. The result is empty if none is."""
        known = (each for each in declared(ThermalOptions) if each.name != "optional")
        given = {k.name: getattr(self, k.name) for k in known if getattr(self, k.name) != k.default}
        return hashlib.sha256(repr(given).encode()).hexdigest()[:8] if given else ""

    def atmosphere(self, scene: Scene) -> dict[int, tuple[float, float, float]]:
        """Return the terms that the user typed, by index of band. It is empty if none were."""
        if not (self.transmittance and self.upwelling and self.downwelling):
            return {}
        bands, indexes = bands_of(scene), thermal_indexes(scene)
        rows = list(zip(self.transmittance, self.upwelling, self.downwelling, strict=True))
        indexes = indexes[:1] if len(rows) == 1 else sorted(indexes)
        if len(rows) != len(indexes):
            names = ", ".join(bands[i].name for i in sorted(thermal_indexes(scene))) or "none"
            raise InputError(
                f"the atmosphere is given for {len(rows)} bands, and the scene's thermal bands are "
                f"{names}; give {TERM_OPTIONS} for each in that order, or for the main one alone"
            )
        for index, (tau, up, down) in zip(indexes, rows, strict=True):
            black = float(planck(np.float64(_WARMEST_AIR), *thermal_constants(bands[index])))
            if up > (1.05 - tau) * black or down > black:
                raise InputError(
                    f"no air of transmittance {tau:g} sends {up:g} up and {down:g} down in band "
                    f"{bands[index].name}; give radiance in W m-2 sr-1 um-1, and divide a sky "
                    "irradiance by pi"
                )
        return dict(zip(indexes, rows, strict=True))
