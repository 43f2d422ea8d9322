"""A raster of true heights, such as a LiDAR surface model."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from ..solvers.errors import SartomoError
from .fields import sample
from .grid import RADAR_TRANSFORM, Window
from .monitor import Monitor
from .rasters import grid_of, open_raster, read_bands
from .tables.reader import SUFFIXES


def is_height_raster(path: str) -> bool:
    """GDAL reads a table of three numbers as a raster too, if its rows happen to form a grid."""
    is_table = path.lower().endswith(SUFFIXES)
    return not is_table or open_raster(path).GetDriver().ShortName != "XYZ"


class HeightRaster:
    def __init__(self, path: str) -> None:
        self._dataset = open_raster(path)
        self.grid = grid_of(self._dataset)
        if self._dataset.RasterCount != 1 or gdal.DataTypeIsComplex(self._band.DataType):
            raise SartomoError(
                f"{path} is not a height raster, which has one band of real numbers. "
                "Choose another truth, or extract the band with 'Rearrange bands'."
            )

    @property
    def is_radar(self) -> bool:
        """Its cells are the stack's pixels."""
        return not self.grid.has_crs and self.grid.transform == RADAR_TRANSFORM

    @property
    def _band(self) -> gdal.Band:
        return self._dataset.GetRasterBand(1)

    def heights(self, x: np.ndarray, y: np.ndarray, monitor: Monitor) -> np.ndarray:
        """The cells that hold these points, NaN outside the raster and on no-data.

        Cells are not blended, since a height between a roof and the street is true for neither.
        """

        def read(window: Window) -> np.ndarray:
            monitor.check()
            return read_bands(self._dataset, [1], window, np.float64)

        rows, cols = self.grid.pixels(x, y)
        inside = self.grid.window.contains(rows, cols)
        heights = np.full(len(x), np.nan)
        heights[inside] = sample(read, rows[inside], cols[inside])[0]
        no_data = self._band.GetNoDataValue()
        if no_data is not None:
            # A float32 band's no-data value is often written with too few or too many digits.
            heights[np.isclose(heights, no_data, rtol=1e-7, atol=0)] = np.nan
        return heights * (self._band.GetScale() or 1) + (self._band.GetOffset() or 0)
