"""A source's files: opened with checks, read window by window, and remembered as inputs."""

from __future__ import annotations

import datetime as dt
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable
from xml.etree.ElementTree import Element

import numpy as np
from osgeo import gdal

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.dates_at_fault import blaming
from ...storage.earth import is_height, is_position
from ...storage.fields import Field, node_positions
from ...storage.grid import Grid, Window
from ...storage.integrity import is_byte_swapped, open_whole
from ...storage.rasters import open_raster, read_bands
from .headers import AGAIN, Entries, read_text, read_xml


@dataclass(frozen=True)
class RawRaster:
    """A headerless raster with one part a pixel (real) or two (complex)."""

    path: Path
    grid: Grid
    part: np.dtype
    parts: int
    line_header: int = 0

    @property
    def line_bytes(self) -> int:
        return self.line_header + self.grid.cols * self.parts * self.part.itemsize

    def read_parts(self, window: Window) -> np.ndarray:
        values = np.empty((window.rows, window.cols * self.parts), self.part)
        start = self.line_header + window.col * self.parts * self.part.itemsize
        with self.path.open("rb", buffering=0) as file:
            for row, line in enumerate(values.view(np.uint8), window.row):
                file.seek(row * self.line_bytes + start)
                if file.readinto(line) != line.size:
                    raise SartomoError(f"{self.path} is truncated. {AGAIN}")
        return values

    def __call__(self, window: Window) -> np.ndarray:
        parts = self.read_parts(window)
        if self.parts == 1:
            return parts.astype(float)[None]
        return parts.astype(np.float32).view(np.complex64)[None]

    def some_parts(self) -> np.ndarray:
        """A few lines from all over the raster."""
        rows = map(int, node_positions(self.grid.rows, 9))
        return np.concatenate([self.read_parts(Window(row, 0, 1, self.grid.cols)) for row in rows])


class Files:
    """Opens what an importer needs. `used` lists it, so that no output overwrites it."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.used: list[str] = []
        # Few stay open: a stack may have more files than a process may keep open.
        self.hdf5_root = lru_cache(4)(_hdf5_root)

    @contextmanager
    def released(self) -> Iterator[None]:
        """Close all afterwards: an error's traceback would keep a damaged file locked."""
        try:
            yield
        except SartomoError as error:
            cause: BaseException | None = error
            while cause:
                traceback.clear_frames(cause.__traceback__)
                cause = cause.__context__
            raise
        finally:
            self.hdf5_root.cache_clear()

    def note(self, path: Path) -> Path:
        self.monitor.check()
        self.used.append(str(path))
        return path

    def text(self, path: Path) -> str:
        return read_text(self.note(path))

    def entries(self, path: Path) -> Entries:
        return Entries.read(self.note(path))

    def xml(self, path: Path) -> Element:
        return read_xml(self.note(path), self.monitor)

    def open(self, path: Path | str) -> Any:
        """A GDAL dataset that is whole."""
        self.monitor.check()
        dataset = open_whole(path)
        self.used += [str(path), *(dataset.GetFileList() or [])]
        return dataset

    def grid(self, path: Path) -> Grid:
        dataset = open_raster(self.note(path))
        return Grid(dataset.RasterYSize, dataset.RasterXSize)

    def raster(self, path: Path, grid: Grid, dtype: type, bands: Sequence[int] = (1,)) -> Field:
        """Bands of a raster that GDAL opens. It must be whole, and of the grid's size."""
        if not self.note(path).is_file():
            raise SartomoError(f"{path} is missing. {AGAIN}")
        dataset = self.open(path)
        check_size(path, Grid(dataset.RasterYSize, dataset.RasterXSize), grid)
        is_complex = np.dtype(dtype).kind == "c"
        kind = dataset.GetRasterBand(1).DataType
        if dataset.RasterCount < max(bands) or bool(gdal.DataTypeIsComplex(kind)) != is_complex:
            raise SartomoError(
                f"{path} should have {max(bands)} {'complex' if is_complex else 'real'} "
                f"band{'s' if max(bands) > 1 else ''}. {AGAIN}"
            )
        return lambda window: read_bands(open_raster(path), bands, window, dtype)

    def raw(self, path: Path, grid: Grid, part: str, parts: int, line_header: int = 0) -> Field:
        """A headerless raster: big-endian, unless its numbers show otherwise."""
        if not self.note(path).is_file():
            raise SartomoError(f"{path} is missing. {AGAIN}")
        raster = RawRaster(path, grid, np.dtype(f">{part}"), parts, line_header)
        size, needed = path.stat().st_size, grid.rows * raster.line_bytes
        if size != needed:
            raise SartomoError(
                f"{path} is {'truncated' if size < needed else 'too long'}: it has {size:,} bytes, "
                f"and its header's {grid.rows} rows × {grid.cols} columns need {needed:,}. {AGAIN}"
            )
        if is_byte_swapped(raster.some_parts()):
            self.monitor.info(f"{path.name} is read as little-endian.")
            return replace(raster, part=raster.part.newbyteorder())
        return raster

    def stacked(self, layer: Callable[[int], Field], dates: Sequence[dt.date]) -> Field:
        """One complex field from a field per layer. A layer's errors are laid to its date."""
        layers = []
        for index, date in enumerate(dates):
            with blaming(date):
                layers.append(layer(index))

        def read(window: Window) -> np.ndarray:
            values = np.empty((len(layers), window.rows, window.cols), np.complex64)
            for plane, field, date in zip(values, layers, dates):
                self.monitor.check()
                with blaming(date):
                    plane[:] = field(window)[0]
            return values

        return read


def _hdf5_root(path: Path) -> Any:
    flags = gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR
    # Without the prefix, the driver leaves a .nc file to netCDF's, which turns rows over.
    return gdal.OpenEx(f"HDF5:{path}", flags, allowed_drivers=["HDF5"]).GetRootGroup()


def check_size(path: Path | str, found: Grid, grid: Grid) -> None:
    if found.window != grid.window:
        raise SartomoError(
            f"{path} has {found.rows} rows × {found.cols} columns, and the stack {grid.rows} × "
            f"{grid.cols}. Coregister all images to one reference, and keep the geometry at the "
            "images' resolution."
        )


def joined(real: Field, imaginary: Field) -> Field:
    """Complex samples. The parts are read as real, so that no-data in either blanks a sample."""

    def read(window: Window) -> np.ndarray:
        values = real(window).astype(np.complex64)
        values.imag = imaginary(window)
        return values

    return read


def as_heights(field: Field) -> Field:
    """With NaN for the numbers that processors fill voids with."""

    def read(window: Window) -> np.ndarray:
        heights = field(window)
        return np.where(is_height(heights), heights, np.nan)

    return read


def as_positions(latitude: Field, longitude: Field) -> Field:
    """Both in one field, with NaN for gaps."""

    def read(window: Window) -> np.ndarray:
        north, east = latitude(window), longitude(window)
        return np.where(is_position(east, north), np.concatenate([north, east]), np.nan)

    return read


def listing(folder: Path, pattern: str) -> list[Path]:
    """Sorted matches, without the hidden twins that macOS leaves on other file systems."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def roots_of(path: Path, members: Sequence[str], depth: int) -> list[Path]:
    """`path`, and the folders up to `depth` above it that reach it through one of `members`."""
    inner = [path, *path.parents][:depth]
    return [path, *(folder.parent for folder in inner if folder.name in members)]
