"""Which pixels to take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..storage.earth import wrapped
from ..storage.fields import Field, on_nodes
from ..storage.grid import Grid, Window
from ..storage.projection import DEGREES, Projection

NODES = 25
TILE = 512


class Extent(NamedTuple):
    """A box in a CRS, or without one in the coordinates of the amplitude layer."""

    west: float
    east: float
    south: float
    north: float
    crs: str = ""

    def points(self) -> np.ndarray:
        """The x and y of points all over it."""
        mesh = np.meshgrid(np.linspace(*self[:2], 9), np.linspace(*self[2:4], 9))
        return np.reshape(mesh, (2, -1))

    def to(self, crs: str) -> Extent:
        """The box around this one in another CRS. An extent without a CRS stays as it is."""
        if not self.crs or self.crs == crs:
            return self
        x, y = Projection(self.crs, crs)(*self.points())
        if crs == DEGREES:
            x = x[0] + wrapped(x - x[0])
        return Extent(x.min(), x.max(), y.min(), y.max(), crs)

    def window(self, grid: Grid) -> Window:
        """The pixels of a map grid within it; `size` is 0 if there are none."""
        box = self.to(grid.crs)
        return grid.window_of(np.repeat(box[:2], 2), np.tile(box[2:4], 2))


def crop(extent: Extent, grid: Grid, positions: Field | None, monitor: Monitor) -> Window:
    """The smallest window with every pixel in the extent."""
    x, y = grid.centres(np.array([-0.5, grid.rows - 0.5]), np.array([-0.5, grid.cols - 0.5]))
    remedy = (
        f"x from {x.min():.8g} to {x.max():.8g} and y from {y.min():.8g} to {y.max():.8g} without "
        "a CRS, as on the amplitude layer"
    )
    if grid.has_crs or not extent.crs:
        window = extent.window(grid)
        if not window.size:
            raise SartomoError(f"The extent lies outside the stack. Give {remedy}.")
        return window
    extent = extent.to(DEGREES)
    nodes = on_nodes(positions, grid, NODES, NODES) if positions else None
    if not positions or not nodes or np.isnan(nodes.values).all():
        raise SartomoError(f"The stack has no latitudes and longitudes to crop by. Give {remedy}.")
    # Nodes within one cell of the box narrow the search; then every pixel there is tested.
    steps = np.zeros(2)
    for axis in (1, 2):
        differences = np.abs(wrapped(np.diff(nodes.values, axis=axis)))
        steps += np.nan_to_num(differences).max(axis=(1, 2), initial=0)
    down, across = np.nonzero(_inside(nodes.values, extent, steps))
    rows: list[int] = []
    cols: list[int] = []
    if len(down):
        around = _spanning(_widened(nodes.rows, down), _widened(nodes.cols, across))
        for tile in around.tiles(TILE, TILE):
            monitor.check()
            down, across = np.nonzero(_inside(positions(tile), extent, np.zeros(2)))
            if len(down):
                rows += [tile.row + down.min(), tile.row + down.max()]
                cols += [tile.col + across.min(), tile.col + across.max()]
    if not rows:
        (south, west), (north, east) = (f(nodes.values, (1, 2)) for f in (np.nanmin, np.nanmax))
        raise SartomoError(
            f"The extent lies outside the stack, which covers latitudes {south:.3f} to {north:.3f} "
            f"and longitudes {west:.3f} to {east:.3f}. Give an extent there, or {remedy}."
        )
    return _spanning(rows, cols)


def _inside(positions: np.ndarray, extent: Extent, margins: np.ndarray) -> np.ndarray:
    latitude, longitude = positions
    # A box across the antimeridian has its west above its east.
    width = extent.east - extent.west + (360 if extent.east < extent.west else 0)
    between = (latitude >= extent.south - margins[0]) & (latitude <= extent.north + margins[0])
    return between & ((longitude - extent.west + margins[1]) % 360 <= width + 2 * margins[1])


def _widened(nodes: np.ndarray, hits: np.ndarray) -> list[int]:
    return [nodes[max(hits.min() - 1, 0)], nodes[min(hits.max() + 1, len(nodes) - 1)]]


def _spanning(rows: list[int], cols: list[int]) -> Window:
    row, col = int(min(rows)), int(min(cols))
    return Window(row, col, int(max(rows)) - row + 1, int(max(cols)) - col + 1)
