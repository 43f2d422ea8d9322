"""Rasters of a cloud's top surface and of its ground."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.terrain.ground import WIDEST_ROOF
from ...solvers.terrain.lattice import Lattice, spacing
from ...solvers.terrain.surface import filled, is_supported, tolerance, tops
from ..clouds.reading import MapCloud
from ..geocoding.map_grid import grid_around
from ..monitor import Monitor
from ..storage.grid import Grid, Window
from ..storage.projection import system
from ..storage.rasters import RasterWriter

TILE, MOST_CELLS, MOST_GAP_CELLS = 1024, 2e9, 1000
# The widest gap that is filled unless the user says, in point spacings.
GAP = 5


def write_surfaces(
    found: MapCloud,
    top_path: str | Path,
    ground_path: str | Path | None,
    monitor: Monitor,
    cell: float | None = None,
    gap: float | None = None,
) -> None:
    """`cell` and the widest `gap` to fill are in metres, and follow the points' spacing if None."""
    x, y = found.cloud.places.T
    apart = spacing(x, y)
    cell = cell or float(f"{apart:.1g}")
    gap = float(f"{max(GAP * apart, 2 * cell):.2g}") if gap is None else gap
    crs = system(found.crs)
    grid = grid_around(x, y, cell, crs.ExportToWkt())
    if grid.window.size > MOST_CELLS or gap > MOST_GAP_CELLS * cell:
        raise SartomoError(
            f"Cells of {cell:g} m are too small for {grid.cols * cell:,.0f} × "
            f"{grid.rows * cell:,.0f} m with gaps of {gap:g} m. Raise CELL, or lower MAX_GAP."
        )
    monitor.info(
        f"Cells measure {cell:g} m in {crs.GetName()}. Gaps wider than {gap:g} m stay no-data."
    )
    monitor.stage(0, 0.4)
    supported = is_supported(found.cloud, apart, monitor.progress)
    monitor.info(f"{(~supported).sum():,} points are lone or under the ground, and are not used.")
    monitor.stage(0.4, 0.8 if ground_path else 1)
    _write_top(found, supported, grid, gap / cell, top_path, monitor)
    if ground_path:
        monitor.stage(0.8, 1)
        _write_ground(found, grid, max(gap, WIDEST_ROOF) / 2, ground_path, monitor)


def _write_top(
    found: MapCloud, used: np.ndarray, grid: Grid, gap: float, path: str | Path, monitor: Monitor
) -> None:
    """`gap` is in cells."""
    x, y = found.cloud.places.T
    west, cell, _, north, _, _ = grid.transform
    rows, cols = (
        (offsets / cell).astype(np.int32) for offsets in (north - y[used], x[used] - west)
    )
    order = np.argsort(rows, kind="stable")
    rows, cols, z, limit = (
        rows[order],
        cols[order],
        found.cloud.z[used][order],
        tolerance(found.cloud),
    )
    with RasterWriter(path, grid, ["Top surface (m)"], np.float32) as writer:
        for tile in monitor.track(grid.window.tiles(TILE, TILE)):
            wide = tile.grown(int(gap) + 2).overlap(grid.window)
            strip = slice(*np.searchsorted(rows, [wide.row, wide.row + wide.rows]))
            inside = wide.contains(rows[strip], cols[strip])
            cells = (rows[strip][inside] - wide.row) * wide.cols + cols[strip][inside] - wide.col
            top = tops(cells, z[strip][inside], wide.size, limit).reshape(wide.rows, wide.cols)
            part = Window(tile.row - wide.row, tile.col - wide.col, tile.rows, tile.cols)
            writer.write(tile, filled(top, gap)[part.slices][None])


def _write_ground(
    found: MapCloud, grid: Grid, reach: float, path: str | Path, monitor: Monitor
) -> None:
    """No-data farther than `reach` (m) from any point."""
    from scipy.ndimage import distance_transform_edt

    x, y = found.cloud.places.T
    lattice = Lattice.over(x, y, reach / 10, 10**6)
    is_empty = np.bincount(lattice.cells(x, y), minlength=lattice.size) == 0
    distance = lattice.step * distance_transform_edt(is_empty.reshape(lattice.shape))
    with RasterWriter(path, grid, ["Ground (m)"], np.float32) as writer:
        for tile in monitor.track(grid.window.tiles(TILE // 4, TILE)):
            centres = grid.centres(*np.mgrid[tile.slices])
            is_near = lattice.at(distance, *centres) <= max(reach, lattice.step)
            writer.write(tile, np.where(is_near, found.cloud.ground(*centres), np.nan)[None])
