"""The scene: a plain, lazy `xarray.Dataset`, and the functions that read and extend one.

`image` (band, y, x) holds every band as float32 in physical units, with NaN for no data; the
fields of `Band` are coordinates along `band`. `qa` (y, x) holds the bits of `thermotile.qa`. Every
other variable is a `Layer`. docs/architecture.md lists the layers and attributes. No function here
changes its argument or reads a pixel.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from odc.geo.geobox import GeoBox

from thermotile.errors import NotApplicableError
from thermotile.sensors.bands import Band
from thermotile_store.grid import GRID_MAPPING, grid_coords, grid_from_coords

Scene = xr.Dataset

BAND_FIELDS = [field.name for field in fields(Band) if field.name != "name"]
_PAN = "_pan"


@dataclass(frozen=True)
class Layer:
    """A variable other than `image`: what it is, and how it is stored."""

    name: str
    long_name: str
    units: str = "1"
    step: float | None = None
    """If given, the layer is stored as uint16 in these steps above `offset`; else as it is."""
    offset: float = 0.0
    dim: str | None = None
    """The name of the leading dimension, for a layer of several bands."""
    use: str = "asset"
    """`asset`: in the Zarr store and a COG. `support`: an input, kept in the Zarr store where the
    image is. `preview`: only drawn in the report. `temporary`: never written."""
    categorical: bool = False
    """Values are codes, which are never averaged or interpolated."""


QA = Layer("qa", "Quality flags", categorical=True)


def new_scene(grid: GeoBox, qa: da.Array, attrs: dict[str, Any]) -> Scene:
    """A scene that has only its grid, flags and attributes."""
    empty = xr.Dataset(coords=grid_coords(grid), attrs={"Conventions": "CF-1.10", **attrs})
    return with_layer(empty, QA, qa)


def grid_of(scene: Scene | xr.DataArray) -> GeoBox:
    """The scene's grid. Its `crs` is None for a scene in sensor geometry."""
    return grid_from_coords(scene)


def tile_of(scene: Scene) -> int:
    """The edge of the scene's tiles, in pixels."""
    return int(scene.attrs.get("tile") or 1024)


def bands_of(scene: Scene) -> list[Band]:
    """The bands of `image` in order; none if there is no image."""
    if "image" not in scene:
        return []
    columns = [scene.variables[name].values.tolist() for name in ("band", *BAND_FIELDS)]
    return [Band(*row) for row in zip(*columns, strict=True)]


def find_band(scene: Scene, role: str) -> int | None:
    """The index of the first usable band with this role."""
    matches = (i for i, band in enumerate(bands_of(scene)) if band.role == role and band.usable)
    return next(matches, None)


def require_band(scene: Scene, role: str, purpose: str) -> int:
    index = find_band(scene, role)
    if index is None:
        names = [band.name for band in bands_of(scene)]
        present = ", ".join(names) if len(names) <= 16 else f"{len(names)} others"
        raise NotApplicableError(
            f"{purpose} needs a {role} band, and the scene has {present or 'no bands'}"
        )
    return index


def with_image(scene: Scene, data: da.Array, bands: Sequence[Band] | None = None) -> Scene:
    """Replace the image's (band, y, x) values, and its bands if given."""
    if bands is not None:
        coords = {"band": ("band", np.array([band.name for band in bands], dtype=object))}
        for name in BAND_FIELDS:
            column = [getattr(band, name) for band in bands]
            text = isinstance(column[0], str)
            coords[name] = ("band", np.array(column, dtype=object if text else None))
        scene = scene.drop_dims("band", errors="ignore").assign_coords(coords)
    attrs = {"long_name": "Image", "grid_mapping": GRID_MAPPING}
    if len(units := set(scene.variables["unit"].values)) == 1:
        attrs["units"] = units.pop()
    return _with_variable(scene, "image", xr.Variable(("band", "y", "x"), data, attrs))


def with_layer(scene: Scene, layer: Layer, data: da.Array, labels: Sequence[str] = ()) -> Scene:
    """Add or replace a layer. One with a `dim` takes a label for each of its bands."""
    dims: tuple[str, ...] = ("y", "x")
    if layer.dim is not None:
        dims = (layer.dim, *dims)
        if layer.dim not in scene.dims or labels_of(scene, layer) != list(labels):
            scene = scene.drop_dims(layer.dim, errors="ignore")
            scene = scene.assign_coords({layer.dim: np.array(labels, dtype=object)})
    storage = dict(vars(layer))
    attrs = {name: storage.pop(name) for name in ("long_name", "units")}
    del storage["name"]
    attrs |= {"grid_mapping": GRID_MAPPING, "thermotile_layer": json.dumps(storage)}
    return _with_variable(scene, layer.name, xr.Variable(dims, data, attrs))


def _with_variable(scene: Scene, name: str, variable: xr.Variable) -> Scene:
    """Do as `scene.assign`, which takes a millisecond to align what has the same sizes anyway."""
    if name in scene.coords or any(scene.sizes.get(d) != n for d, n in variable.sizes.items()):
        return scene.assign({name: variable})
    return scene._replace(variables=dict(scene.variables) | {name: variable})


def with_attrs(scene: Scene, **attrs: Any) -> Scene:
    """Do as `scene.assign_attrs`, without copying each variable."""
    return scene._replace(attrs=scene.attrs | attrs)


def with_qa(scene: Scene, data: da.Array) -> Scene:
    return with_layer(scene, QA, data)


def layers_of(scene: Scene) -> dict[str, Layer]:
    """Every layer on the scene's grid, `qa` included."""
    return {
        str(name): Layer(
            str(name),
            variable.attrs["long_name"],
            variable.attrs["units"],
            **_storage(variable.attrs["thermotile_layer"]),
        )
        for name, variable in scene.variables.items()
        if "thermotile_layer" in variable.attrs and name not in scene.coords
    }


def _storage(text: str) -> dict[str, Any]:
    """Read how a layer is stored. Some stores of format 1 also name a colormap, which is unused."""
    return {key: value for key, value in json.loads(text).items() if key != "colormap"}


def labels_of(scene: Scene, layer: Layer) -> list[str]:
    if layer.dim is None:
        return []
    labels = scene.variables[layer.dim] if layer.dim in scene.variables else scene[layer.dim]
    return [str(label) for label in labels.values]


def with_pan(scene: Scene, data: da.Array, band: Band, grid: GeoBox) -> Scene:
    """Add a (y, x) panchromatic band, which stays on its own grid."""
    attrs = {
        "long_name": "Panchromatic band",
        "units": band.unit,
        "grid_mapping": GRID_MAPPING + _PAN,
        "thermotile_band": json.dumps(asdict(band)),
    }
    variable = xr.Variable(("y" + _PAN, "x" + _PAN), data, attrs)
    return without_pan(scene).assign_coords(grid_coords(grid, _PAN)).assign(pan=variable)


def pan_of(scene: Scene) -> tuple[da.Array, Band, GeoBox] | None:
    if "pan" not in scene:
        return None
    band = Band(**json.loads(scene["pan"].attrs["thermotile_band"]))
    return scene["pan"].data, band, grid_from_coords(scene, _PAN)


def without_pan(scene: Scene) -> Scene:
    names = ["pan", "y" + _PAN, "x" + _PAN, GRID_MAPPING + _PAN]
    return scene.drop_vars(names, errors="ignore")


def assume(scene: Scene, text: str) -> Scene:
    """Note an assumption or caveat: it becomes a warning, and a line in the item and report."""
    known = scene.attrs.get("assumptions", [])
    return scene if text in known else with_attrs(scene, assumptions=[*known, text])


def record(scene: Scene, step: str, details: dict[str, Any] | None = None, **used: Any) -> Scene:
    """Note what a step used and fitted.

    `used` goes to the item, so it stays small. `details` (profiles, spectra) are for the report.
    """
    entry = {"step": step, **used, **({"details": details} if details else {})}
    return with_attrs(scene, steps=[*scene.attrs.get("steps", []), plain(entry)])


def last_record(scene: Scene, step: str) -> dict[str, Any] | None:
    return next((e for e in reversed(scene.attrs.get("steps", [])) if e["step"] == step), None)


def plain(value: Any) -> Any:
    """`value` in strict JSON's types: lists for arrays, None for NaN."""
    if type(value) in (str, int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
