"""Square cells over a cloud, and surfaces through their centres."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Lattice(NamedTuple):
    """`x` and `y` are the first cell's centre. Rows run north and columns east."""

    x: float
    y: float
    step: float
    rows: int
    cols: int

    @classmethod
    def over(cls, x: np.ndarray, y: np.ndarray, step: float, most: int) -> Lattice:
        """Cells of `step` m, or wider to be about `most`. The outer centres enclose the points."""
        width, height = float(np.ptp(x)), float(np.ptp(y))
        step = max(step, (width * height / most) ** 0.5, 3 * max(width, height) / most)
        rows, cols = (max(int(side / step) + 2, 3) for side in (height, width))
        west = float(x.min()) - ((cols - 1) * step - width) / 2
        south = float(y.min()) - ((rows - 1) * step - height) / 2
        return cls(west, south, step, rows, cols)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def size(self) -> int:
        return self.rows * self.cols

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """y of the rows and x of the columns."""
        return self.y + self.step * np.arange(self.rows), self.x + self.step * np.arange(self.cols)

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of every cell, row by row."""
        y, x = self.axes()
        return np.tile(x, self.rows), np.repeat(y, self.cols)

    def cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The number of each point's cell."""
        rows, cols = self._places(x, y)
        return (rows + 0.5).astype(np.intp) * self.cols + (cols + 0.5).astype(np.intp)

    def at(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Bilinear between a value for each cell, and level beyond the outer ones."""
        rows, cols = self._places(x, y)
        row = np.minimum(rows.astype(np.intp), self.rows - 2)
        col = np.minimum(cols.astype(np.intp), self.cols - 2)
        first, flat, east = row * self.cols + col, values.ravel(), cols - col
        south = flat[first] * (1 - east) + flat[first + 1] * east
        north = flat[first + self.cols] * (1 - east) + flat[first + self.cols + 1] * east
        return south + (north - south) * (rows - row)

    def _places(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # fmax takes NaN to the first cell.
        rows = np.minimum(np.fmax((y - self.y) / self.step, 0), self.rows - 1)
        return rows, np.minimum(np.fmax((x - self.x) / self.step, 0), self.cols - 1)


def cell_means(
    cells: np.ndarray, weights: np.ndarray, *columns: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Of the cells that have weight: its sum, and each column's weighted mean."""
    total = np.bincount(cells, weights)
    used = total > 1e-6 * total.max()
    return total[used], *(np.bincount(cells, weights * c)[used] / total[used] for c in columns)


def spacing(x: np.ndarray, y: np.ndarray) -> float:
    """The side (m) of the area that each point has to itself, where there are points."""
    side = max(float(np.ptp(x)), float(np.ptp(y)), 1.0) / len(x) ** 0.5
    for _ in range(2):
        lattice = Lattice.over(x, y, 5 * side, 4 * len(x))
        occupied = np.count_nonzero(np.bincount(lattice.cells(x, y)))
        side = min(side, lattice.step * (occupied / len(x)) ** 0.5)
    return side


def is_in_bulk(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """False for the odd point far from the rest, such as one at 0, 0."""
    inside = np.ones(len(x), dtype=bool)
    for values in (x, y):
        low, high = np.percentile(values[:: len(x) // 50_000 + 1], [1, 99])
        margin = high - low + 1000
        inside &= (values > low - margin) & (values < high + margin)
    return inside
