import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thermotile_store.rasters.scratch_tiles import ScratchArray


@given(st.data(), st.integers(1, 20), st.integers(1, 20), st.integers(1, 8), st.integers(1, 3))
def test_any_window_reads_back(tmp_path_factory, data, height, width, tile, bands):
    dtype = data.draw(st.sampled_from(["u1", "<i2", ">u2", "<f4"]))
    values = np.arange(bands * height * width).reshape(bands, height, width).astype(dtype)
    values[:, : data.draw(st.integers(0, height))] = values[:, :1, :1]  # tiles of one value
    array = ScratchArray(f"{tmp_path_factory.mktemp('t')}/a", values.shape, values.dtype.name, tile)
    array.write((slice(0, height), slice(0, width)), values)
    window = tuple(
        slice(start := data.draw(st.integers(0, size - 1)), data.draw(st.integers(start + 1, size)))
        for size in (height, width)
    )
    np.testing.assert_array_equal(array.read(window), values[(..., *window)])


def test_a_short_or_missing_tile_is_an_error(tmp_path):
    array, whole = ScratchArray(f"{tmp_path}/a", (1, 4, 4), "uint16", 4), (slice(0, 4), slice(0, 4))
    array.write(whole, np.arange(16, dtype=np.uint16).reshape(1, 4, 4))
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-2])
    with pytest.raises(OSError, match="damaged"):
        array.read(whole)
    file.unlink()
    with pytest.raises(FileNotFoundError):
        array.read(whole)
