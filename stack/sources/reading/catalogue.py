"""The rasters that go into a stack: checking that they fit together, and reading them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, osr

from ....solvers.errors import SartomoError
from ...storage.grid import RADAR_TRANSFORM, Grid, Window
from ...storage.integrity import is_byte_swapped
from ...storage.rasters import (
    READ_REMEDY,
    SINGLE_FLOATS,
    gdal_errors,
    grid_of,
    open_raster,
    read_bands,
)
from .files import Files

# Corners that differ by less than this many pixels differ by rounding.
GRID_TOLERANCE = 0.05
PATCH = 64


class Band(NamedTuple):
    path: str
    # Counts from 1.
    number: int


class Raster(NamedTuple):
    grid: Grid
    descriptions: list[str]
    is_complex: list[bool]


class Catalogue:
    """Opens each raster once, and holds them all to one grid."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._rasters: dict[str, Raster] = {}

    def __getitem__(self, path: str) -> Raster:
        if path not in self._rasters:
            dataset = self._files.open(path)
            bands = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)]
            self._rasters[path] = Raster(
                grid_of(dataset),
                [band.GetDescription() for band in bands],
                [bool(gdal.DataTypeIsComplex(band.DataType)) for band in bands],
            )
            if bands[0].DataType in SINGLE_FLOATS:
                _check_byte_order(dataset, path)
        return self._rasters[path]

    def is_complex(self, band: Band) -> bool:
        return self[band.path].is_complex[band.number - 1]

    def require_real(self, bands: Sequence[Band | None], role: str) -> None:
        for band in filter(None, bands):
            if self.is_complex(band):
                raise SartomoError(
                    f"Band {band.number} of {band.path} is complex, but {role} must be "
                    "real-valued. Check that it is the right file."
                )

    def shared_grid(self, paths: Sequence[str]) -> Grid:
        """The one grid of these rasters. Those that are not georeferenced need only its size."""
        grids = {path: self[path].grid for path in paths}
        placed = [path for path, grid in grids.items() if grid.transform != RADAR_TRANSFORM]
        first = next((path for path in placed if grids[path].has_crs), (placed or paths)[0])
        shared = grids[first]
        for path, grid in grids.items():
            if grid.window != shared.window:
                raise SartomoError(
                    f"The sizes are unequal: {path} has {grid.rows} rows and {grid.cols} columns, "
                    f"but {first} has {shared.rows} and {shared.cols}. Coregister and crop all "
                    "rasters to one grid."
                )
            if path in placed and not is_same_place(grid, shared):
                raise SartomoError(
                    f"{path} is georeferenced differently from {first}, so their pixels do not "
                    "coincide. Coregister all rasters to one grid and CRS."
                )
        return shared


def patches(grid: Grid) -> list[Window]:
    """A few small windows along the diagonal, to judge a raster by."""
    rows, cols = min(grid.rows, PATCH), min(grid.cols, PATCH)
    corners = np.linspace((0, 0), (grid.rows - rows, grid.cols - cols), 5)
    return sorted({Window(int(row), int(col), rows, cols) for row, col in corners})


def _check_byte_order(dataset: Any, path: str) -> None:
    band = dataset.GetRasterBand(1)
    with gdal_errors(f"Cannot read {path}", READ_REMEDY):
        parts = [band.ReadAsArray(w.col, w.row, w.cols, w.rows) for w in patches(grid_of(dataset))]
    numbers = np.concatenate(parts).view(np.float32)
    # Fill values are wild too, but few.
    if is_byte_swapped(np.unique(numbers[np.isfinite(numbers)])[1:-1]):
        raise SartomoError(
            f"{path} holds wild numbers that make sense in the other byte order. Correct the byte "
            "order in its header: GAMMA and SNAP write big-endian ('byte order = 1', or MSB)."
        )


def is_same_place(first: Grid, second: Grid) -> bool:
    corners = np.array([0, 0, first.rows]), np.array([0, first.cols, 0])
    apart = np.abs(np.subtract(first.centres(*corners), second.centres(*corners))).max()
    if apart > GRID_TOLERANCE * first.pixel_size:
        return False
    if first.crs == second.crs or not (first.has_crs and second.has_crs):
        return True
    criterion = ["CRITERION=EQUIVALENT_EXCEPT_AXIS_ORDER_GEOGCRS"]
    return bool(osr.SpatialReference(first.crs).IsSame(osr.SpatialReference(second.crs), criterion))


@dataclass(frozen=True)
class Bands:
    """A field of bands from any files, times `scale`. A missing band is zero everywhere."""

    bands: Sequence[Band | None]
    dtype: Any = np.float64
    scale: float = 1.0

    def __call__(self, window: Window) -> np.ndarray:
        values = np.zeros((len(self.bands), window.rows, window.cols), self.dtype)
        by_file = defaultdict(list)
        for layer, band in enumerate(self.bands):
            if band:
                by_file[band.path].append((layer, band.number))
        # Opened anew each time: a stack may have more files than a process may keep open.
        for path, members in by_file.items():
            layers, numbers = zip(*members)
            values[list(layers)] = read_bands(open_raster(path), numbers, window, self.dtype)
        return values if self.scale == 1 else values * self.scale
