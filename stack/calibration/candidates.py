"""One pass over a stack for the looks that may carry the screens.

Only one look per cell is kept in memory, and cells grow with the scene, so memory is bounded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...solvers.calibration.doubles import find_beats
from ...solvers.calibration.phase_model import PhaseModel
from ...solvers.calibration.points import SQUARE, Points, best_match, chance_match, noise_of
from ..monitor import Monitor
from ..storage.earth import is_position, metres_per_degree, wrapped
from ..storage.fields import node_positions, sample
from ..storage.grid import Window
from ..storage.rasters import BLOCK, streaming_windows
from ..storage.stack import Stack
from .brightness import Brightness
from .reference import band_kz, reference_look, stable_noise

MAX_POINTS, MAX_VALUES = 60_000, 2_500_000
LEAST_CELL = 4
# Where this share of the looks is steady, they were averaged, and steadiness proves nothing.
MOSTLY_STEADY = 0.3
# The phase noise (rad) of a look that only such steadiness speaks for.
UNPROVEN = 1.2
# What a double's fit adds to its phase noise (rad).
DOUBLE_NOISE = 0.15
COVERAGE = 64


class Coverage(NamedTuple):
    # At up to COVERAGE `node_positions` down and across.
    has_data: np.ndarray
    # The share of the pixels with data that lack too many bands to be a candidate.
    incomplete: float


def find_candidates(
    brightness: Brightness, model: PhaseModel, pixel: tuple[int, int] | None, monitor: Monitor
) -> tuple[Points, Coverage]:
    """The most promising look of each cell, with the look at `pixel` in its own."""
    stack = brightness.stack
    most = min(MAX_POINTS, MAX_VALUES // stack.bands)
    cell = max(LEAST_CELL, int(np.ceil(np.sqrt(stack.grid.window.size / most))))
    found, with_data, incomplete = [], 0, 0
    nodes = node_positions(stack.grid.rows, COVERAGE), node_positions(stack.grid.cols, COVERAGE)
    down, across = np.meshgrid(*nodes, indexing="ij")
    has_data = np.zeros(down.shape, dtype=bool)
    if pixel is not None:
        reference_look(stack, pixel)
    for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
        values = stack.read(window)
        mean, _, steadiness = brightness.statistics(values)
        inside = window.contains(down, across)
        has_data[inside] = mean[down[inside] - window.row, across[inside] - window.col] > 0
        with_data += np.count_nonzero(mean)
        incomplete += np.count_nonzero(np.isinf(steadiness) & (mean > 0))
        noise = _phase_noise(values, steadiness, stable_noise(stack), cell, model)
        rows, cols = np.mgrid[window.slices]
        is_picked = (rows == pixel[0]) & (cols == pixel[1]) if pixel else np.zeros(mean.shape, bool)
        chosen = _cheapest(noise, window, cell) | is_picked
        if stack.header.has_amplitudes:
            # A double is not steady, but bright.
            bright = np.where(np.isfinite(steadiness) & (mean > 1), -mean, np.inf)
            steady = np.where(noise <= stable_noise(stack), -np.inf, bright)
            chosen |= _cheapest(steady, window, cell) & np.isfinite(steady)
        looks = brightness.of_scatterers.equalised(values[:, chosen, None])[..., 0].T
        beats = find_beats(model, looks)
        noise = np.minimum(noise[chosen], np.hypot(beats.noise, DOUBLE_NOISE))
        rank = np.where(is_picked[chosen], -1, noise)
        columns = rows[chosen], cols[chosen], rank, looks, np.minimum(noise, UNPROVEN), *beats[:2]
        best = _best_of_cells(*columns[:3], cell)
        found.append([column[best[np.isfinite(rank[best])]] for column in columns])
    rows, cols, rank, *rest = (np.concatenate(column) for column in zip(*found))
    best = _best_of_cells(rows, cols, rank, cell)
    best = best[np.lexsort((cols[best] // BLOCK, rows[best] // BLOCK))]
    rows, cols, values, *rest = (column[best] for column in (rows, cols, *rest))
    position, kz = np.column_stack([rows, cols]) * pixel_sides(stack), band_kz(stack, rows, cols)
    points = Points(rows, cols, position, values, kz.astype(np.float32), *rest)
    return points, Coverage(has_data, incomplete / max(with_data, 1))


def _phase_noise(
    values: np.ndarray, steadiness: np.ndarray, limit: float, cell: int, model: PhaseModel
) -> np.ndarray:
    """(rows, cols) in rad; inf for looks that nothing speaks for.

    Steady amplitudes speak for a look. In squares where none are, or too many, its phases must.
    """
    shape = steadiness.shape
    is_steady = steadiness <= limit
    noise = np.where(is_steady, steadiness, np.inf)
    # A square that would cross the window's edge is moved inside.
    rows, cols = (
        np.minimum(np.arange(0, length, SQUARE), length - SQUARE)[:, None] + np.arange(SQUARE)
        for length in shape
    )
    if min(shape) < SQUARE:
        return noise
    squares = np.broadcast_arrays(rows[:, None, :, None], cols[None, :, None])
    rows, cols = (each.reshape(*each.shape[:2], -1) for each in squares)
    steady, judged = (each[rows, cols].sum(axis=2) for each in (is_steady, np.isfinite(steadiness)))
    is_unclear = (judged > 0) & ((steady == 0) | (steady > MOSTLY_STEADY * SQUARE**2))
    unclear = rows[is_unclear], cols[is_unclear]
    noise[unclear] = np.where(is_steady[unclear], UNPROVEN, np.inf)
    # One square a cell is enough.
    tested = np.zeros_like(is_unclear)
    tested[:: -(-cell // SQUARE), :: -(-cell // SQUARE)] = True
    place = rows[is_unclear & tested], cols[is_unclear & tested]
    match = best_match(np.moveaxis(values, 0, -1)[place])
    proven = (match > chance_match(model.independent_bands)) | is_steady[place]
    proven &= np.isfinite(steadiness[place])
    noise[place] = np.where(proven, np.minimum(noise_of(match), UNPROVEN), np.inf)
    return noise


def _cheapest(cost: np.ndarray, window: Window, cell: int) -> np.ndarray:
    """Which pixels of a window have the least cost below inf in their cell."""
    down, across = np.nonzero(cost < np.inf)
    best = _best_of_cells(window.row + down, window.col + across, cost[down, across], cell)
    chosen = np.zeros(cost.shape, dtype=bool)
    chosen[down[best], across[best]] = True
    return chosen


def _best_of_cells(rows: np.ndarray, cols: np.ndarray, cost: np.ndarray, cell: int) -> np.ndarray:
    order = np.argsort(cost, kind="stable")
    cells = (rows.astype(np.int64) // cell * 2**31 + cols // cell)[order]
    return order[np.unique(cells, return_index=True)[1]]


def pixel_sides(stack: Stack) -> np.ndarray:
    """A pixel's extent on the ground along rows and along columns, the shorter being 1."""
    grid = stack.grid
    sides: np.ndarray = np.ones(2)
    if {"latitude", "longitude"} <= stack.fields.keys() and min(grid.rows, grid.cols) > 1:
        nodes = node_positions(grid.rows, 5), node_positions(grid.cols, 5)
        rows, cols = np.meshgrid(*nodes, indexing="ij")
        longitude, latitude = (
            sample(stack.fields[name], rows.ravel(), cols.ravel()).reshape(rows.shape)
            for name in ("longitude", "latitude")
        )
        known = is_position(longitude, latitude)
        latitude = np.where(known, latitude, np.nan)
        east, north = metres_per_degree(latitude[known].sum() / max(known.sum(), 1))
        for axis, index in enumerate((rows, cols)):
            x, y = wrapped(np.diff(longitude, axis=axis)) * east, np.diff(latitude, axis=axis)
            lengths = np.hypot(x, y * north) / np.diff(index, axis=axis)
            sides[axis] = np.median(lengths[lengths > 0]) if (lengths > 0).any() else np.nan
    elif grid.has_crs:
        _, x_col, x_row, _, y_col, y_row = grid.transform
        sides = np.hypot([x_row, x_col], [y_row, y_col])
    return np.minimum(sides / sides.min(), 16) if np.isfinite(sides).all() else np.ones(2)
