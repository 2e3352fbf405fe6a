"""Find what is known of a scene's air, from the best source at hand for each quantity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.files.archives import is_archive, shown
from thermotile.methods.terrain.illumination import METRES, find_heights, height_unit
from thermotile.methods.thermal import tables, water_vapour
from thermotile.methods.thermal.kernels.climatology import Place
from thermotile.methods.thermal.kernels.profiles import LAPSE_RATE, column, standard_height
from thermotile.methods.thermal.nodes import Field, Nodes, listed, nodes_of
from thermotile.methods.thermal.options import (
    AIR_KELVIN,
    GROUND_METRES,
    MAX_VAPOUR_CM,
    VAPOUR_WORDS,
    ThermalOptions,
)
from thermotile.methods.thermal.profile_sources import (
    Profiles,
    check_profiles,
    find_profiles,
    require_place,
)
from thermotile.readers.ancillary.contents import Content
from thermotile.readers.ancillary.raster_band import RasterBand, band_unit, find_band
from thermotile.readers.weather import variables as known
from thermotile.readers.weather.altitude import map_height
from thermotile.readers.weather.archive import Archive, open_archive
from thermotile.readers.weather.variables import SURFACE, Variable
from thermotile.scene import Scene
from thermotile.sensors.sensor_file import Sensor
from thermotile.steps.user_rasters import on_scene, spread_of
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

SOURCES = ("profiles", "water_vapour", "climatology", "default")
"""What the model's profiles can come from, the best first."""

_CONTENTS = {
    known.WATER_VAPOUR: Content(
        "water vapour", r"(water )?vapou?r|precipitable|tcwv|pwv|tpw|wvp?", foreign_units="k|c|h?pa"
    ),
    known.AIR_TEMPERATURE: Content(
        "air temperature", r"(air )?temperature|air|t2m|tas", foreign_units="[cm]?m|h?pa"
    ),
}
_DEFAULT_VAPOUR_ERROR = 1.3
_AIR_ERROR = 2.0
"""K, of a given air temperature."""
_PROFILE_ERRORS = (0.1, 1.0)
"""Of a profile: a share of its humidity, and K."""
_DEEPEST_EXTRAPOLATION = 1000.0
"""Metres from the lowest level of a reanalysis down to the ground."""
_DEM_SAMPLES = 500
"""Along the scene's longer side, at least."""
_ODD_STATION = 300.0
"""Metres between a sounding's station and the scene's ground, above which the user is warned."""


@dataclass(frozen=True)
class Air:
    """The inputs of the atmosphere over a scene. Each is looked up when it is first used."""

    scene: Scene
    options: ThermalOptions
    fit: bool
    """If False, no pixel is read, and what depends on pixels has a stand-in value."""
    asked: Sensor | None = None
    """The sensor whose coefficients the user asked for."""

    @cached_property
    def nodes(self) -> Nodes:
        return nodes_of(self.scene, self.fit)

    @property
    def place(self) -> Place | None:
        """The nodes' latitude and the day of the year, if both are known."""
        time = self.nodes.time
        is_known = time and self.nodes.has_place
        return Place(self.nodes.latitude, time.timetuple().tm_yday) if time and is_known else None

    @cached_property
    def profiles(self) -> Profiles | None:
        if self.options.profiles is None:
            return None
        url = urls.normalise(self.options.profiles)
        check_profiles(url, self.nodes.time)
        return None if self._place_is_pending else find_profiles(url, self.nodes)

    @cached_property
    def ground(self) -> Field:
        """The ground's height in metres."""
        dem, profiles = self.options.dem, self.profiles
        if isinstance(dem, float):
            metres = dem * METRES[self.options.dem_unit or "m"]
            _check_range(f"{OPTION.dem}", metres, metres, GROUND_METRES, "m")
            return Field(np.array(metres), {"source": "given"})
        if dem is not None:
            own = self._archives.get("dem")
            return self._weather_ground(own) if own else self._dem_raster(urls.normalise(dem))
        if profiles and profiles.from_ground:
            offset = float((self._map_height - profiles.lowest).mean()) * self.nodes.has_place
            note = (
                f"The ground is taken to be at the profile's lowest level, though the scene lies "
                f"about {abs(offset):.0f} m {'above' if offset > 0 else 'below'} it; give "
                f"{OPTION.dem}."
            )
            notes = (note,) * (abs(offset) > _ODD_STATION)
            return Field(profiles.lowest, {"source": "profile"}, notes=notes)
        if archive := next(filter(_has_ground, self._archives.values()), None):
            return self._weather_ground(archive)
        return Field(self._map_height, {"source": "map" if self.nodes.has_place else "default"})

    @cached_property
    def vapour(self) -> Field:
        """The column of water vapour in cm."""
        found, error = self._best_vapour(), self.options.water_vapour_error
        return found if error is None else replace(found, error=error, relative_error=0)

    @cached_property
    def temperature(self) -> Field | None:
        """The temperature of the air near the ground in K, unless it has to be estimated."""
        found, error = self._best_temperature(), self.options.air_temperature_error
        return found if found is None or error is None else replace(found, error=error)

    @property
    def source(self) -> str:
        """One of SOURCES."""
        source = self.vapour.used["source"]
        return source if source in SOURCES else "water_vapour"

    @property
    def fields(self) -> dict[str, Field]:
        found = {"water_vapour": self.vapour, "air_temperature": self.temperature}
        return {k: v for k, v in (found | {"ground_height": self.ground}).items() if v}

    def _best_vapour(self) -> Field:
        source, scene = self.options.water_vapour, self.scene
        if self.options.profiles:
            return self._profile_vapour() if self.profiles else water_vapour.pending("profiles")
        if isinstance(source, float):
            return self._typed(source, **water_vapour.ERRORS)
        if source == "scene":
            return water_vapour.from_bands(scene, self.asked, self.fit)
        if source != "auto" and "water_vapour" not in self._archives:
            found = self._raster(source, known.WATER_VAPOUR, (0, MAX_VAPOUR_CM), "cm")
            return replace(found, **water_vapour.ERRORS)
        if archive := self._archive_for("water_vapour", known.WATER_VAPOUR):
            return replace(self._weather(archive, known.WATER_VAPOUR), **water_vapour.ERRORS)
        for estimate in (water_vapour.from_product, water_vapour.from_trusted_bands):
            try:
                return estimate(scene, self.asked, self.fit)
            except NotApplicableError:
                continue
        return self._usual_vapour()

    def _best_temperature(self) -> Field | None:
        source = self.options.air_temperature
        if profiles := self.profiles:
            kelvin = profiles.sounding.above(self.ground.at_nodes(self.nodes).ravel())[1][:, 0]
            error = _PROFILE_ERRORS[1] * profiles.error_factor
            return Field(kelvin.reshape(profiles.gaps.shape), {"source": "profiles"}, error)
        if isinstance(source, float):
            return self._typed(source, error=_AIR_ERROR)
        if source is not None and "air_temperature" not in self._archives:
            found = self._raster(source, known.AIR_TEMPERATURE, AIR_KELVIN, "K")
        elif archive := self._archive_for("air_temperature", known.AIR_TEMPERATURE):
            found = self._weather(archive, known.AIR_TEMPERATURE)
        else:
            return None
        return replace(found, error=_AIR_ERROR)

    def _profile_vapour(self) -> Field:
        assert self.profiles is not None
        profiles, height = self.profiles, self.ground.at_nodes(self.nodes)
        depth = (profiles.lowest - height).mean()
        if not profiles.from_ground and depth > _DEEPEST_EXTRAPOLATION:
            raise InputError(
                f"the lowest level of {profiles.file} is {depth:,.0f} m above the ground; "
                "give the pressure levels down to 1000 hPa"
            )
        pressure, _, water = profiles.sounding.above(height.ravel())
        cm = column(pressure, np.nan_to_num(water)).reshape(height.shape)
        notes = *profiles.notes, *self._midnight_notes(not profiles.from_ground)
        return Field(
            np.where(profiles.gaps, np.nan, cm),
            {"source": "profiles", "file": profiles.file},
            relative_error=_PROFILE_ERRORS[0] * profiles.error_factor,
            notes=(*notes, *[_gap_note(profiles.file)] * bool(profiles.gaps.any())),
        )

    def _usual_vapour(self) -> Field:
        advice = f"give {OPTION.water_vapour} or {OPTION.profiles}"
        if (place := self.place) is None:
            if self._place_is_pending:
                return water_vapour.pending("climatology")
            note = (
                f"No water vapour was given, and the scene has no "
                f"{'time' if self.nodes.has_place else 'place'}, so {water_vapour.DEFAULT_CM} +- "
                f"{_DEFAULT_VAPOUR_ERROR} cm was assumed; {advice}."
            )
            cm = np.array(water_vapour.DEFAULT_CM)
            return Field(cm, {"source": "default"}, _DEFAULT_VAPOUR_ERROR, notes=(note,))
        height, air = self.ground.at_nodes(self.nodes), None
        if self.ground.pixels is not None:
            height = np.full_like(height, self.ground.typical)
        if given := self.temperature:
            above = 0 if given.height is None else height - given.height
            air = given.at_nodes(self.nodes) - LAPSE_RATE * above
        cm, error = tables.climatology().usual_vapour(place, height, air)
        note = (
            "No water vapour was given, so it is that of a climatology by latitude, season and "
            f"height, with a larger uncertainty; {advice}."
        )
        share = float(error.mean() / cm.mean())
        return Field(cm, {"source": "climatology"}, 0, share, (note,), height)

    def _midnight_notes(self, is_matched_by_time: bool) -> list[str]:
        """Warn of a time of exactly midnight, which is a date that came without a time."""
        note = f"With no time of day, the weather is that of 00:00 UTC; give {OPTION.acquired}."
        is_date = str(self.scene.attrs.get("datetime")).endswith("T00:00:00Z")
        return [note] * (is_matched_by_time and is_date)

    def _typed(self, value: float, **errors: Any) -> Field:
        """A number holds at the scene's mean height, and changes with the height of a DEM."""
        height = self.ground.typical if isinstance(self.options.dem, str) else None
        return Field(np.array(value), {"source": "given"}, height=height, **errors)

    @property
    def _place_is_pending(self) -> bool:
        return not self.fit and not self.nodes.has_place and "latitude" in self.scene

    @cached_property
    def _map_height(self) -> np.ndarray:
        nodes = self.nodes
        return map_height(nodes.latitude, nodes.longitude) if nodes.has_place else np.array(0.0)

    @cached_property
    def _archives(self) -> dict[str, Archive]:
        """The weather files that the options name, by option."""
        names = ["profiles"] if self.options.profiles else ["water_vapour", "air_temperature"]
        given = {name: getattr(self.options, name) for name in (*names, "dem")}
        files = {k: v for k, v in given.items() if isinstance(v, str) and v not in VAPOUR_WORDS}
        opened = {name: _open_weather(name, urls.normalise(url)) for name, url in files.items()}
        return {name: archive for name, archive in opened.items() if archive}

    def _archive_for(self, option: str, variable: Variable) -> Archive | None:
        """Take the option's own weather files, or else any others that have the variable."""
        if (own := self._archives.get(option)) is None:
            return next(
                (a for a in self._archives.values() if a.covers(variable, self.nodes.time)), None
            )
        if not own.has(variable) and own.has(known.TEMPERATURE):
            raise InputError(
                f"{shown(own.url)} has pressure levels and no {variable.title}; give it as "
                f"{OPTION.profiles}"
            )
        return own

    def _sampled(self, archive: Archive, variable: Variable) -> Field:
        nodes = self.nodes
        if self._place_is_pending:
            archive.near(variable, nodes.time)
            return Field(np.array(_pending_value(variable.limits)), {"source": "field"})
        require_place(archive.url, nodes)
        levels, files = archive.sample(variable, nodes.time, nodes.latitude, nodes.longitude)
        notes = [f"A file was passed over: {problem}." for problem in archive.problems[:3]]
        notes += self._midnight_notes(variable is not known.GROUND_HEIGHT)
        notes += [_gap_note(files[0])] * bool(np.isnan(levels[SURFACE]).any())
        return Field(
            levels[SURFACE], {"source": "field", "file": listed(files)}, notes=tuple(notes)
        )

    def _weather(self, archive: Archive, variable: Variable) -> Field:
        """Sample a field. It holds at the weather model's ground, which a DEM may correct."""
        found = self._sampled(archive, variable)
        if _has_ground(archive):
            return replace(found, height=self._weather_ground(archive).at_nodes(self.nodes))
        return found if self.options.dem is None else replace(found, height=self._map_height)

    def _weather_ground(self, archive: Archive) -> Field:
        if archive.has(known.GROUND_HEIGHT) or not archive.has(known.GROUND_PRESSURE):
            return self._sampled(archive, known.GROUND_HEIGHT)
        found = self._sampled(archive, known.GROUND_PRESSURE)
        return replace(found, nodes=standard_height(found.nodes))

    def _dem_raster(self, url: str) -> Field:
        band = find_heights(url)
        factor = METRES[self.options.dem_unit or height_unit(band) or "m"]
        # A sample gives the range of heights, so that the DEM is resampled only once.
        step = max(*self.scene["qa"].shape, _DEM_SAMPLES) // _DEM_SAMPLES
        few = self.scene.isel(y=slice(None, None, step), x=slice(None, None, step))
        sample = few.assign(qa=xr.zeros_like(few["qa"]))
        found = self._pixels(band, GROUND_METRES, "m", partial(_heights, factor), sample)
        # A DEM often has no value over the sea, so the global map fills its gaps.
        return replace(found, nodes=self._map_height, notes=()) if self.nodes.has_place else found

    def _raster(
        self, url: str, variable: Variable, limits: tuple[float, float], unit: str
    ) -> Field:
        """Read a raster that is in `unit`, unless it states another."""
        band = find_band(url, _CONTENTS[variable])
        with band.open() as dataset:
            tags = {key.lower(): value for key, value in dataset.tags().items()}
            stated = band_unit(dataset, band.number) or tags.get("units") or tags.get("unit")
        conversion = variable.conversion(stated or unit, shown(url))
        return self._pixels(band, limits, unit, partial(_converted, *conversion))

    def _pixels(
        self,
        band: RasterBand,
        limits: tuple[float, float],
        unit: str,
        convert: Callable[[np.ndarray], np.ndarray],
        sample: Scene | None = None,
    ) -> Field:
        """Read a raster at every pixel, and check that its converted values lie within `limits`.

        Their range is that on the clear pixels of the scene, or of a `sample` of it.
        """
        (values,) = map_tiles(convert, on_scene(self.scene, band, "bilinear"), out=[Out()])
        name, used = shown(band.url), {"source": "raster", "file": urls.basename(band.url)}
        scene, checked = self.scene, values
        if sample is not None and sample["qa"].shape != values.shape:
            scene = sample
            (checked,) = map_tiles(convert, on_scene(sample, band, "nearest"), out=[Out()])
        spread = spread_of(scene, checked) if self.fit else None
        if spread and spread.missing and not spread.known:
            raise InputError(f"{name} has no value on the scene's clear pixels")
        if spread is None or not spread.known:  # No pixel will be computed from this.
            return Field(np.array(_pending_value(limits)), used)
        _check_range(name, spread.least, spread.most, limits, unit)
        notes = (_gap_note(used["file"]),) * bool(spread.missing)
        span = spread.least, spread.mean, spread.most
        return Field(np.array(spread.mean), used, notes=notes, pixels=values, span=span)


def _open_weather(option: str, url: str) -> Archive | None:
    """Open weather files. Return None for a raster, also if it is zipped or a DEM in netCDF."""
    try:
        archive = open_archive(url)
    except InputError:
        if option == "dem":
            return None
        raise
    if archive and option == "dem":
        return archive if any(slab.time for slab in archive.slabs) else None
    is_zipped_raster = archive and not archive.names and not archive.problems and is_archive(url)
    return None if is_zipped_raster else archive


def _pending_value(limits: tuple[float, float]) -> float:
    """Choose a possible value that stands in while planning."""
    return float(np.clip(0 if limits[0] < -100 else np.mean(limits), *limits))


def _heights(metres_per_unit: float, values: np.ndarray) -> np.ndarray:
    """Convert to metres. What lies below any land is the sea's floor, or nodata with no tag."""
    metres = values * np.float32(metres_per_unit)
    return np.where(metres < GROUND_METRES[0], np.float32(np.nan), metres)


def _has_ground(archive: Archive) -> bool:
    return archive.has(known.GROUND_HEIGHT) or archive.has(known.GROUND_PRESSURE)


def _converted(factor: float, offset: float, values: np.ndarray) -> np.ndarray:
    return values * np.float32(factor) + np.float32(offset)


def _check_range(
    origin: str, least: float, most: float, limits: tuple[float, float], unit: str
) -> None:
    if least < limits[0] or most > limits[1]:
        raise InputError(
            f"{origin} has values from {least:g} to {most:g}, not within {limits[0]:g} to "
            f"{limits[1]:g} {unit}; convert it to {unit} or set its unit, and set its nodata"
        )


def _gap_note(file: str) -> str:
    return (
        f"Where {file} has no value, one from elsewhere in the scene stands in, flagged `fallback`."
    )
