"""Model LST at the resolution of the fractions, and keep each thermal pixel's radiance."""

import math
import operator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from affine import Affine

from thermotile import qa
from thermotile.errors import InputError, NotApplicableError
from thermotile.kernels.radiometry import planck_constants
from thermotile.methods.lst_sharpening import kernels
from thermotile.methods.lst_sharpening.options import SharpenLstOptions
from thermotile.scene import (
    Layer,
    Scene,
    assume,
    bands_of,
    find_band,
    grid_of,
    record,
    require_band,
    with_layer,
)
from thermotile.steps.base import FittingStep
from thermotile.steps.conversions import thermal_constants
from thermotile.steps.output_grid import pixel_metres
from thermotile.tiling import Out, map_tiles, reduce_tiles

SHARPENED = Layer("lst_sharpened", "Sharpened LST (modelled)", "K", step=0.01)

_LARGEST_CELL = 40


class SharpenLst(SharpenLstOptions, FittingStep):
    needs: ClassVar[tuple[str, ...]] = ("mask", "unmix", "emissivity", "lst")
    makes: ClassVar[tuple[str, ...]] = (SHARPENED.name,)

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        source = "fractions" if self.method == "fractions" else "image"
        if lacking := [name for name in ("lst", "emissivity", source) if name not in scene]:
            raise NotApplicableError(f"sharpening LST needs {lacking[0]}, and the scene has none")
        roles = ("red", "nir") if self.method == "ndvi" else ()
        bands = tuple(require_band(scene, role, "NDVI") for role in roles)
        names = ["ndvi"] if bands else [str(name) for name in scene["endmember"].values]
        cells = _Cells(*self._lattice(scene), bands)
        inputs, halo = [scene[name] for name in ("lst", "qa", source)], cells.size
        coefficients, explained = np.zeros(len(names) + 1), math.nan
        if fit:
            products = reduce_tiles(
                cells.products, operator.add, *inputs, halo=5 * halo, origin=True
            )
            coefficients, explained = kernels.fit(products[1:, 1:], int(products[0, 0]))
        thermal = find_band(scene, "thermal")
        constants = (
            planck_constants(10.9)
            if thermal is None
            else thermal_constants(bands_of(scene)[thermal])
        )
        (values,) = map_tiles(
            _Sharpener(cells, coefficients.astype(np.float32), constants),
            scene["emissivity"],
            *inputs,
            out=[Out()],
            halo=kernels.HALO_CELLS * halo,
            origin=True,
        )
        scene = assume(
            with_layer(scene, SHARPENED, values),
            f"`lst_sharpened` is modelled from {self.method}, not measured: only its mean over "
            f"{cells.size} x {cells.size} pixels is the sensor's.",
        )
        scene = scene.assign_attrs(
            stac={**scene.attrs.get("stac", {}), "thermotile:modelled": [SHARPENED.name]}
        )
        fitted = dict(zip([*names, "water_or_snow"], coefficients.round(4), strict=True))
        used = {"cell": cells.size, "kelvin_per_unit": fitted, "explained": round(explained, 4)}
        return record(scene, self.name, None, method=self.method, **used)

    def _lattice(self, scene: Scene) -> tuple[int, tuple[int, int]]:
        """Find a thermal pixel's side in pixels, and the row and column at which one starts."""
        grid = grid_of(scene)
        if math.isnan(pixel := pixel_metres(grid)):
            raise NotApplicableError("sharpening LST needs a scene on a projected map")
        native = self.thermal_resolution or scene.attrs.get("thermal_resolution")
        if native is None:
            raise NotApplicableError(
                "the thermal band's resolution is not known; set thermal_resolution in the recipe"
            )
        size = round(native / pixel)
        if size < 2:
            raise NotApplicableError(
                f"pixels of {pixel:g} m are no finer than the thermal band's {native:g} m"
            )
        if size > _LARGEST_CELL:
            raise InputError(f"sharpening {size}-fold is over the limit of {_LARGEST_CELL}")
        if stored := scene.attrs.get("thermal_transform"):
            corner = ~grid.affine @ Affine(*stored)
            if corner.almost_equals(Affine(size, 0, corner.c, 0, size, corner.f), 1e-3):
                row, column = (math.ceil(edge - 0.5 - 1e-4) % size for edge in (corner.f, corner.c))
                return size, (row, column)
        return size, (0, 0)


@dataclass(frozen=True)
class _Cells:
    size: int
    start: tuple[int, int]
    ndvi_bands: tuple[int, ...]

    def whole(self, shape: tuple[int, ...], origin: tuple[int, int]) -> tuple[slice, slice]:
        """Find the part of a block that consists of whole cells."""
        firsts = [(start - at) % self.size for start, at in zip(self.start, origin, strict=True)]
        rows, columns = (
            slice(first, side - (side - first) % self.size)
            for first, side in zip(firsts, shape, strict=True)
        )
        return rows, columns

    def predictors(self, flags: np.ndarray, source: np.ndarray) -> np.ndarray:
        if self.ndvi_bands:
            red, nir = source[list(self.ndvi_bands)]
            with np.errstate(all="ignore"):
                source = np.clip((nir - red) / (nir + red), -1, 1)[None]
        other = flags & (qa.WATER | qa.SNOW) != 0
        values = np.concatenate([np.where(other, np.float32(0), source), other[None]])
        return np.where((flags & qa.UNUSABLE != 0) | np.isnan(values[0]), np.nan, values)

    def products(
        self, lst: np.ndarray, flags: np.ndarray, source: np.ndarray, origin: tuple[int, int]
    ) -> np.ndarray:
        """Sum the products of 1 and the details over the cells that start in the tile."""
        part, halo = self.whole(lst.shape, origin), 5 * self.size
        predictors = self.predictors(flags[part], source[(..., *part)])
        details = kernels.cell_details(lst[part], predictors, self.size)
        rows, columns = (
            (starts >= halo) & (starts < side - halo)
            for starts, side in zip(
                (np.arange(s.start, s.stop, self.size) for s in part), lst.shape, strict=True
            )
        )
        own = details[:, rows][:, :, columns]
        own = own[:, np.isfinite(own).all(axis=0)].astype(np.float64)
        terms = np.vstack([np.ones(own.shape[1]), own])
        return np.asarray(terms @ terms.T)


@dataclass(frozen=True, eq=False)
class _Sharpener:
    cells: _Cells
    coefficients: np.ndarray
    constants: tuple[float, float]

    def __call__(
        self,
        emissivity: np.ndarray,
        lst: np.ndarray,
        flags: np.ndarray,
        source: np.ndarray,
        origin: tuple[int, int],
    ) -> np.ndarray:
        part, result = self.cells.whole(lst.shape, origin), np.full_like(lst, np.nan)
        predictors = self.cells.predictors(flags[part], source[(..., *part)])
        modelled = (self.coefficients[:, None, None] * predictors).sum(axis=0)
        surface = lst[part], emissivity[0][part]
        result[part] = kernels.sharpen(*surface, modelled, self.cells.size, self.constants)
        return result
