"""A raster of true heights, such as a LiDAR surface model."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..storage.fields import sample
from ..storage.grid import RADAR_TRANSFORM, Window
from ..storage.integrity import open_whole
from ..storage.rasters import grid_of, open_raster, read_bands
from ..tables.reader import SUFFIXES


def is_height_raster(path: str) -> bool:
    """GDAL reads a table of three numbers as a raster too, if its rows happen to form a grid."""
    is_table = path.lower().endswith(SUFFIXES)
    return not is_table or open_raster(path).GetDriver().ShortName != "XYZ"


class HeightRaster:
    def __init__(self, path: str) -> None:
        self._dataset = open_whole(path)
        self.grid = grid_of(self._dataset)
        kind = self._dataset.RasterCount == 1 and self._dataset.GetRasterBand(1).DataType
        if not kind or gdal.DataTypeIsComplex(kind):
            raise SartomoError(
                f"{path} is not a height raster, which has one band of real numbers. "
                "Choose another truth, or extract the band with 'Rearrange bands'."
            )

    @property
    def is_radar(self) -> bool:
        """Its cells are the stack's pixels."""
        return not self.grid.has_crs and self.grid.transform == RADAR_TRANSFORM

    def heights(self, x: np.ndarray, y: np.ndarray, monitor: Monitor) -> np.ndarray:
        """The cells that hold these points, NaN outside the raster and on no-data.

        Cells are not blended, since a height between a roof and the street is true for neither.
        """

        def read(window: Window) -> np.ndarray:
            monitor.check()
            return read_bands(self._dataset, [1], window, np.float64, keep_zero=False)

        rows, cols = self.grid.pixels(x, y)
        inside = self.grid.window.contains(rows, cols)
        heights = np.full(len(x), np.nan)
        heights[inside] = sample(read, rows[inside], cols[inside])[0]
        return heights
