"""The pixel grid of a stack: its windows, and where it lies on the map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A layer without a CRS is taken for longitude and latitude; an engineering CRS is left alone.
RADAR_CRS = 'LOCAL_CS["Radar geometry",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
RADAR_TRANSFORM = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)


class Window(NamedTuple):
    """A block of pixels: its first row and column, and how many of each."""

    row: int
    col: int
    rows: int
    cols: int

    def tiles(self, rows: int, cols: int) -> list[Window]:
        """Cut along multiples of the tile size, so that tiles follow the file's blocks."""
        return [
            self.overlap(Window(row, col, rows, cols))
            for row in range(self.row // rows * rows, self.row + self.rows, rows)
            for col in range(self.col // cols * cols, self.col + self.cols, cols)
        ]

    def overlap(self, other: Window) -> Window:
        """The shared pixels; `size` is 0 if there are none."""
        row, col = max(self.row, other.row), max(self.col, other.col)
        rows = min(self.row + self.rows, other.row + other.rows) - row
        cols = min(self.col + self.cols, other.col + other.cols) - col
        return Window(row, col, max(rows, 0), max(cols, 0))

    def within(self, outer: Window) -> Window:
        """This window, which counts from the corner of `outer`, as `outer` itself is counted."""
        return self._replace(row=self.row + outer.row, col=self.col + outer.col)

    def grown(self, margin: int) -> Window:
        return Window(
            self.row - margin, self.col - margin, self.rows + 2 * margin, self.cols + 2 * margin
        )

    def contains(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        inside_rows = (rows >= self.row) & (rows < self.row + self.rows)
        return inside_rows & (cols >= self.col) & (cols < self.col + self.cols)

    @property
    def size(self) -> int:
        return self.rows * self.cols

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.col, self.col + self.cols)


@dataclass(frozen=True)
class Grid:
    """A raster's size, GDAL geotransform and CRS (WKT). The defaults are radar geometry."""

    rows: int
    cols: int
    transform: tuple[float, ...] = RADAR_TRANSFORM
    crs: str = RADAR_CRS

    @property
    def window(self) -> Window:
        return Window(0, 0, self.rows, self.cols)

    @property
    def has_crs(self) -> bool:
        return not self.crs.startswith(("LOCAL_CS", "ENGCRS"))

    @property
    def pixel_size(self) -> float:
        """The shorter side of a pixel, in map units."""
        _, x_col, x_row, _, y_col, y_row = self.transform
        return float(min(np.hypot(x_col, y_col), np.hypot(x_row, y_row)))

    def part(self, window: Window) -> Grid:
        """A crop. It keeps its place, so that it overlays the whole."""
        x, y = self.centres(np.array(window.row - 0.5), np.array(window.col - 0.5))
        _, x_col, x_row, _, y_col, y_row = self.transform
        transform = float(x), x_col, x_row, float(y), y_col, y_row
        return Grid(window.rows, window.cols, transform, self.crs)

    def centres(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map x and y of pixel centres. Fractions are allowed: row − 0.5 is the upper edge."""
        x0, x_col, x_row, y0, y_col, y_row = self.transform
        rows, cols = np.add(rows, 0.5), np.add(cols, 0.5)
        return x0 + x_col * cols + x_row * rows, y0 + y_col * cols + y_row * rows

    def pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of the pixels that hold map points; they may lie outside the grid."""
        rows, cols = self.fractions(x, y)
        return np.floor(rows).astype(np.int64), np.floor(cols).astype(np.int64)

    def window_of(self, x: np.ndarray, y: np.ndarray) -> Window:
        """The smallest window with every pixel centre between these map points."""
        rows, cols = self.fractions(x, y)
        row, col = int(np.ceil(rows.min() - 0.5)), int(np.ceil(cols.min() - 0.5))
        last_row, last_col = int(np.floor(rows.max() - 0.5)), int(np.floor(cols.max() - 0.5))
        return self.window.overlap(Window(row, col, last_row - row + 1, last_col - col + 1))

    def fractions(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of map points, from the grid's corner: a centre is at a half."""
        x0, x_col, x_row, y0, y_col, y_row = self.transform
        x, y, area = np.subtract(x, x0), np.subtract(y, y0), x_col * y_row - x_row * y_col
        # Far-away and undefined points must still fit an integer.
        rows, cols = (x_col * y - y_col * x) / area, (y_row * x - x_row * y) / area
        rows, cols = (np.clip(np.nan_to_num(v, nan=-1e12), -1e12, 1e12) for v in (rows, cols))
        return rows, cols
