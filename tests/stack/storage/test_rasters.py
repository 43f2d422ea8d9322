import os
import shutil

import numpy as np
import pytest
from helpers import save_raster
from osgeo import gdal

from sartomo.solvers.errors import SartomoError
from sartomo.stack.geocoding.height_raster import HeightRaster
from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.grid import Grid, Window
from sartomo.stack.storage.integrity import open_whole
from sartomo.stack.storage.rasters import (
    RasterWriter,
    grid_of,
    open_raster,
    read_bands,
    streaming_windows,
)

VALUES = np.arange(1, 1 + 2 * 50 * 60, dtype=np.float32).reshape(2, 50, 60)
WHOLE = Window(0, 0, 50, 60)


@pytest.fixture(params=[gdal.DontUseExceptions, gdal.UseExceptions])
def _either_error_mode(request):
    """Other plugins switch GDAL's exceptions on and off."""
    restore = gdal.UseExceptions if gdal.GetUseExceptions() else gdal.DontUseExceptions
    request.param()
    yield
    restore()


def test_what_is_written_by_window_is_what_gdal_reads(tmp_path):
    with RasterWriter(tmp_path / "a.tif", Grid(50, 60), ["a", "ü"], np.float32) as writer:
        for window in WHOLE.tiles(17, 23):
            writer.write(window, VALUES[(..., *window.slices)])
    dataset = gdal.Open(str(tmp_path / "a.tif"))
    assert np.array_equal(dataset.ReadAsArray(), VALUES)
    assert dataset.GetRasterBand(2).GetDescription() == "ü"
    assert grid_of(dataset).transform == (0, 1, 0, 0, 0, -1)
    assert not grid_of(dataset).has_crs


def test_no_data_scale_and_offset(tmp_path):
    path = save_raster(tmp_path / "a.tif", np.array([[-32768, 0, 10]], np.int16), no_data=-32768)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.5)
    dataset.GetRasterBand(1).SetOffset(100)
    window = Window(0, 0, 1, 3)
    np.testing.assert_array_equal(read_bands(dataset, [1], window, float), [[[np.nan, 100, 105]]])
    assert read_bands(dataset, [1], window, np.complex64)[0, 0, 0] == 0


def test_gdals_default_geotransform_counts_as_none(tmp_path):
    path = save_raster(tmp_path / "a.img", VALUES, transform=(0, 1, 0, 0, 0, 1), driver="HFA")
    assert grid_of(open_raster(path)) == Grid(50, 60)


@pytest.mark.usefixtures("_either_error_mode")
def test_gdals_failures_become_ours(tmp_path):
    with pytest.raises(SartomoError, match=r"Cannot open .*gone\.tif"):
        open_raster(tmp_path / "gone.tif")
    with pytest.raises(SartomoError, match=r"Cannot write a\.tif.*writable"):
        RasterWriter(tmp_path / "gone" / "a.tif", Grid(2, 2), ["a"], np.float32)
    gdal.Translate(str(tmp_path / "cut.tif"), save_raster(tmp_path / "whole.tif", VALUES))
    os.truncate(tmp_path / "cut.tif", 9000)
    with pytest.raises(SartomoError, match=r"Cannot read .*cut\.tif"):
        read_bands(open_raster(tmp_path / "cut.tif"), [1], WHOLE, float)


@pytest.mark.usefixtures("_either_error_mode")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_is_reported():
    def write():
        # GDAL's own way to limit the size of a file in memory.
        with RasterWriter("/vsimem/a.tif||maxlength=9000", grid, "ab", np.float32) as writer:
            writer.write(WHOLE, VALUES)

    grid = Grid(
        50, 60, crs='GEOGCS["a",DATUM["b",SPHEROID["c",6378137,298]],UNIT["degree",0.0174]]'
    )
    with pytest.raises(SartomoError, match="disk is not full"):
        write()


def test_streaming_windows_stay_small_and_cover_the_scene():
    for bands in (3, 31, 200):
        windows = streaming_windows(Grid(3000, 21_000), bands)
        assert sum(window.size for window in windows) == 3000 * 21_000
        assert max(window.size for window in windows) * bands * 8 <= 33e6


def test_a_truncated_raw_file_is_refused_also_behind_a_vrt(tmp_path):
    raw = save_raster(tmp_path / "a.img", VALUES, driver="ENVI")
    gdal.Translate(str(tmp_path / "plain.vrt"), raw, format="VRT")
    (tmp_path / "raw.vrt").write_text(
        '<VRTDataset rasterXSize="60" rasterYSize="100"><VRTRasterBand dataType="Float32" '
        'subClass="VRTRawRasterBand"><SourceFilename relativeToVRT="1">a.img</SourceFilename>'
        "</VRTRasterBand></VRTDataset>"
    )
    paths = [raw, tmp_path / "plain.vrt", tmp_path / "raw.vrt"]
    assert [open_whole(path).RasterXSize for path in paths] == [60] * 3
    os.truncate(raw, VALUES.nbytes - 1)
    for path in paths:
        with pytest.raises(SartomoError, match=r"a\.img is truncated"):
            open_whole(path)


def test_a_vrt_whose_source_has_moved_is_refused(tmp_path):
    source = save_raster(tmp_path / "a & b.tif", VALUES)
    gdal.Translate(str(tmp_path / "a.vrt"), source, format="VRT")
    shutil.move(source, tmp_path / "elsewhere.tif")
    with pytest.raises(SartomoError, match=r"a & b\.tif, which is not there"):
        open_whole(tmp_path / "a.vrt")


def test_a_link_to_a_vrt_finds_the_sources_beside_the_vrt(tmp_path):
    (tmp_path / "data").mkdir()
    source = save_raster(tmp_path / "data" / "a.tif", VALUES)
    gdal.Translate(str(tmp_path / "data" / "a.vrt"), source, format="VRT")
    (tmp_path / "link.vrt").symlink_to(tmp_path / "data" / "a.vrt")
    assert np.array_equal(open_whole(tmp_path / "link.vrt").ReadAsArray(), VALUES)


def heights_in(path):
    return HeightRaster(path).heights(np.array([0.5, 1.5]), np.array([-0.5, -0.5]), Monitor())


@pytest.mark.parametrize("no_data", [0, -32768])
def test_true_heights_are_scaled_once(tmp_path, no_data):
    path = save_raster(tmp_path / "a.tif", np.array([[no_data, 5000]], np.int16), no_data=no_data)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.1)
    dataset.GetRasterBand(1).SetOffset(20)
    del dataset
    assert heights_in(path) == pytest.approx([np.nan, 520], nan_ok=True)


@pytest.mark.parametrize(
    ("stored", "declared"),
    [(-9999.9, -9999.9), (-3.4028234e38, -3.40282e38), (-3.4028234e38, -3.4028235e38)],
)
def test_no_data_that_is_declared_with_other_digits(tmp_path, stored, declared):
    path = save_raster(tmp_path / "a.img", np.float32([[stored, 7]]), driver="ENVI")
    with (tmp_path / "a.hdr").open("a") as header:
        header.write(f"data ignore value = {declared}\n")
    for dtype in (np.float32, np.float64):
        values = read_bands(open_raster(path), [1], Window(0, 0, 1, 2), dtype)
        np.testing.assert_array_equal(values, [[[np.nan, 7]]])


def test_a_truncated_height_raster_is_refused(tmp_path):
    path = save_raster(tmp_path / "a.img", VALUES[0], driver="ENVI")
    os.truncate(path, 100)
    with pytest.raises(SartomoError, match="truncated"):
        heights_in(path)
