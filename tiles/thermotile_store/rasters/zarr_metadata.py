"""Write and read all of a Zarr v3 store but its shards.

zarr would write the same files, but needs 0.1 s to import and 0.03 s for each store. Tests hold
the two equal.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import VLenUTF8, Zstd

from thermotile_store import urls
from thermotile_store.rasters.zarr_tiles import Checksums, ShardReader, TiledArray, checksums_of

Json = dict[str, Any]


@dataclass(frozen=True)
class Described:
    """A tiled array with its dimensions and attributes."""

    array: TiledArray
    dims: tuple[str, ...]
    attrs: Json


def write_metadata(
    url: str, arrays: Mapping[str, Described], coords: Mapping[str, xr.Variable], attrs: Json
) -> Checksums:
    """Write the metadata and the coordinates, so that `xarray.open_zarr` reads the store."""
    nodes, files = {}, {}
    for name, described in arrays.items():
        own = [
            n for n, c in coords.items() if n not in c.dims and set(c.dims) <= set(described.dims)
        ]
        named = {**described.attrs, **({"coordinates": " ".join(own)} if own else {})}
        nodes[name] = _named(_tiled(described.array), described.dims, named)
    for name, coord in coords.items():
        node, chunk = _in_one_chunk(coord.values)
        nodes[name] = _named(node, coord.dims, coord.attrs)
        files[f"{name}/c{'/0' * coord.ndim}"] = chunk
    listed = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(nodes.items()))}
    root = {"attributes": attrs, "zarr_format": 3, "consolidated_metadata": listed}
    files["zarr.json"] = json.dumps({**root, "node_type": "group"}).encode()
    files |= {f"{name}/zarr.json": json.dumps(node).encode() for name, node in nodes.items()}
    contents = {urls.join(url, key): content for key, content in files.items()}
    urls.write_many(contents)
    return checksums_of(contents)


def _tiled(array: TiledArray) -> Json:
    shard, axes = array.shard_format, slice(-len(array.shape), None)
    blosc = _extension(
        "blosc",
        typesize=shard.dtype.itemsize,
        cname=shard.codec.cname,
        clevel=shard.codec.clevel,
        shuffle="shuffle",
        blocksize=shard.codec.blocksize,
    )
    sharding = _extension(
        "sharding_indexed",
        chunk_shape=shard.chunk[axes],
        codecs=[_bytes_codec(shard.dtype), blosc],
        index_codecs=[_bytes_codec(np.dtype("u8")), _extension("crc32c")],
        index_location="end",
    )
    fill = "NaN" if math.isnan(array.fill) else shard.dtype.type(array.fill).item()
    return _array(array.shape, array.dtype, shard.shape[axes], fill, [sharding])


def _in_one_chunk(values: np.ndarray) -> tuple[Json, bytes]:
    """Give the metadata and the only chunk of a small array of numbers or text."""
    if values.dtype.kind in "OUT":
        kind, fill, first = "string", "", {"name": "vlen-utf8", "configuration": {}}
        content = VLenUTF8().encode(values.astype(object))
    else:
        kind, fill, first = (
            values.dtype.name,
            values.dtype.type().item(),
            _bytes_codec(values.dtype),
        )
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
    codecs = [first, _extension("zstd", level=0, checksum=False)]
    return _array(values.shape, kind, values.shape, fill, codecs), Zstd(0).encode(content)


def _array(shape: Any, kind: str, chunk: Any, fill: Any, codecs: list[Json]) -> Json:
    return {
        "shape": [int(size) for size in shape],
        "data_type": kind,
        "chunk_grid": _extension("regular", chunk_shape=chunk),
        "chunk_key_encoding": _extension("default", separator="/"),
        "fill_value": fill,
        "codecs": codecs,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _named(node: Json, dims: tuple[Any, ...], attrs: Mapping[Any, Any]) -> Json:
    names = {"dimension_names": [str(dim) for dim in dims]} if dims else {}
    return {**node, "attributes": dict(attrs), **names}


def _bytes_codec(dtype: np.dtype) -> Json:
    return _extension("bytes", endian="little") if dtype.itemsize > 1 else _extension("bytes")


def _extension(name: str, **configuration: Any) -> Json:
    return {"name": name, **({"configuration": configuration} if configuration else {})}


def read_metadata(url: str) -> tuple[dict[str, Described], dict[str, xr.Variable], dict[str, Any]]:
    """Read the arrays, coordinates and attributes that `write_metadata` was given."""
    from thermotile_store.rasters.zarr_decoding import decode  # zarr is slow to import

    root = json.loads(urls.read_bytes(urls.join(url, "zarr.json")))
    arrays, small = {}, {}
    for name, metadata in root["consolidated_metadata"]["metadata"].items():
        shape, dims = tuple(metadata["shape"]), tuple(metadata.get("dimension_names") or ())
        if len(shape) < 2:
            small[urls.join(url, name)] = name, dims, metadata
            continue
        tile = max(metadata["chunk_grid"]["configuration"]["chunk_shape"][-2:])
        described = (
            metadata["data_type"],
            tile,
            float(metadata["fill_value"]),
            json.dumps(metadata),
        )
        array = TiledArray(urls.join(url, name), shape, *described)
        arrays[name] = Described(array, dims, metadata["attributes"])

    def read_coord(target: str) -> tuple[str, xr.Variable]:
        name, dims, metadata = small[target]
        values = decode(metadata, ShardReader(target), ...)
        values = values.astype(object) if values.dtype.kind == "T" else values
        return name, xr.Variable(dims, values, metadata["attributes"])

    return arrays, dict(urls.in_parallel(read_coord, list(small))), root["attributes"]
