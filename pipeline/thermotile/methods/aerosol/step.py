"""The step `aerosol`: retrieve optical depth over clear sea from the red and near infrared."""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, NotApplicableError
from thermotile.methods.aerosol.kernels import DEPTHS, Table, optical_depth
from thermotile.methods.aerosol.lookup_table import sea_table
from thermotile.methods.aerosol.options import AerosolOptions
from thermotile.methods.atmosphere import sixs
from thermotile.methods.atmosphere.radiative_transfer import ANGLES
from thermotile.scene import (
    Layer,
    Scene,
    assume,
    bands_of,
    record,
    require_band,
    with_layer,
    with_qa,
)
from thermotile.steps.base import FittingStep
from thermotile.steps.conversions import Conversion, conversion
from thermotile.tiling import Out, map_tiles

AEROSOL = Layer("aerosol", "Aerosol optical depth at 550 nm", step=0.0001, dim="aerosol_band")

_SEA_REFLECTANCE = {"red": 0.002, "nir": 0.0005}
"""The sea's own reflectance, by the role of the band."""


class Aerosol(AerosolOptions, FittingStep):
    needs: ClassVar[tuple[str, ...]] = ("mask",)
    makes: ClassVar[tuple[str, ...]] = (AEROSOL.name,)

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        sixs.program()
        bands = bands_of(scene)
        indexes = [require_band(scene, role, "aerosol depth") for role in _SEA_REFLECTANCE]
        if lacking := [name for name in ANGLES if name not in scene]:
            raise NotApplicableError(
                f"aerosol depth needs a swath with each pixel's {', '.join(lacking)}, such as AVHRR"
            )
        if "water" not in scene.attrs.get("masks", ()):
            raise NotApplicableError(f"the scene has no water mask; give {OPTION.water_mask}")
        if scene.attrs.get("sun_elevation", 90) < 0:
            scene = assume(scene, "Most of the swath is in darkness, which gives no aerosol depth.")
        conversions = [(i, conversion(scene, bands[i], "toa_reflectance")) for i in indexes]
        tables = [
            sea_table(bands[i].wavelength, 0.1 if math.isnan(bands[i].fwhm) else bands[i].fwhm, sea)
            for i, sea in zip(indexes, _SEA_REFLECTANCE.values(), strict=True)
            if fit
        ]
        kernel = partial(_retrieve_block, tables, conversions, self.glint_angle)
        inputs = [scene[name] for name in ("image", "qa", *ANGLES)]
        depths, flags = map_tiles(kernel, *inputs, out=[Out(np.float32, 2), Out(np.uint16)])
        names = [bands[i].name for i in indexes]
        scene = with_qa(with_layer(scene, AEROSOL, depths, names), flags)
        scene = assume(scene, "The aerosol is assumed to be maritime, in a mid-latitude summer.")
        used = {"sea_reflectance": list(_SEA_REFLECTANCE.values()), "greatest_depth": DEPTHS[-1]}
        return record(
            scene, self.name, method="6s", bands=names, glint_angle=self.glint_angle, **used
        )


def _retrieve_block(
    tables: list[Table],
    conversions: list[tuple[int, Conversion]],
    glint_angle: float,
    image: np.ndarray,
    flags: np.ndarray,
    sun: np.ndarray,
    view: np.ndarray,
    azimuth: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    s, v, a = np.radians([sun, view, azimuth])
    sea = flags & (qa.UNUSABLE | qa.WATER | qa.SNOW) == qa.WATER
    glint_cosine = np.cos(s) * np.cos(v) - np.sin(s) * np.sin(np.abs(v)) * np.cos(a)
    glint = sea & (glint_cosine > math.cos(math.radians(glint_angle)))
    reflectance = np.array(
        [np.where(sea & ~glint, change(image[i], sun), np.nan) for i, change in conversions]
    )
    pairs = zip(tables, reflectance, strict=True)
    depths = np.array([optical_depth(table, values, sun, view, azimuth) for table, values in pairs])
    outside = (np.isnan(depths) & np.isfinite(reflectance)).any(axis=0)
    lost = np.isnan(reflectance).any(axis=0) & ~glint & (flags & qa.UNUSABLE == 0)
    marks = glint * qa.GLINT | outside * qa.OUT_OF_RANGE | lost * qa.NO_RESULT
    return depths, flags | marks.astype(np.uint16)
