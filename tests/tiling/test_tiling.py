import operator
import pickle

import cloudpickle
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from thermotile.errors import UsageError
from thermotile.tiling import (
    Out,
    collect,
    from_reader,
    map_tiles,
    map_windows,
    persist,
    reduce_tiles,
    scheduled_by,
)
from thermotile.tiling.fusion import fuse_tiles

VALUES = np.random.default_rng(0).random((3, 50, 70)).astype(np.float32)


def from_chunks(tile):
    return da.from_array(VALUES, (-1, tile, tile))


def from_windows(tile):
    return from_reader(lambda w: VALUES[:, w[0], w[1]], (50, 70), tile, [Out(bands=3)])[0]


@pytest.mark.parametrize("source", [from_chunks, from_windows])
@pytest.mark.parametrize("tile", [2, 16, 100])
def test_a_halo_leaves_no_seam(source, tile):
    def blur(block):
        return ndimage.maximum_filter(np.nan_to_num(block), (1, 7, 7), mode="constant")

    (result,) = map_tiles(blur, source(tile)[:, :, :], out=[Out(bands=3)], halo=3)
    np.testing.assert_array_equal(collect(result), blur(VALUES))


def test_a_reduction_sees_each_pixel_once_and_knows_its_place():
    def weighted(block, origin):
        rows = np.arange(block.shape[1])[:, None] + origin[0]
        return (block.astype(float) * rows).sum()

    (kept,) = persist(from_windows(7))
    total = reduce_tiles(weighted, operator.add, kept, origin=True)
    assert total == pytest.approx(weighted(VALUES, (0, 0)))


def test_a_warp_reads_only_its_own_windows():
    asked = []

    def read(window):
        asked.append(window)
        return VALUES[0][window]

    (source,) = from_reader(read, (50, 70), 32, [Out()])
    (moved,) = map_windows(
        lambda block, source, target: block,
        source,
        shape=(8, 8),
        tile=8,
        source_window=lambda w: tuple(slice(s.start + 28, s.stop + 28) for s in w),
        out=[Out()],
    )
    np.testing.assert_array_equal(collect(moved), VALUES[0, 28:36, 28:36])
    assert asked == [(slice(28, 36), slice(28, 36))]


def test_a_chain_that_forks_is_one_task_a_tile():
    low, high = map_tiles(lambda b: (b.min(0), b.max(0)), from_windows(32), out=[Out(), Out()])
    (spread,) = map_tiles(np.subtract, high * 2, low, out=[Out()])
    wanted = {key for row in spread.__dask_keys__() for key in row}
    assert set(fuse_tiles(dict(spread.dask), wanted)) == wanted
    np.testing.assert_array_equal(collect(spread), VALUES.max(0) * 2 - VALUES.min(0))


def test_dasks_query_planning_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(da, "array_expr_enabled", lambda: True, raising=False)
    with pytest.raises(UsageError, match="DASK_ARRAY__QUERY_PLANNING"):
        from_windows(32)


@pytest.mark.parametrize("halo", [0, 2])
def test_a_selective_kernel_is_told_which_outputs_are_used(halo):
    asked = set()

    def powers(block, wanted=(0, 1, 2)):
        asked.add(tuple(sorted(wanted)))
        return [block**n if n in wanted else None for n in range(3)]

    values = np.arange(35, dtype=np.float32).reshape(5, 7)
    tiles = da.from_array(values, 3)
    _, first, square = map_tiles(powers, tiles, out=[Out()] * 3, halo=halo, selective=True)
    with scheduled_by("sync"):
        np.testing.assert_array_equal(collect(square - first), values**2 - values)
    assert asked == {(1, 2)}
    np.testing.assert_array_equal(square.compute(), values**2)
    np.testing.assert_array_equal(collect(pickle.loads(cloudpickle.dumps(square))), values**2)
