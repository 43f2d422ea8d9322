"""HDF5 and netCDF-4 files through GDAL's multidimensional API.

Its raster view would miss scalars and 1-D datasets, and load whole coordinate arrays on opening.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ....solvers.errors import SartomoError
from ...storage.fields import Field
from ...storage.grid import Grid, Window
from ...storage.rasters import gdal_errors
from .files import Files, check_size
from .headers import AGAIN, Entries
from .lzf import LzfRaster

# Of a dataset that is read whole.
MAX_VALUES = 1_000_000


class Hdf5File:
    """Datasets by their path from the root. `kind` is what the file should be, for messages."""

    def __init__(self, path: Path, kind: str, files: Files) -> None:
        if not files.note(path).is_file():
            raise SartomoError(f"{path} is missing. {AGAIN}")
        if not hasattr(gdal, "OF_MULTIDIM_RASTER") or not gdal.GetDriverByName("HDF5"):
            raise SartomoError(
                f"{path} needs GDAL 3.1 or later with its HDF5 driver, which this QGIS lacks. "
                "Install that."
            )
        self.path, self._kind, self._files = path, kind, files
        self._root()

    def _errors(self) -> Any:
        return gdal_errors(f"Cannot read {self.path} as HDF5; it may be truncated", AGAIN)

    def _root(self) -> Any:
        with self._errors():
            return self._files.hdf5_root(self.path)

    def _find(self, name: str) -> Any:
        *groups, last = name.split("/")
        group = self._root()
        with self._errors():
            for step in groups:
                if step not in (group.GetGroupNames() or []):
                    return None
                group = group.OpenGroup(step)
            return group.OpenMDArray(last) if last in (group.GetMDArrayNames() or []) else None

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def _array(self, name: str, *shape: int | None) -> tuple[Any, list[int]]:
        """The dataset, which must have this shape. None stands for any length."""
        array = self._find(name)
        if array is None:
            raise SartomoError(
                f"{self.path} lacks '{name}', so it is not a whole {self._kind}. {AGAIN}"
            )
        found = [dimension.GetSize() for dimension in array.GetDimensions()]
        fits = all(size and wanted in (None, size) for wanted, size in zip(shape, found))
        if len(found) != len(shape) or not fits:
            raise SartomoError(f"'{name}' in {self.path} has the wrong shape: {found}. {AGAIN}")
        return array, found

    def shape(self, name: str, rank: int) -> list[int]:
        return self._array(name, *[None] * rank)[1]

    def attributes(self, names: Sequence[str]) -> Entries:
        """Of the root. Only these are read, since GDAL fails on some kinds of attribute."""
        root = self._root()
        with self._errors():
            wanted = [each for each in root.GetAttributes() if each.GetName().upper() in names]
            return Entries(self.path, [(a.GetName(), a.ReadAsString() or "") for a in wanted])

    def texts(self, name: str, *shape: int | None) -> list[str]:
        """A small dataset of any type, flattened."""
        return [str(value).strip() for value in self._values(name, *shape)]

    def _values(self, name: str, *shape: int | None) -> list[Any]:
        array, found = self._array(name, *shape)
        if np.prod(found, dtype=float) > MAX_VALUES:
            raise SartomoError(f"'{name}' in {self.path} is too large: {found}. {AGAIN}")
        with self._errors():
            if array.GetDataType().GetClass() == gdal.GEDTC_STRING:
                return array.Read()
            return np.ravel(array.ReadAsArray()).tolist()

    def text(self, name: str) -> str:
        """A scalar, or "" if it is not there."""
        return self.texts(name)[0] if name in self else ""

    def numbers(self, name: str, *shape: int | None) -> np.ndarray:
        """A small dataset of finite numbers."""
        found = self._values(name, *shape)
        try:
            values = np.array(found, dtype=float)
        except ValueError:
            values = np.array(np.nan)
        if not np.isfinite(values).all():
            raise SartomoError(f"'{name}' in {self.path} holds what is no number. {AGAIN}")
        return values.reshape([size or -1 for size in shape])

    def raster(self, name: str, grid: Grid, dtype: type = float) -> Field:
        return self.layers(name, grid, dtype, 2)[0]

    def layers(self, name: str, grid: Grid, dtype: type, rank: int = 3) -> list[Field]:
        """A field per layer of a dataset that is on the grid, and real or complex as `dtype`."""
        array, (*count, rows, cols) = self._array(name, *[None] * rank)
        check_size(f"'{name}' in {self.path}", Grid(rows, cols), grid)
        kind, is_complex = array.GetDataType().GetNumericDataType(), np.dtype(dtype).kind == "c"
        if kind == gdal.GDT_Unknown or bool(gdal.DataTypeIsComplex(kind)) != is_complex:
            raise SartomoError(f"'{name}' in {self.path} has the wrong data type. {AGAIN}")
        wanted = gdal.ExtendedDataType.Create(gdal.GDT_CFloat32 if is_complex else gdal.GDT_Float64)
        stored = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(kind)).newbyteorder("<")
        packed = LzfRaster(self.path, name, stored, self._files.monitor)

        def read(layer: int, window: Window) -> np.ndarray:
            if packed.chunks:
                return packed.read(layer, window)
            start, size = [layer, *window[:2]][-rank:], [1, *window[2:]][-rank:]
            array = self._find(name)
            with self._errors():
                values = array.ReadAsArray(
                    [*map(int, start)], [*map(int, size)], buffer_datatype=wanted
                )
            return values if rank == 3 else values[None]

        return [partial(read, layer) for layer in range(count[0] if count else 1)]
