"""Rasters on the map: their grid, and a stack's pixels moved onto one."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.terrain.surface import filled
from ..monitor import Monitor
from ..storage.earth import wrapped
from ..storage.fields import RasterField
from ..storage.grid import Grid, Window
from ..storage.projection import DEGREES, Projection, system
from ..storage.rasters import BLOCK, RasterWriter
from ..storage.stack import Stack
from .locator import Locator

# A one-layer image in windows that are one block high, each with its values.
Tiles = Iterable[tuple[Window, np.ndarray]]
TILE = 512
# Gaps of up to this many pixels are filled, since slopes that face the sensor stretch pixels.
GAP = 4
MOST_CELLS_A_PIXEL = 16


def grid_around(x: np.ndarray, y: np.ndarray, cell: float, crs: str) -> Grid:
    """North-up cells, at multiples of their size, that hold these points."""
    west, north = np.floor(x.min() / cell) * cell, (np.floor(y.max() / cell) + 1) * cell
    rows, cols = int((north - y.min()) / cell) + 1, int((x.max() - west) / cell) + 1
    return Grid(rows, cols, (float(west), cell, 0.0, float(north), 0.0, -cell), crs)


def write_on_map(
    stack: Stack, image: Tiles, name: str, path: str | Path, crs: str, monitor: Monitor
) -> None:
    """Put each pixel of an image where it lies on the stack's height raster.

    A cell has the area of a pixel, and the mean of those that fall in it.
    """
    with tempfile.TemporaryDirectory(dir=Path(path).parent) as folder:
        placed = RasterField(Path(folder) / "placed.tif", (1, 2, 3))
        monitor.stage(0, 0.6)
        blocks, boxes, steps = _place_pixels(stack, image, placed.path, crs)
        area = np.ptp(boxes[:, :2]) * np.ptp(boxes[:, 2:]) / stack.grid.window.size
        cell = float(f"{max(abs(np.linalg.det(steps)), area / MOST_CELLS_A_PIXEL) ** 0.5:.2g}")
        grid = grid_around(boxes[:, :2], boxes[:, 2:], cell, system(crs).ExportToWkt())
        gap = min(GAP * max(np.hypot(*steps).max() / cell, 1), TILE / 4)
        monitor.stage(0.6, 1)
        with RasterWriter(path, grid, [name], np.float32) as writer:
            for tile in monitor.track(grid.window.tiles(TILE, TILE)):
                wide = tile.grown(int(gap) + 2)
                x, y = grid.centres(
                    wide.row - 0.5 + np.array([wide.rows, 0]),
                    wide.col - 0.5 + np.array([0, wide.cols]),
                )
                meets = (boxes[:, ::2] <= [x[1], y[1]]) & (boxes[:, 1::2] >= [x[0], y[0]])
                means = _means(
                    [placed(blocks[n]) for n in np.flatnonzero(meets.all(1))], grid, wide
                )
                part = Window(tile.row - wide.row, tile.col - wide.col, tile.rows, tile.cols)
                writer.write(tile, filled(means, gap)[part.slices][None])


def _place_pixels(
    stack: Stack, image: Tiles, path: str | Path, crs: str
) -> tuple[list[Window], np.ndarray, np.ndarray]:
    """Write value, x and y. Gives the blocks that have any, their (west, east, south, north), and
    a pixel's usual steps in x and y (2) down and across (2).
    """
    locate, to_map = Locator(stack), Projection(DEGREES, crs)
    in_degrees, first = system(crs).IsGeographic(), None
    blocks, boxes, steps = [], [], []
    with RasterWriter(
        path, Grid(*stack.grid.window[2:]), ["value", "x", "y"], np.float64
    ) as writer:
        for window, values in image:
            longitude, latitude, _ = locate.unfilled(*np.mgrid[window.slices].reshape(2, -1))
            x, y = to_map(wrapped(longitude), latitude)
            if in_degrees and np.isfinite(x).any():
                # A scene on the antimeridian stays in one piece.
                first = np.nanmin(x) if first is None else first
                x = first + wrapped(x - first)
            places = np.reshape([x, y], (2, window.rows, window.cols))
            writer.write(window, np.concatenate([values, places]))
            for block in window.tiles(BLOCK, BLOCK):
                own = places[:, :, block.col - window.col :][:, :, : block.cols]
                if np.isfinite(own).any():
                    blocks.append(block)
                    boxes.append([bound(axis) for axis in own for bound in (np.nanmin, np.nanmax)])
                    both = np.array([own[:, 1:, :-1], own[:, :-1, 1:]]) - own[:, :-1, :-1]
                    known = np.isfinite(both).all(axis=(0, 1))
                    steps += [both[:, :, known].mean(axis=2).T] if known.any() else []
    if not steps or not np.linalg.det(np.median(steps, axis=0)):
        raise SartomoError(
            f"{stack.path} has next to no valid positions, so it cannot be put on the map. "
            "Check its latitude and longitude rasters, or leave CRS empty."
        )
    return blocks, np.array(boxes), np.median(steps, axis=0)


def _means(blocks: list[np.ndarray], grid: Grid, window: Window) -> np.ndarray:
    values, x, y = np.hstack([np.zeros((3, 0)), *(block.reshape(3, -1) for block in blocks)])
    rows, cols = grid.pixels(x, y)
    used = window.contains(rows, cols) & np.isfinite(values)
    cells = (rows[used] - window.row) * window.cols + cols[used] - window.col
    counts = np.bincount(cells, minlength=window.size)
    means = np.bincount(cells, values[used], window.size) / np.where(counts, counts, np.nan)
    return means.reshape(window.rows, window.cols)
