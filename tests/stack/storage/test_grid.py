import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal

from sartomo.stack.storage.grid import Grid, Window

STARTS, SIZES = st.integers(0, 20), st.integers(1, 20)
WINDOWS = st.builds(Window, STARTS, STARTS, SIZES, SIZES)
ROTATED = Grid(30, 40, (690_000, 1.6, 3.0, 5_335_000, 1.2, -4.0))


def mask(window):
    pixels = np.zeros((40, 40), int)
    pixels[window.slices] = 1
    return pixels


@given(WINDOWS, SIZES, SIZES)
def test_tiles_cover_a_window_once_and_follow_the_blocks(window, rows, cols):
    tiles = window.tiles(rows, cols)
    assert np.array_equal(sum(map(mask, tiles)), mask(window))
    assert all(t.row % rows + t.rows <= rows and t.col % cols + t.cols <= cols for t in tiles)


@given(WINDOWS, WINDOWS)
def test_overlap_and_contains(first, second):
    shared = mask(first) & mask(second)
    assert first.overlap(second).size == shared.sum()
    assert np.array_equal(first.overlap(second).contains(*np.mgrid[:40, :40]), shared)


def test_radar_geometry_has_rows_running_down():
    assert Grid(5, 5).centres(2, 3) == (3.5, -2.5)
    assert not Grid(5, 5).has_crs


@given(STARTS, STARTS, st.floats(-0.49, 0.49), st.floats(-0.49, 0.49))
def test_a_rotated_grid_agrees_with_gdal(row, col, down, across):
    point = gdal.ApplyGeoTransform(ROTATED.transform, col + 0.5 + across, row + 0.5 + down)
    assert ROTATED.centres(row + down, col + across) == pytest.approx(point, abs=1e-6)
    assert ROTATED.pixels(*point) == (row, col)


def test_undefined_and_far_points_lie_outside():
    pixels = ROTATED.pixels(np.array([np.nan, 1e300]), np.array([0, 0]))
    assert not ROTATED.window.contains(*pixels).any()


def test_an_extent_holds_the_pixels_whose_centres_are_in_it():
    grid = Grid(10, 10)
    assert grid.window_of(np.array([1.4, 4.4]), np.array([-2.6, -99])) == Window(3, 1, 7, 3)
    assert grid.window_of(np.array([20, 30]), np.array([0, -5])).size == 0
