"""LZF datasets read as h5py reads them."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartomo.stack.sources.reading.lzf import LzfRaster, decompress
from sartomo.stack.storage.grid import Window


@pytest.mark.parametrize("dtype", ["<f4", "<f8", "<c8"])
def test_matches_h5py(dtype, monitor, tmp_path):
    random = np.random.default_rng(1)
    # Noise does not compress, and is stored as it is; the rest has short and long repeats.
    values = np.stack([random.random((150, 170)), random.integers(0, 3, (150, 170))])
    values = np.concatenate([values, np.ones((1, 150, 170))]).astype(dtype)
    with h5py.File(tmp_path / "many.h5", "w") as file:
        for index in range(40):
            file[f"data{index}"] = [index]
        # Enough chunks for an index of several levels.
        dataset = file.create_dataset("data", data=values, chunks=(1, 11, 13), compression="lzf")
        dataset.attrs.update({f"note{index}": "text" for index in range(30)})
        file.create_dataset("deep", data=values, chunks=(2, 64, 64), compression="lzf")
    window = Window(5, 7, 145, 160)
    for name in ("data", "deep"):
        raster = LzfRaster(tmp_path / "many.h5", name, np.dtype(dtype), monitor)
        for layer, expected in enumerate(values):
            assert np.array_equal(raster.read(layer, window)[0], expected[window.slices])
    assert not LzfRaster(tmp_path / "many.h5", "data1", np.dtype(dtype), monitor).chunks


@given(st.binary(max_size=40), st.integers(0, 60))
def test_damaged_chunks_have_the_right_size_or_fail(packed, size):
    try:
        unpacked = decompress(packed, size)
    except (ValueError, IndexError):
        return
    assert len(unpacked) == size
