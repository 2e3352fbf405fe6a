"""The step `rectify`: put a scene on a map by points, another image or a sensor model."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox
from pydantic import model_validator

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.kernels import warping
from thermotile.kernels.warping import Chain, PixelMap
from thermotile.methods.rectification import report
from thermotile.methods.rectification import sensor_model as sensor
from thermotile.methods.rectification.control_points import (
    check_unit,
    fit_points,
    through_sheet,
    to_image_pixels,
)
from thermotile.methods.rectification.kernels.gcp_checks import beyond_hull
from thermotile.methods.rectification.options import RectifyOptions
from thermotile.methods.rectification.read_control_points import (
    ControlPoints,
    numbered_points,
    own_points,
    read_points,
)
from thermotile.methods.rectification.tie_points import Matcher
from thermotile.methods.terrain.illumination import METRES, find_heights, height_unit
from thermotile.readers.companion import open_companion
from thermotile.scene import Scene, assume, grid_of, record, tile_of
from thermotile.steps.base import FittingStep
from thermotile.steps.output_grid import covering, in_crs, is_geographic, pixel_size_within
from thermotile.steps.regrid import Locator, warp
from thermotile_store import urls
from thermotile_store.grid import Window

_MAX_TIES = 256
_ORBIT = ("centre", "pixel_size", "altitude", "inclination", "heading", "ascending", "panoramic")
_CAMERA = ("dem", "dem_unit", "elevation", "geoid")
_POINTS = ("gcps", "gcps_crs", "sheet", "reference", "drop_blunders")


class Rectify(RectifyOptions, FittingStep):
    version: ClassVar[int] = 2
    makes_image: ClassVar[bool] = True
    counts_pixels: ClassVar[bool] = True
    figures = staticmethod(report.figures)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(methods := self._requested_methods()) > 1:
            raise ValueError(
                f"{' and '.join(methods.values())} ask for different methods; give one"
            )
        if self.dem and self.elevation is not None:
            raise ValueError(
                f"{OPTION.dem} and {OPTION.elevation} both give the ground's height; give one"
            )
        if "systematic" in methods:
            if self.centre is None or self.pixel_size is None:
                raise ValueError(
                    f"the systematic model needs {OPTION.centre} and {OPTION.pixel_size}"
                )
            if abs(self.centre[0]) > 360 or abs(self.centre[1]) > 90:
                raise ValueError(f"{OPTION.centre} {self.centre} is not a longitude and a latitude")
            if (self.heading is None) == (self.inclination is None):
                raise ValueError(
                    f"give {OPTION.inclination} for a satellite or {OPTION.heading} for an aircraft"
                )
            if self.altitude is None and (self.inclination or self.panoramic):
                raise ValueError(
                    f"{OPTION.inclination} and {OPTION.panoramic} need {OPTION.altitude}"
                )
            if self.inclination and (self.altitude or 0) < 100_000:
                raise ValueError(
                    f"{OPTION.altitude} {self.altitude:g} is below any orbit; give it in metres"
                )
        return self

    def _requested_methods(self) -> dict[str, str]:
        """Map each method that the options ask for to one option that asks for it."""
        methods = {
            method: OPTION[name]
            for method, names in (("points", _POINTS), ("systematic", _ORBIT), ("rpc", _CAMERA))
            for name in reversed(names)
            if getattr(self, name) is not None and getattr(self, name) is not False
        }
        if self.model != "auto":
            methods.setdefault(
                self.model if self.model in ("systematic", "rpc") else "points", f"{OPTION.model}"
            )
        return methods

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        return [url.replace("{id}", scene_name) for url in super().files(scene_name, scene_url)]

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        own = "rpc" if scene.attrs.get("rpcs") and not scene.attrs.get("gcps") else "points"
        method = next(iter(self._requested_methods()), own)
        if method == "systematic":
            return self._by_orbit(scene)
        if method == "rpc":
            return self._by_camera(scene, fit)
        if self.reference:
            return self._by_reference(scene, self.reference, fit)
        return self._by_points(*self._to_output_crs(scene, self._read_points(scene)))

    def _read_points(self, scene: Scene) -> ControlPoints:
        name = str(scene.attrs.get("id"))
        if self.gcps:
            points = read_points(urls.normalise(self.gcps.replace("{id}", name)), (name,))
        elif scene.attrs.get("gcps"):
            points = own_points(scene.attrs["gcps"], "the scene's own points")
        else:
            raise InputError(
                f"the scene has no control points or RPCs of its own; give {OPTION.gcps}, "
                f"{OPTION.reference}, or {OPTION.centre} and the other options of the systematic "
                "model"
            )
        return to_image_pixels(points, grid_of(scene))

    def _to_output_crs(
        self, scene: Scene, points: ControlPoints
    ) -> tuple[Scene, ControlPoints, str]:
        """Transform the points to the result's CRS. Returns the scene, the points and that CRS."""
        if points.form == "base":
            raise InputError(
                f"{points.name} ties the scene to a base image; give it as {OPTION.reference}"
            )
        if points.form == "bare":
            scene = assume(scene, f"{points.name} has no header: column, row, x, y are assumed.")
        places = through_sheet(points.places, self.sheet) if self.sheet else points.places
        source = self.gcps_crs or (None if self.sheet else points.crs)
        if source is None:
            own = grid_of(scene).crs
            source = self.crs or (None if own is None else str(own))
            source = sensor.DEGREES if points.form == "degrees" else source
            if not source:
                raise InputError(
                    f"{points.name} states no CRS; give it with {OPTION.gcps_crs} or {OPTION.crs}"
                )
            if source != self.crs:
                scene = assume(scene, f"The points state no CRS: {source:.60} is assumed.")
        check_unit(replace(points, places=places), source)
        crs = self.crs or source
        return scene, replace(points, places=in_crs(places.T, source, crs).T), crs

    def _by_reference(self, scene: Scene, url: str, fit: bool) -> Scene:
        reference = open_companion(urls.normalise(url), f"{OPTION.reference}", tile_of(scene))
        base = grid_of(reference)
        if self.gcps:
            points = self._read_points(scene)
            if points.form != "base":
                return self._by_points(*self._to_output_crs(scene, points), base)
        else:
            bands = [None if b is None else str(b) for b in (self.match_band, self.reference_band)]
            matcher = Matcher(scene, reference, *bands)
            if not fit:
                warped = warp(scene, base, lambda _: Locator(Chain(())), self.resampling)
                return record(warped, self.name, model=self.model)
            ties = matcher.ties(_MAX_TIES)
            points = numbered_points("the tie points", ties.first, ties.second, form="ties")
        if base.crs is None and self.crs:
            raise InputError(
                f"{OPTION.reference} has no CRS, so the result cannot be put in {OPTION.crs}"
            )
        source = base.crs and str(base.crs)
        crs = self.crs or source or None
        places = in_crs(warping.through(base.affine, *points.places.T), source or None, crs)
        return self._by_points(scene, replace(points, places=places.T), crs, base)

    def _by_points(
        self, scene: Scene, points: ControlPoints, crs: str | None, base: GeoBox | None = None
    ) -> Scene:
        fit = fit_points(points, grid_of(scene).shape.yx, crs, self.model, self.drop_blunders)
        grid = self._output_grid(scene, fit.outline, crs, base)
        locate, mark = partial(_map_locator, fit.to_pixels), partial(_flag_extrapolated, fit.hull)
        result = warp(scene, grid, locate, self.resampling, mark)
        for note in fit.notes:
            result = assume(result, note)
        return self._record(result, fit.details, **fit.used, source=urls.basename(points.name))

    def _by_orbit(self, scene: Scene) -> Scene:
        assert self.centre is not None
        crs = self.crs or sensor.utm_at(*self.centre)
        figures = {name: getattr(self, name) for name in _ORBIT}
        to_pixels, outline, used = sensor.systematic(grid_of(scene).shape.yx, crs=crs, **figures)
        grid = self._output_grid(scene, outline, crs)
        result = warp(scene, grid, partial(_map_locator, to_pixels), self.resampling)
        text = "No control point checks the systematic model: its accuracy depends on its inputs."
        return self._record(assume(result, text), model="systematic", **used)

    def _by_camera(self, scene: Scene, fit: bool) -> Scene:
        if not scene.attrs.get("rpcs"):
            raise InputError(
                f"the scene has no RPCs, so heights cannot be used; give {OPTION.gcps} instead"
            )
        camera, shape = sensor.read_rpcs(scene.attrs["rpcs"]), grid_of(scene).shape.yx
        crs, geoid = self.crs or sensor.utm_at(*camera.offsets[:2]), self.geoid or 0.0

        def grid_for_heights(low: float, high: float) -> GeoBox:
            edges = [sensor.camera_outline(camera, shape, crs, h + geoid) for h in (low, high)]
            return self._output_grid(scene, edges[0], crs, around=np.concatenate(edges, axis=1))

        if self.geoid is None and (self.dem or self.elevation is not None):
            scene = assume(
                scene, f"Heights are assumed to be above the WGS 84 ellipsoid (see {OPTION.geoid})."
            )
        if not self.dem:
            height = float(camera.offsets[2] - geoid if self.elevation is None else self.elevation)
            scene = assume(
                scene, f"With no {OPTION.dem}, the ground is assumed level, at {height:g} m."
            )

            def level(grid: GeoBox) -> Locator:
                return Locator(sensor.camera_map(camera, grid, height + geoid))

            result = warp(scene, grid_for_heights(height, height), level, self.resampling)
            return self._record(result, model="rpc", elevation=height, geoid=geoid)
        dem = find_heights(urls.normalise(self.dem))
        metres = METRES[self.dem_unit or height_unit(dem) or "m"]
        heights = (
            camera.offsets[2] - abs(camera.scales[2]),
            camera.offsets[2] + abs(camera.scales[2]),
        )
        if fit:
            heights = sensor.height_range(dem, grid_for_heights(*heights), tile_of(scene), metres)
        locate = partial(sensor.TerrainLocator.of, camera, dem, metres, geoid, heights)
        result = warp(scene, grid_for_heights(*heights), locate, self.resampling)
        name = urls.basename(dem.url)
        return self._record(result, model="rpc", dem=name, heights=heights, geoid=geoid)

    def _output_grid(
        self,
        scene: Scene,
        outline: np.ndarray,
        crs: str | None,
        base: GeoBox | None = None,
        around: np.ndarray | None = None,
    ) -> GeoBox:
        """Make a north-up grid around the outline, with the scene's own pixel size by default.

        If `base` has the same CRS, the grid is aligned with it, and takes its pixel size if that is
        within 25%. If `around` is given, the grid covers those points in place of the outline.
        """
        size = self.resolution or pixel_size_within(outline, grid_of(scene).shape.yx)
        lattice = Affine.scale(size, -size if crs else size)
        if base is not None and base.crs == crs:
            factor = size / abs(base.affine.determinant) ** 0.5
            if not self.resolution and abs(factor - 1) < 0.25:
                factor = 1.0
            lattice = base.affine @ Affine.scale(factor)
        x, y = outline if around is None else around
        return covering(np.unwrap(x, period=360) if is_geographic(crs) else x, y, lattice, crs)

    def _record(self, scene: Scene, details: dict[str, Any] | None = None, **used: Any) -> Scene:
        return record(scene, self.name, details, **used, resampling=self.resampling)


def _map_locator(to_pixels: PixelMap, grid: GeoBox) -> Locator:
    return Locator(Chain((grid.affine, to_pixels)))


def _flag_extrapolated(hull: np.ndarray, flags: np.ndarray, window: Window) -> np.ndarray:
    return flags | beyond_hull(hull, window) * np.uint16(qa.EXTRAPOLATED)
