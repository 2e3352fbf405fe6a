"""Pass scenes to and from users, who treat them as any other `xarray.Dataset`."""

import json
import numbers
from typing import Any

import numpy as np
import rioxarray  # noqa: F401 - gives scenes their `.rio`
import xarray as xr

from thermotile import qa
from thermotile.errors import UsageError
from thermotile.scene import BAND_FIELDS, Scene, assume, layers_of, plain, tile_of, without_pan
from thermotile_store.grid import GRID_MAPPING

_STRUCTURED = ("steps", "assumptions", "masks", "stac", "gcps", "rpcs")


class _WrittenAsJson:
    """netCDF holds no nested attributes. Its writers ask for an array, and get JSON text."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(json.dumps(self).encode())


class _List(_WrittenAsJson, list[Any]):
    pass


@numbers.Number.register  # xarray passes a dict to no writer, but it passes any number
class _Dict(_WrittenAsJson, dict[str, Any]):
    pass


def export_scene(scene: Scene) -> Scene:
    """Give the scene attributes that `.to_netcdf()` can write. They compare equal to the old."""
    attrs = {}
    for name, value in plain(scene.attrs).items():
        if name in _STRUCTURED:
            value = _Dict(value) if isinstance(value, dict) else _List(value)
        if value is not None:
            attrs[name] = int(value) if isinstance(value, bool) else value
    exported = scene.copy()
    exported.attrs = attrs
    exported["qa"].attrs["nodata"] = qa.FILL  # what rioxarray puts outside a clip or a warp
    return exported


def accept_scene(scene: Scene, function: str) -> Scene:
    """Restore a scene's conventions after xarray or rioxarray has worked on it.

    It may have been loaded, cut, masked, reprojected, or written to netCDF and read back. A pixel
    whose flags were masked is fill. Raises UsageError for what is no scene.
    """
    if not isinstance(scene, xr.Dataset) or "qa" not in scene:
        kind = "a Dataset with no `qa`" if isinstance(scene, xr.Dataset) else type(scene).__name__
        raise UsageError(f"{function} takes a scene from open_scene, not {kind}")
    if set(scene["qa"].dims) != {"y", "x"} or not scene["qa"].size:
        raise UsageError(
            f"{function} takes one scene with rows y and columns x, and this one's size is "
            f"{dict(scene['qa'].sizes)}; cut a scene with slices, as in isel(y=slice(0, 100))"
        )
    scene = scene.copy()
    scene.attrs = {
        name: json.loads(value) if name in _STRUCTURED and isinstance(value, str) else plain(value)
        for name, value in scene.attrs.items()
    }
    if "pan" in scene and scene["pan"].ndim > 2:
        scene = assume(without_pan(scene), "The panchromatic band was dropped by `where`.")
    scene = _with_grid(_with_band_axes(scene), function)
    tile = tile_of(scene)
    for name, variable in list(scene.data_vars.items()):
        if (axes := [dim for dim in variable.dims if dim in ("y", "x", "y_pan", "x_pan")]) != []:
            chunks = {dim: tile if dim in axes else -1 for dim in variable.dims}
            ordered = variable.variable.transpose(..., *sorted(axes, reverse=True))
            scene[name] = ordered.chunk(chunks)
    return _with_stored_types(scene)


def _with_band_axes(scene: Scene) -> Scene:
    """Put back an axis of bands from which one band was selected."""
    layers = {name: layer.dim for name, layer in layers_of(scene).items() if layer.dim}
    layers |= {"image": "band"} if "image" in scene else {}
    for dim in {dim for dim in layers.values() if dim in scene.coords and dim not in scene.dims}:
        names = [name for name, own in layers.items() if own == dim]
        along = [dim]
        if dim == "band":
            along += [n for n, c in scene.coords.items() if not c.dims and n in BAND_FIELDS]
        coords = {name: (dim, np.atleast_1d(scene[name].values)) for name in along}
        variables = {n: scene[n].variable.set_dims((dim, *scene[n].dims)) for n in names}
        scene = scene.drop_vars([*along, *names]).assign_coords(coords).assign(variables)
    return scene


def _with_grid(scene: Scene, function: str) -> Scene:
    """Check that the coordinates still make a grid. netCDF turns its CRS into a variable."""
    if GRID_MAPPING in scene.data_vars:
        scene = scene.set_coords([n for n in scene.data_vars if str(n).startswith(GRID_MAPPING)])
    for axis in "yx":
        steps = np.diff(scene[axis].values)
        if steps.size and np.ptp(steps) > 1e-3 * np.abs(steps).min():
            raise UsageError(
                f"{function} needs evenly spaced pixels, and the scene's {axis} is not; cut a "
                "scene with slices, or mask it with where() and no drop"
            )
    if GRID_MAPPING not in scene.coords:
        raise UsageError(f"{function} needs the scene's CRS; set it with scene.rio.write_crs()")
    return scene


def _with_stored_types(scene: Scene) -> Scene:
    """Turn flags and codes back into integers, and values into float32."""
    layers = layers_of(scene)
    for name, variable in list(scene.data_vars.items()):
        values, fill = variable.variable, qa.FILL if name == "qa" else 0
        if name == "qa" or (name in layers and layers[str(name)].categorical):
            nodata = variable.attrs.get("_FillValue")
            if values.dtype.kind == "f" or nodata is not None:
                known = values.notnull() & (values != nodata)
                values = values.where(known, fill).astype(np.uint16)
                values.attrs = {k: v for k, v in variable.attrs.items() if k != "_FillValue"}
        elif name == "image":
            values = values.astype(np.float32, copy=False)
        scene[name] = values
    return scene
