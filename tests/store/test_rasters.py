"""COGs, Zarr tiles and URLs, against what their formats and libraries promise."""

import http.server
import json
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from botocore.exceptions import ClientError
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.enums import Resampling
from rio_cogeo import cog_validate
from s3fs.errors import translate_boto_error

from tests.support.scenes import UTM
from thermotile.runner.output.assets import COG_KERNELS
from thermotile_store import urls
from thermotile_store.grid import make_grid
from thermotile_store.rasters import tiff
from thermotile_store.rasters.cog import CogBand, CogSpec, write_cog
from thermotile_store.rasters.zarr_metadata import Described, write_metadata
from thermotile_store.rasters.zarr_tiles import TiledArray


@pytest.mark.parametrize(
    "shape", [(1025, 1513), (2053, 1030), (1028, 2049), (1, 1027), (1024, 1024)]
)
@pytest.mark.parametrize(
    ("dtype", "nodata", "categorical"),
    [("uint16", 0, False), ("uint16", 0, True), ("float32", np.nan, False)],
)
def test_overviews_lie_where_gdal_puts_them(tmp_path, shape, dtype, nodata, categorical):
    values = np.random.default_rng(0).integers(0, 1000, (2, *shape)).astype(dtype)
    values[0, :40, 100:300] = nodata
    grid, bands = make_grid(shape, UTM, "EPSG:32635"), [CogBand("a"), CogBand("b")]
    spec = CogSpec(grid, dtype, bands, nodata, categorical=categorical)
    write_cog(str(tmp_path / "a.tif"), spec, lambda window: values[(..., *window)], COG_KERNELS)
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as overview:
        ours = overview.read()
    with rasterio.open(tmp_path / "a.tif", OVERVIEW_LEVEL="NONE") as whole:
        resampling = Resampling["nearest" if categorical else "average"]
        theirs = whole.read(out_shape=ours.shape, resampling=resampling)
    # Along the edges, GDAL takes a pixel of nearly 2 x 2 for exactly that.
    np.testing.assert_allclose(ours, theirs, atol=0 if categorical else 1, rtol=0)
    if dtype == "float32":
        np.testing.assert_allclose(ours[:, 1:-1, 1:-1], theirs[:, 1:-1, 1:-1], atol=0.001)


@pytest.mark.parametrize("big", [False, True], ids=["TIFF", "BigTIFF"])
@pytest.mark.parametrize(
    ("count", "dtype"), [(1, "uint16"), (3, "int16"), (2, "uint8"), (130, "float32")]
)
def test_gdal_reads_a_cog_as_it_was_given(tmp_path, monkeypatch, count, dtype, big):
    monkeypatch.setattr(tiff, "header", partial(tiff.header, big=big))
    shape = (150, 290) if count > 3 else (700, 1100)
    values = np.random.default_rng(0).integers(-(2**15), 2**15, (count, *shape)).astype(dtype)
    bands = [CogBand(f"β<{n}>", "K", {"wavelength": str(n)}) for n in range(count)]
    grid = make_grid(shape, UTM @ UTM.rotation(9), "+proj=sinu +R=6371007.181")
    spec = CogSpec(grid, dtype, bands, 7, 0.01, -3.5, tags={"id": "scene"})
    path = tmp_path / "a.tif"
    assert write_cog(str(path), spec, lambda w: values[(..., *w)], COG_KERNELS) == urls.checksum(
        str(path)
    )
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(), values)
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and file.overviews(1) == [2, 4]
        assert (file.transform, file.crs, file.nodata) == (grid.affine, grid.crs.wkt, 7)
        assert (file.descriptions[-1], file.units[-1]) == (bands[-1].name, "K")
        assert (file.scales[-1], file.offsets[-1]) == (0.01, -3.5)
        assert file.tags()["id"] == "scene" and file.tags(count) == bands[-1].tags
    with (
        rasterio.open(path, overview_level=0) as half,
        rasterio.open(path, overview_level=1) as quarter,
    ):
        with rasterio.MemoryFile() as memory, memory.open(**half.profile) as copy:
            copy.write(half.read())
            theirs = copy.read(out_shape=(count, *quarter.shape), resampling=Resampling.average)
        np.testing.assert_allclose(quarter.read()[:, 1:-1, 1:-1], theirs[:, 1:-1, 1:-1], atol=1)


def test_a_refused_removal_is_an_error(monkeypatch):
    """s3fs removes many objects in one request, and passes over those that S3 refuses."""

    def refuse(path):
        raise PermissionError(path)

    urls.write_bytes("memory://kept/file", b"x")
    fs, _ = urls.filesystem("memory://kept")
    monkeypatch.setattr(type(fs), "rm", lambda *_, **__: None)
    monkeypatch.setattr(type(fs), "rm_file", staticmethod(refuse))
    with pytest.raises(PermissionError):
        urls.remove("memory://kept")


@given(
    st.sampled_from([(), (1,), (6,)]),
    st.tuples(*[st.sampled_from([1, 37, 513, 700])] * 2),
    st.sampled_from([("uint8", 0), ("uint16", 65535), ("float32", np.nan), ("float64", 0)]),
    st.sampled_from([200, 640, 1024]),
    st.booleans(),
    st.integers(0, 99),
)
@settings(max_examples=30)
def test_zarr_reads_our_shards_as_we_do(
    tmp_path_factory, bands, shape, kind, tile, temporary, seed
):
    folder, random = tmp_path_factory.mktemp("zarr") / "a", np.random.default_rng(seed)
    values = random.integers(0, 200, (*bands, *shape)).astype(kind[0])
    array = TiledArray(str(folder), values.shape, kind[0], tile, kind[1], temporary=temporary)
    dims = ("band", "y", "x")[-values.ndim :]
    write_metadata(str(folder.parent), {"a": Described(array, dims, {})}, {}, {})
    theirs = zarr.open_array(folder)
    array.write((slice(0, shape[0]), slice(0, shape[1])), values)
    np.testing.assert_array_equal(theirs[...], values)
    window = tuple(
        slice(*sorted(random.choice(size + 1, 2, replace=False).tolist())) for size in shape
    )
    for reader in (array, replace(array, metadata=(folder / "zarr.json").read_text())):
        np.testing.assert_array_equal(reader.read(window), values[(..., *window)])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("dtype", "fill"), [("uint8", 0), ("uint16", 65535), ("float32", np.nan)])
def test_the_metadata_is_what_zarr_writes(tmp_path, dtype, fill):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    coords = {
        "band": xr.Variable("band", np.array(["a", "Αθήνα"], object)),
        "usable": xr.Variable("band", [True, False]),
        "x": xr.Variable("x", np.arange(700.0), {"axis": "X"}),
        "crs": xr.Variable((), np.int32(0)),
    }
    dims, attrs = ("band", "y", "x"), {"coordinates": "usable crs"}
    array = TiledArray(str(ours / "a"), (2, 900, 700), dtype, 512, fill)
    write_metadata(str(ours), {"a": Described(array, dims, {})}, coords, {"id": "é"})
    group = zarr.create_group(theirs, attributes={"id": "é"})
    blosc = zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle", blocksize=2**19)
    layout = {"shards": (2, 512, 512), "chunks": (1, 512, 512), "compressors": blosc}
    named = {"dimension_names": dims, "attributes": attrs}
    group.create_array("a", shape=array.shape, dtype=dtype, fill_value=fill, **layout, **named)
    for name, coord in coords.items():
        named = {"dimension_names": coord.dims, "attributes": coord.attrs}
        kind = str if name == "band" else coord.dtype
        group.create_array(name, shape=coord.shape, chunks=coord.shape, dtype=kind, **named)
        np.testing.assert_array_equal(zarr.open_group(ours)[name][...], coord.values)
    zarr.consolidate_metadata(theirs)
    for name in ("", "a", *coords):
        written = [json.loads((store / name / "zarr.json").read_text()) for store in (ours, theirs)]
        assert written[0] == written[1]


@pytest.mark.parametrize("length", [None, 0, 100])
def test_a_shard_that_is_missing_or_cut_short_is_an_error(tmp_path, length):
    array, window = TiledArray(str(tmp_path), (64, 64), "int32", 64), (slice(0, 64), slice(0, 64))
    (shard,) = map(Path, array.write(window, np.arange(64 * 64).reshape(64, 64)))
    shard.unlink() if length is None else shard.write_bytes(shard.read_bytes()[:length])
    with pytest.raises(OSError, match="c/0/0"):
        array.read(window)


def test_tiles_are_read_from_a_server_that_ignores_ranges(tmp_path):
    values = np.arange(1100 * 1100, dtype=np.int32).reshape(1100, 1100)
    whole = slice(0, 1100), slice(0, 1100)
    TiledArray(str(tmp_path), values.shape, "int32", 1024).write(whole, values)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        array = TiledArray(f"http://127.0.0.1:{server.server_port}", values.shape, "int32", 1024)
        try:
            for window in (whole, (slice(600, 610), slice(1020, 1030))):
                np.testing.assert_array_equal(array.read(window), values[window])
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("code", "status", "passing"),
    [
        ("SlowDown", 503, True),
        ("InternalError", 500, True),
        ("RequestTimeout", 400, True),
        ("PermanentRedirect", 301, False),
        ("NoSuchKey", 404, False),
        ("KMS.DisabledException", 400, False),
        ("NotImplemented", 501, False),
        ("XMinioStorageFull", 507, False),
    ],
)
def test_only_passing_faults_of_s3_are_retried(code, status, passing):
    reply = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
    assert urls.is_transient(translate_boto_error(ClientError(reply, "GetObject"))) == passing


@pytest.mark.services
@pytest.mark.xdist_group("services")
def test_removal_takes_a_name_literally(s3):
    names = ["out[1]/items/a.json", "out[1]/tmp/a/b", "out1/items/a.json", "out1/tmp/a/b"]
    urls.write_many({f"{s3}/{name}": b"{}" for name in names})
    for name in ("items/a.json", "tmp", "never"):
        urls.remove(f"{s3}/out[1]/{name}")
    assert [urls.exists(f"{s3}/{name}") for name in names] == [False, False, True, True]
