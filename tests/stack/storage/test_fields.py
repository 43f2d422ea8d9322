import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.fields import NodeField, compacted, sample
from sartomo.stack.storage.grid import Grid, Window

GRID = Grid(300, 600)
ROWS, COLS = np.mgrid[GRID.window.slices]
NOISE = np.random.default_rng(0).normal(size=(2, 300, 600))


def field_of(values):
    return lambda window: values[(..., *window.slices)]


def test_nodes_interpolate_as_scipy_does():
    rows, cols, window = np.array([0, 7, 299]), np.array([0, 100, 101, 599]), Window(5, 90, 9, 30)
    found = NodeField(rows, cols, NOISE[:, :3, :4])(window)
    expected = RegularGridInterpolator((rows, cols), NOISE[1, :3, :4])((ROWS, COLS))
    assert found[1] == pytest.approx(expected[window.slices])
    assert np.array_equal(NodeField.constant(4)(window), np.full((1, 9, 30), 4))


@given(st.lists(st.tuples(st.integers(0, 299), st.integers(0, 599)), max_size=20))
def test_samples_come_in_the_order_asked_for(pixels):
    rows, cols = np.array(pixels, int).reshape(-1, 2).T
    assert np.array_equal(sample(field_of(NOISE), rows, cols), NOISE[:, rows, cols])


def test_a_smooth_field_is_compacted_within_its_tolerance():
    values = (1 / (1 + COLS / 6000) + ROWS / 1e4)[None]
    nodes = compacted(field_of(values), GRID, 1e-4, Monitor())
    assert nodes.values.size < 300
    assert np.abs(nodes(GRID.window) - values).max() < 1e-4 * values.max()


@pytest.mark.parametrize("odd", [1.01, np.nan])
def test_one_odd_pixel_keeps_a_field_as_it_is(odd):
    values = np.ones((1, 300, 600))
    values[0, 280, 577] = odd
    field = field_of(values)
    assert compacted(field, GRID, 1e-4, Monitor()) is field
