"""The step `desmile`: bring every column of a pushbroom cube to the same wavelengths."""

from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from dask.delayed import Delayed
from pydantic import model_validator

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.kernels.moments import Moments, merge_moments, tile_moments
from thermotile.methods.smile import report
from thermotile.methods.smile.fit import Request, fit_smile, smile_profile
from thermotile.methods.smile.kernels.correction import fill_unknown_widths
from thermotile.methods.smile.kernels.resampling import Resampling, resample_block
from thermotile.methods.smile.kernels.shifts import oxygen_window
from thermotile.methods.smile.kernels.tlsc import fit_trend, subtract_block
from thermotile.methods.smile.options import DesmileOptions
from thermotile.methods.smile.read_shifts import read_shifts
from thermotile.scene import Scene, assume, bands_of, grid_of, record, with_image
from thermotile.sensors.solar_spectrum import reference_daylight
from thermotile.steps.band_choice import require_image
from thermotile.steps.base import Step
from thermotile.steps.before_after import with_before_after
from thermotile.tiling import Out, compute, map_tiles, reduction, task
from thermotile_store import urls


class Desmile(DesmileOptions, Step):
    version: ClassVar[int] = 2
    makes_image: ClassVar[bool] = True
    counts_pixels: ClassVar[bool] = True
    figures = staticmethod(report.figures)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.column is not None and self.index is not None:
            raise ValueError(f"{OPTION.column} and {OPTION.index} both choose the column; give one")
        if self.shifts and (self.method == "tlsc" or (self.column, self.index) != (None, None)):
            raise ValueError(
                f"{OPTION.shifts} resamples to the nominal wavelengths; leave out {OPTION.method}, "
                f"{OPTION.column} and {OPTION.index}"
            )
        if self.shifts and not urls.exists(urls.normalise(self.shifts)):
            raise ValueError(f"there is no table of shifts {urls.redact(self.shifts)}")
        return self

    def fits_all_scenes(self) -> bool:
        return self.column == "shared"

    def fit_all(self, scenes: Iterable[Scene]) -> Self:
        """Choose one minimum smile column from the mean profile of all the flight lines."""
        profiles = []
        for scene in scenes:
            request, (moments,) = self._request(scene), compute(self._moments(scene))
            if (profile := smile_profile(request, reference_daylight(), moments)) is not None:
                profiles.append(np.ma.masked_invalid(profile - np.nanmean(profile)))
        if len({len(profile) for profile in profiles}) > 1:
            raise InputError(
                f"{OPTION.column} shared needs flight lines that have the same columns"
            )
        if not profiles:
            return self
        trend = fit_trend(np.ma.mean(np.ma.stack(profiles), axis=0).filled(np.nan))
        return self.model_copy(update={"column": trend.minimum_smile_column()})

    def plan(self, scene: Scene) -> Scene:
        self._request(scene)
        return record(scene, self.name, method=self.method)

    def apply(self, scene: Scene) -> Scene:
        request = self._request(scene)
        fitting = task(fit_smile, request, reference_daylight(), after=[self._moments(scene)])
        fit, result = compute(fitting)[0], scene
        for note in fit.notes:
            result = assume(result, note)
        if fit.correction is not None:
            kernel = partial(_correct_block, fit.correction)
            out = [Out(np.float32, scene.sizes["band"])]
            (image,) = map_tiles(kernel, scene["image"], scene["qa"], out=out, origin=True)
            result = with_image(result, image)
        if fit.first_weights is not None:
            view = partial(_component, fit.first_weights.astype(np.float32))
            result = with_before_after(scene, result, self.name, view)
        used = {"method": self.method, "corrected": fit.correction is not None, **fit.used}
        return record(result, self.name, fit.details, **used)

    def _request(self, scene: Scene) -> Request:
        """Check the scene and the options, without reading a pixel."""
        require_image(scene, "smile correction")
        bands, width = bands_of(scene), scene.sizes["x"]
        if scene.attrs.get("warped") or (grid_of(scene).crs and not self.sensor_geometry):
            remedy = f"; if it was never resampled, give {OPTION.sensor_geometry}"
            remedy = "" if scene.attrs.get("warped") else remedy
            raise NotApplicableError(
                "the cube has been warped to a map, so its columns are no longer the sensor's "
                f"detectors; correct the smile before rectifying{remedy}"
            )
        optical = _optical_bands(scene)
        centres, widths = np.array([(band.wavelength, band.fwhm) for band in bands]).T * 1000
        if not optical.any():
            raise NotApplicableError(
                f"the cube's bands have no wavelengths; give {OPTION.wavelengths}"
            )
        table = self.shifts and read_shifts(urls.normalise(self.shifts), centres, width)
        centres = np.where(optical, centres, np.nan)
        if (
            not self.shifts
            and not oxygen_window(centres, fill_unknown_widths(centres, widths)).size
        ):
            nearest = centres[np.nanargmin(np.abs(centres - 762))]
            raise NotApplicableError(
                "the cube has no narrow band in the oxygen absorption at 762 nm with others on "
                f"both sides (its nearest is at {nearest:.1f} nm), so its smile cannot be "
                f"measured; give a measured table with {OPTION.shifts}"
            )
        if isinstance(self.column, int) and self.column >= width:
            raise InputError(
                f"{OPTION.column} {self.column} is outside the cube's columns, 0 to {width - 1}"
            )
        if 2 * self.edge_columns >= width:
            raise InputError(
                f"{OPTION.edge_columns} {self.edge_columns} leaves none of {width} columns"
            )
        column: Any = "auto" if self.column == "shared" else self.column
        given = table if isinstance(table, np.ndarray) else None
        return Request(self.method, centres, widths, column, self.index, given)

    def _moments(self, scene: Scene) -> Delayed:
        columns = self.edge_columns, scene.sizes["x"] - self.edge_columns
        per_tile = partial(valid_moments, _optical_bands(scene), columns)
        return reduction(per_tile, merge_moments, scene["image"], scene["qa"], halo=1, origin=True)


def _optical_bands(scene: Scene) -> np.ndarray:
    return np.array([band.usable and band.wavelength < 3 for band in bands_of(scene)])


def valid_moments(
    bands: np.ndarray,
    columns: tuple[int, int],
    image: np.ndarray,
    flags: np.ndarray,
    origin: tuple[int, int],
) -> Moments:
    """Compute a block's moments from the pixels that are neither fill nor saturated.

    `bands` holds (band,) booleans, and `columns` the start and stop of the columns to use.
    """
    x = np.arange(flags.shape[1]) + origin[1]
    valid = (flags & (qa.FILL | qa.SATURATED) == 0) & (x >= columns[0]) & (x < columns[1])
    return tile_moments(image, valid, origin=origin, bands=bands)


def _correct_block(
    correction: Resampling | np.ndarray,
    image: np.ndarray,
    flags: np.ndarray,
    origin: tuple[int, int],
) -> np.ndarray:
    columns, kept = slice(origin[1], origin[1] + flags.shape[1]), flags & qa.SATURATED != 0
    if isinstance(correction, Resampling):
        return resample_block(image, kept, correction.taps, correction.weights[..., columns])
    return subtract_block(image, kept, correction[:, columns])


def _component(weights: np.ndarray, image: np.ndarray) -> np.ndarray:
    used = slice(None) if weights.all() else np.flatnonzero(weights)
    return np.tensordot(weights[used], image[used], 1)
