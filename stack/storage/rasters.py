"""Reading and writing rasters through GDAL, with its errors turned into ours."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...solvers.errors import SartomoError
from .grid import RADAR_CRS, RADAR_TRANSFORM, Grid, Window

BLOCK = 128
SINGLE_FLOATS = (gdal.GDT_Float32, gdal.GDT_CFloat32)
READ_REMEDY = "Check that it is a whole raster, and that any files it refers to are in place."
WRITE_REMEDY = "Check that the folder is writable and the disk is not full."

# `gdal_errors` works either way, and the choice belongs to the program that we run in.
warnings.filterwarnings("ignore", r"Neither \w+\.UseExceptions", FutureWarning)


@contextmanager
def gdal_errors(problem: str, remedy: str) -> Iterator[None]:
    """Raise our error if GDAL fails, whether or not another plugin turned its exceptions on."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    except (AttributeError, TypeError):
        # Without exceptions, a failed call returns None, and the next line trips over that.
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise SartomoError(f"{problem}: {failures[0].rstrip('. ')}. {remedy}")


def open_raster(path: str | Path) -> Any:
    """A read-only GDAL dataset. Use it on one thread only."""
    with gdal_errors(f"Cannot open {path}", READ_REMEDY):
        dataset = gdal.OpenEx(str(path), gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
    return dataset


def grid_of(dataset: Any) -> Grid:
    """A dataset's grid. Ground control points are ignored: they do not place pixels exactly."""
    transform = dataset.GetGeoTransform(can_return_null=True)
    crs = dataset.GetProjection()
    if transform is None or (tuple(transform) == (0, 1, 0, 0, 0, 1) and not crs):
        transform, crs = RADAR_TRANSFORM, RADAR_CRS
    return Grid(dataset.RasterYSize, dataset.RasterXSize, tuple(transform), crs or RADAR_CRS)


def read_bands(
    dataset: Any, bands: Sequence[int], window: Window, dtype: Any, keep_zero: bool = True
) -> np.ndarray:
    """(bands, rows, cols). Bands count from 1. No-data is 0 if `dtype` is complex, else NaN.

    Processors declare 0 as no-data even where it is a value, as in an I band; hence `keep_zero`.
    """
    values = np.empty((len(bands), window.rows, window.cols), dtype=dtype)
    missing = 0 if np.iscomplexobj(values) else np.nan
    with gdal_errors(f"Cannot read {dataset.GetDescription()}", READ_REMEDY):
        for plane, number in zip(values, bands):
            band = dataset.GetRasterBand(int(number))
            band.ReadAsArray(window.col, window.row, window.cols, window.rows, buf_obj=plane)
            no_data = band.GetNoDataValue()
            if no_data is not None and (no_data or not keep_zero):
                plane[_is_no_data(plane.real, no_data, band.DataType)] = missing
            scale, offset = band.GetScale() or 1, band.GetOffset() or 0
            if (scale, offset) != (1, 0):
                plane[:] = np.where(plane == missing, missing, plane * scale + offset)
            # GDAL's block cache would otherwise grow with the scene.
            band.FlushCache()
    values[~np.isfinite(values)] = missing
    return values


def _is_no_data(values: np.ndarray, no_data: float, kind: int) -> np.ndarray:
    if kind in SINGLE_FLOATS or values.dtype == np.float32:
        if abs(no_data) > 3.4e38:
            # The largest float32 is often written with too few digits, or rounded up.
            return np.sign(no_data) * values > 3.4e38
        no_data = float(np.float32(no_data))
    return values == no_data


class RasterWriter:
    """A tiled GeoTIFF, written window by window inside a `with` block. Real no-data is NaN."""

    def __init__(self, path: str | Path, grid: Grid, names: Sequence[str], dtype: Any) -> None:
        self._problem = f"Cannot write {Path(path).name}"
        self._notes, self._grid = Path(f"{path}.aux.xml"), grid
        rows, cols = (min(BLOCK, -(-length // 16) * 16) for length in (grid.rows, grid.cols))
        options = ["TILED=YES", f"BLOCKXSIZE={cols}", f"BLOCKYSIZE={rows}", "INTERLEAVE=BAND"]
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(dtype).type)
        with gdal_errors(self._problem, WRITE_REMEDY):
            self._dataset = gdal.GetDriverByName("GTiff").Create(
                str(path), grid.cols, grid.rows, len(names), kind, [*options, "BIGTIFF=IF_SAFER"]
            )
            self._dataset.SetGeoTransform(grid.transform)
            # Those of an earlier file of this name would override what is written now.
            self._notes.unlink(missing_ok=True)
            self._dataset.SetProjection(grid.crs)
            for number, name in enumerate(names, 1):
                band = self._dataset.GetRasterBand(number)
                band.SetDescription(name)
                if np.dtype(dtype).kind == "f":
                    band.SetNoDataValue(np.nan)

    def write(self, window: Window, values: np.ndarray) -> None:
        """Write (bands, rows, cols)."""
        with gdal_errors(self._problem, WRITE_REMEDY):
            for number, plane in enumerate(values, 1):
                band = self._dataset.GetRasterBand(number)
                band.WriteArray(plane, window.col, window.row)
                band.FlushCache()

    def set_metadata(self, key: str, text: str) -> None:
        with gdal_errors(self._problem, WRITE_REMEDY):
            self._dataset.SetMetadataItem(key, text)

    def __enter__(self) -> RasterWriter:
        return self

    def __exit__(self, *_: object) -> None:
        with gdal_errors(self._problem, WRITE_REMEDY):
            try:
                # With GDAL's exceptions on, a failure in the destructor would pass unseen.
                getattr(self._dataset, "Close", self._dataset.FlushCache)()
            finally:
                self._dataset = None
        if not self._grid.has_crs:
            # GeoTIFF loses the axis names, and QGIS would then see two CRSs in raster and points.
            crs, notes = f"<SRS>{escape(self._grid.crs)}</SRS>", "<PAMDataset></PAMDataset>"
            # Before 3.4.2, GDAL puts metadata of over 32,000 bytes there.
            if self._notes.exists():
                notes = self._notes.read_text(encoding="utf-8")
            self._notes.write_text(notes.replace(">", f">{crs}", 1), encoding="utf-8")


def streaming_windows(grid: Grid, bands: int) -> list[Window]:
    """Windows of about 32 MB of complex data. They are wide, since inputs are stored by line."""
    blocks = max(1, 4_000_000 // (bands * BLOCK * BLOCK))
    return grid.window.tiles(BLOCK, BLOCK * blocks)
