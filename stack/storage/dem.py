"""A raster of heights on the map, such as a DEM or a geoid's undulations."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from ...solvers.errors import SartomoError
from .earth import is_height, to_degrees
from .fields import Field, sample
from .grid import Grid, Window
from .integrity import open_whole
from .projection import DEGREES, Projection, system
from .rasters import grid_of, open_raster, read_bands


class Dem:
    """Call it with WGS 84 degrees for metres: bilinear, and NaN outside it and in its holes.

    Its first band is used. It holds no GDAL handle, so any thread may call it.
    """

    def __init__(self, path: str) -> None:
        dataset = open_whole(path)
        self.path, self._grid = path, grid_of(dataset)
        if not dataset.RasterCount or gdal.DataTypeIsComplex(dataset.GetRasterBand(1).DataType):
            raise SartomoError(f"{path} has no band of heights. Choose a raster that has.")
        if not self._grid.has_crs:
            raise SartomoError(f"{path} has no CRS. Give it one with 'Assign projection'.")

    def __call__(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        grid, dataset = self._grid, open_raster(self.path)
        x, y = Projection(DEGREES, grid.crs)(longitude, latitude)
        if system(grid.crs).IsGeographic():
            # Geoids often run from 0° to 360°.
            middle = grid.centres(np.array(grid.rows / 2 - 0.5), np.array(grid.cols / 2 - 0.5))[0]
            x = (x - middle + 180) % 360 - 180 + middle
        inside = grid.window.contains(*grid.pixels(x, y))
        rows, cols = (np.maximum(v - 0.5, 0) for v in grid.fractions(x[inside], y[inside]))

        def corners(window: Window) -> np.ndarray:
            wider = window._replace(rows=window.rows + 1, cols=window.cols + 1)
            cells = read_bands(dataset, [1], wider.overlap(grid.window), np.float64)[0]
            cells = np.pad(cells, (0, 1), "edge")[: wider.rows, : wider.cols]
            return np.array([cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1], cells[1:, 1:]])

        values = sample(corners, rows.astype(int), cols.astype(int))
        down, across = np.array([1 - rows % 1, rows % 1]), np.array([1 - cols % 1, cols % 1])
        weights = (down[:, None] * across).reshape(4, -1) * is_height(values)
        total = weights.sum(axis=0)
        heights = np.full(len(x), np.nan)
        heights[inside] = np.nansum(weights * values, axis=0) / np.where(total > 0.5, total, np.nan)
        return heights

    def on(self, grid: Grid, positions: Field | None) -> Field:
        """The heights of pixels with these latitudes and longitudes, or else on a map grid."""

        def read(window: Window) -> np.ndarray:
            if positions:
                latitude, longitude = positions(window).reshape(2, -1)
            else:
                centres = grid.centres(*np.mgrid[window.slices].reshape(2, -1))
                longitude, latitude = to_degrees(*centres, grid.crs)
            return self(longitude, latitude).reshape(1, window.rows, window.cols)

        return read
