"""Geometry that varies across the scene.

A field maps a window to (layers, rows, cols). A stack may have:

- `kz`: rad/m, a layer per acquisition; without it, the header's kz holds everywhere.
- `incidence`: degrees from the vertical.
- `latitude`, `longitude`: WGS 84 degrees of the pixel's point at `height`.
- `height`: metres above the header's vertical datum; 0 if absent.
- `look_azimuth`: the way ground range grows, in degrees clockwise from north.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Callable

import numpy as np

from ..monitor import Monitor
from .grid import Grid, Window
from .rasters import open_raster, read_bands

Field = Callable[[Window], np.ndarray]
SAMPLE_TILE = 256


@dataclass(frozen=True, eq=False)
class NodeField:
    """A smooth field: bilinear between `values` (layers, rows, cols) at these pixel indices."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray

    @classmethod
    def constant(cls, value: float) -> NodeField:
        return cls(np.zeros(1), np.zeros(1), np.full((1, 1, 1), value, dtype=float))

    def __call__(self, window: Window) -> np.ndarray:
        down = _weights(self.rows, window.row + np.arange(window.rows))
        across = _weights(self.cols, window.col + np.arange(window.cols))
        return down @ self.values @ across.T


@dataclass(frozen=True)
class RasterField:
    """A field stored pixel by pixel, in bands that count from 1."""

    path: str | Path
    bands: tuple[int, ...]

    def __call__(self, window: Window) -> np.ndarray:
        return read_bands(open_raster(self.path), self.bands, window, np.float64, keep_zero=False)


def _weights(nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(positions, nodes, unit) for unit in np.eye(len(nodes))], axis=1)


def cropped(field: Field, area: Window) -> Field:
    """The field for windows that count from the corner of `area`."""
    if isinstance(field, NodeField):
        return NodeField(field.rows - area.row, field.cols - area.col, field.values)
    return lambda window: field(window.within(area))


def layer_of(field: Field, index: int) -> Field:
    if isinstance(field, NodeField):
        return NodeField(field.rows, field.cols, field.values[index : index + 1])
    return lambda window: field(window)[index : index + 1]


def at_centre(field: Field, area: Window) -> np.ndarray:
    """A value per layer."""
    return field(Window(area.rows // 2, area.cols // 2, 1, 1).within(area))[:, 0, 0]


def node_positions(length: int, count: int) -> np.ndarray:
    """Up to `count` evenly spread pixel indices, with the first and the last."""
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))


def sample(field: Field, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """(layers, points) of a field, or of a stack's `read`, at pixels. Reads tile by tile."""
    if not len(rows):
        return field(Window(0, 0, 1, 1))[:, 0, :0]
    tile = rows.astype(np.int64) // SAMPLE_TILE * 2**31 + cols // SAMPLE_TILE
    order = np.argsort(tile, kind="stable")
    parts = []
    for members in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        row, col = int(rows[members].min()), int(cols[members].min())
        down, across = rows[members] - row, cols[members] - col
        window = Window(row, col, int(down.max()) + 1, int(across.max()) + 1)
        parts.append(field(window)[:, down, across])
    return np.concatenate(parts, axis=1)[:, np.argsort(order)]


def on_nodes(field: Field, grid: Grid, down: int, across: int) -> NodeField:
    """The field's values on a regular grid of nodes."""
    rows, cols = node_positions(grid.rows, down), node_positions(grid.cols, across)
    values = sample(field, np.repeat(rows, len(cols)), np.tile(cols, len(rows)))
    return NodeField(rows, cols, values.reshape(-1, len(rows), len(cols)).astype(float))


def compacted(field: Field, grid: Grid, tolerance: float, monitor: Monitor) -> Field:
    """Nodes that give every pixel within `tolerance` × the largest value, else the field itself."""
    for down, across in ((2, 2), (9, 33)):
        nodes = on_nodes(field, grid, down, across)
        limit = tolerance * np.abs(nodes.values).max()
        for window in grid.window.tiles(SAMPLE_TILE, SAMPLE_TILE):
            monitor.check()
            if not (np.abs(nodes(window) - field(window)) <= limit).all():
                break
        else:
            return nodes
    return field
