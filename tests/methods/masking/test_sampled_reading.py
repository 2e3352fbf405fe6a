"""Reading a few pixels or one band of a product gives what reading all of it does."""

import operator
from functools import partial

import dask.array as da
import numpy as np
import pytest
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.readers.assemble import assemble, image_reader
from thermotile.readers.product import Channel, FlagRule, Product, Raster
from thermotile.scene import with_image, with_qa
from thermotile.sensors.bands import Band
from thermotile.steps.pixel_sample import reduce_pixels, scatter
from thermotile.tiling import collect, compute


def window_of(values, window):
    return values[(..., *window)]


@pytest.fixture(params=[2, 20], ids=["bands", "cube"])
def scene(request):
    """Has fill, saturation, a quality band, and a coarser band that covers only a part."""
    random = np.random.default_rng(0)
    grid = GeoBox((50, 70), Affine(30, 0, 0, 0, -30, 0), "EPSG:32629")
    coarse = GeoBox((15, 20), Affine(90, 0, 60, 0, -90, 0), "EPSG:32629")

    def raster(name, on, count, **fields):
        values = random.integers(0, 200, (max(count, 1), *on.shape), np.uint16)
        channels = (Channel(Band(f"{name}{i}"), i + 1, 3, (0,), 199) for i in range(count))
        return Raster(name, on, "uint16", partial(window_of, values), tuple(channels), **fields)

    rasters = (
        raster("quality", grid, 0, target="qa", flags=(FlagRule(qa.CLOUD, 3, 3),)),
        raster("fine", grid, request.param),
        raster("coarse", coarse, 1),
    )
    return assemble(Product("scene", grid, rasters), tile=32)


def changed(scene):
    return with_image(scene, scene["image"].data * 1)


def test_a_scattered_sample(scene):
    assert image_reader(scene) and not image_reader(changed(scene))
    image, flags = collect(scene["image"]), collect(scene["qa"])
    direct, whole = (scatter(x, 700, ignore=qa.CLOUD) for x in (scene, changed(scene)))
    assert len(direct.rows) > 400 and (direct.flags & qa.FILL).any()
    for name in ("rows", "columns", "values", "flags"):
        np.testing.assert_array_equal(getattr(direct, name), getattr(whole, name))
    np.testing.assert_array_equal(direct.values, image[:, direct.rows, direct.columns])
    np.testing.assert_array_equal(direct.flags, flags[direct.rows, direct.columns])


def test_a_tile_may_have_no_pixel_of_the_sample(scene):
    assert scatter(scene, 2, ignore=0).values.shape[1] < 6


@pytest.mark.parametrize("own_flags", [False, True])
def test_picked_pixels(scene, own_flags):
    def corner(pick, flags, origin):
        return {origin: pick(np.array([[1], [4]]), np.array([0, 2, 5]))}

    image = collect(scene["image"])
    if own_flags:
        scene = with_qa(scene, da.zeros((50, 70), dtype="uint16", chunks=32))
    (found,) = compute(reduce_pixels(corner, operator.or_, scene))
    assert len(found) == 6
    for (top, left), values in found.items():
        np.testing.assert_array_equal(values, image[:, top:, left:][:, [[1], [4]], [0, 2, 5]])


def test_one_band(scene):
    image, window = collect(scene["image"]), (slice(3, 49), slice(0, 66))
    for index, band in enumerate(image):
        np.testing.assert_array_equal(image_reader(scene).band(index)(window), band[window])
