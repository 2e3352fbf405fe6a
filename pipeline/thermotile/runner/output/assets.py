"""Write every file of one result, as a single graph."""

import hashlib
import math
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr
from odc.geo.geobox import GeoBox

from thermotile.kernels.cog_tiles import halve, interleave
from thermotile.readers.results import STORE, VERSION_KEY
from thermotile.report.page import Part
from thermotile.report.scene_page import Previews, scene_page, thumbnail
from thermotile.runner.output.stac_item import describe_results
from thermotile.runner.output.zarr_layers import (
    Stored,
    Tally,
    plan_layers,
    plan_pan,
    previews_of,
    write_layers,
)
from thermotile.scene import Scene, bands_of, grid_of, plain, tile_of, without_pan
from thermotile.sensors.bands import Band
from thermotile.steps.registry import STEPS, step_class
from thermotile.tiling import compute, task
from thermotile_store import urls
from thermotile_store.rasters.cog import CogBand, CogSpec, join_cells, write_cog
from thermotile_store.rasters.cog_cells import Cell, Kernels, Pair
from thermotile_store.rasters.zarr_metadata import Described, write_metadata
from thermotile_store.rasters.zarr_tiles import Checksums, TiledArray
from thermotile_store.stac.catalog import FORMAT_VERSION, MANIFEST

Files = dict[str, tuple[str, int]]
"""SHA-256 and size, by file name."""

COG_KERNELS = Kernels(halve, interleave)
INGESTED = "tiles.zarr"
"""The folder of the input's tiles."""


@dataclass(frozen=True)
class Header:
    """All of a scene but its pixels."""

    grid: GeoBox
    tile: int
    bands: list[Band]
    attrs: dict[str, Any]
    layers: list[Stored]


@dataclass(frozen=True)
class Extras:
    """Choices about a result's files that change none of its values."""

    envi: bool = False
    units: str = "kelvin"
    """Of the temperatures in the report."""


def write_assets(
    scene: Scene,
    folder: str,
    with_image: bool,
    extras: Extras,
    other_checksums: Checksums,
    scratch: str,
    tidy: bool,
) -> tuple[dict[str, Any], Files]:
    """Write the result into `folder`. Returns its item, which lacks only the files, and those.

    If `scratch` is a folder on a disk, each tile is compressed for its COGs at once, into that
    folder. Otherwise the COGs are made from the Zarr store. Shards for a remote store also go there
    first, and are joined into larger ones, so that the store gets few requests.

    With `tidy`, scratch files go as soon as they have been used. No task may then run twice.
    """
    store, has_disk = urls.join(folder, STORE), urls.is_local(scratch)
    staging = urls.join(scratch, STORE) if has_disk and not urls.is_local(folder) else None
    layers = plan_layers(scene, staging or store, with_image)
    pan = plan_pan(scene, staging or store, with_image)
    header = Header(grid_of(scene), tile_of(scene), bands_of(scene), plain(scene.attrs), layers)
    if has_disk:
        layers = [_with_cells(header, stored, scratch) for stored in layers]
    tally = write_layers(scene, layers)
    # The tally holds the previews. This stands in for it, so they are not sent to every worker.
    tiles = [task(_checksums, after=[tally])]
    tiles += [task(_checksums, after=[write_layers(scene, pan)])] if pan else []
    described, coords = _describe(scene if pan else without_pan(scene), layers + pan)
    shards = tiles
    if staging:
        moved = {name: d.array.grouped(urls.join(store, name)) for name, d in described.items()}
        shards = [task(_upload, described[n].array, moved[n], after=tiles) for n in moved]
        described = {name: replace(d, array=moved[name]) for name, d in described.items()}
    attrs = {**header.attrs, VERSION_KEY: FORMAT_VERSION}
    metadata = task(write_metadata, store, described, coords, attrs)

    assets = sorted((s for s in layers if s.is_asset), key=lambda s: -len(s.labels))
    files = [task(_remove, urls.join(scratch, INGESTED), after=tiles, first=True)] if tidy else []
    for stored in assets:
        cells = task(_cells, stored.layer.name, after=[tally])
        spec, first = _cog_spec(header, stored), stored is assets[0]
        files.append(task(_write_cog, folder, spec, stored, tidy, after=[cells], first=first))
    if extras.envi and with_image and header.bands:
        files.append(task(_write_envi, folder, header, after=tiles[:1]))
    files.append(task(_write_manifest, folder, other_checksums, after=[*shards, metadata]))
    report = task(_write_report, folder, header, extras.units, after=[tally])
    *written, (item, pages) = compute(*files, report)
    return item, {name: found for part in (*written, pages) for name, found in part.items()}


def _upload(source: TiledArray, target: TiledArray, *_: Checksums) -> Checksums:
    return target.join_from(source)


def _checksums(tally: Tally) -> Checksums:
    return tally.checksums


def _describe(
    scene: Scene, layers: list[Stored]
) -> tuple[dict[str, Described], dict[str, xr.Variable]]:
    described = {}
    for stored in layers:
        if stored.array is not None:
            variable = scene[stored.layer.name].variable
            attrs = dict(variable.attrs)
            if stored.layer.step:
                scale, offset = stored.scaling
                attrs |= {"scale_factor": scale, "add_offset": offset, "_FillValue": stored.nodata}
            dims = tuple(map(str, variable.dims))
            described[stored.layer.name] = Described(stored.array, dims, plain(attrs))
    used = {dim for entry in described.values() for dim in entry.dims}
    coords = {str(n): c.variable for n, c in scene.coords.items() if set(c.dims) <= used}
    return described, coords


def _remove(url: str, *_: Checksums) -> Files:
    urls.remove(url)
    return {}


def _cells(name: str, tally: Tally) -> dict[Pair, Cell]:
    return {(i, j): cell for (layer, i, j), cell in tally.cells.items() if layer == name}


def _with_cells(header: Header, stored: Stored, scratch: str) -> Stored:
    """Let the tiles be compressed for the layer's COG, if they are made of whole TIFF tiles."""
    if not stored.is_asset:
        return stored
    level = _cog_spec(header, stored).level(COG_KERNELS)
    return stored if header.tile % level.block else replace(stored, cells=(level, scratch))


def _write_cog(
    folder: str, spec: CogSpec, stored: Stored, tidy: bool, cells: dict[Pair, Cell]
) -> Files:
    assert stored.array is not None
    url = urls.join(folder, name := f"{stored.layer.name}.tif")
    if not stored.cells:
        return {name: write_cog(url, spec, stored.array.read, COG_KERNELS)}
    written = join_cells(url, spec, cells, stored.array.tile, COG_KERNELS)
    for cell in cells.values() if tidy else ():
        os.remove(cell.path)
    return {name: written}


def _cog_spec(header: Header, stored: Stored) -> CogSpec:
    layer = stored.layer
    assert stored.array is not None
    if layer.name == "image":
        bands = [CogBand(band.name, band.unit, _band_tags(band)) for band in header.bands]
    else:
        bands = [CogBand(label, layer.units) for label in stored.labels or [layer.name]]
    scale, offset = stored.scaling
    spec = CogSpec(header.grid, stored.array.dtype, bands, stored.nodata, scale, offset)
    known = ("id", "datetime", "platform", "sun_elevation", "sun_azimuth")
    tags = {key: str(header.attrs[key]) for key in known if header.attrs.get(key) is not None}
    return replace(spec, categorical=layer.categorical, tags=tags)


def _band_tags(band: Band) -> dict[str, str]:
    tags = {"quantity": band.quantity, **({"role": band.role} if band.role else {})}
    if math.isfinite(band.wavelength):
        tags |= {"wavelength": repr(band.wavelength), "wavelength_units": "Micrometers"}
    return tags | ({"fwhm": repr(band.fwhm)} if math.isfinite(band.fwhm) else {})


def _write_envi(folder: str, header: Header, _: Checksums) -> Files:
    from thermotile.runner.output.envi import write_envi

    image, files = header.layers[0].array, {}
    assert image is not None
    with tempfile.TemporaryDirectory(prefix="thermotile-") as local:
        for path in write_envi(image.read, header.grid, header.bands, header.tile, Path(local)):
            files[path.name] = urls.checksum(str(path))
            urls.move_in(path, urls.join(folder, path.name))
    return files


def _write_manifest(folder: str, *parts: Checksums) -> Files:
    """The checksums of the Zarr stores' files, as `sha256sum --check` reads them."""
    named = sorted((url.removeprefix(folder + "/"), sha) for p in parts for url, sha in p.items())
    return _write(folder, {MANIFEST: "".join(f"{sha}  {name}\n" for name, sha in named).encode()})


def _write_report(
    folder: str, header: Header, units: str, tally: Tally
) -> tuple[dict[str, Any], Files]:
    item = describe_results(header.grid, header.bands, header.attrs, header.layers, tally)
    previews = previews_of(tally, header.grid.shape.yx)
    shown = [(stored.layer, stored.labels) for stored in header.layers if stored.is_asset]
    histograms = {
        stored.layer.name: {
            code * stored.scaling[0] + stored.scaling[1]: count
            for code, count in tally.codes[stored.layer.name].items()
            if code != stored.nodata
        }
        for stored in header.layers
        if stored.layer.name in tally.codes and stored.layer.step
    }
    page = scene_page(
        item, header.attrs, header.bands, shown, previews, histograms, _step_figures, units
    )
    picture = thumbnail(header.bands, [layer for layer, _ in shown], previews)
    return item, _write(
        folder, {"report.html": page.encode(errors="replace"), "thumbnail.png": picture}
    )


def _step_figures(record: dict[str, Any], previews: Previews) -> list[Part]:
    name = record["step"]
    return step_class(name).figures(record, previews) if name in STEPS else []


def _write(folder: str, contents: dict[str, bytes]) -> Files:
    urls.write_many({urls.join(folder, name): content for name, content in contents.items()})
    return {name: (hashlib.sha256(c).hexdigest(), len(c)) for name, c in contents.items()}
