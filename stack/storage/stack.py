"""A stack, and how one is opened."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from osgeo import gdal

from ...solvers.errors import SartomoError
from .fields import Field, NodeField, RasterField
from .grid import Grid, Window
from .header import Header
from .rasters import grid_of, open_raster, read_bands

FORMAT_VERSION = 2
METADATA_KEY = "SARTOMO"
GEOMETRY_ENDING = ".geometry.tif"
REBUILD = "Make one with 'Import stack' or 'Build stack'."
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Stack:
    """Flattened complex bands with their geometry: a file, or a recipe for `write_stack`.

    `read` gives (bands, rows, cols) as complex64, with 0 for no data.
    """

    header: Header
    grid: Grid
    read: Callable[[Window], np.ndarray]
    fields: Mapping[str, Field] = field(default_factory=dict)
    # These two are set for a stack on disk. Copies of a file share its id.
    path: str = ""
    id: str = ""

    @property
    def bands(self) -> int:
        return len(self.header.pairs or self.header.acquisitions)

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        """Image amplitudes of what `read` gave; for interferograms, the pair's geometric mean."""
        return np.abs(values) if self.header.pairs is None else np.sqrt(np.abs(values))

    def mean_amplitude(self, values: np.ndarray) -> np.ndarray:
        """The mean over the bands that have data; NaN where none has."""
        count = np.count_nonzero(values, axis=0)
        return self.amplitudes(values).sum(axis=0) / np.where(count, count, np.nan)


def geometry_path(path: str | Path) -> Path:
    """The file beside a stack for fields that are too rough for its metadata."""
    return Path(path).with_suffix(GEOMETRY_ENDING)


def is_stack(path: str) -> bool:
    try:
        return open_raster(path).GetMetadataItem(METADATA_KEY) is not None
    except SartomoError:
        return False


def open_stack(path: str | Path) -> Stack:
    """The stack in a file. It holds no GDAL handle, so any thread may read from it."""
    # Layers record it, and are opened from other folders.
    path = os.path.abspath(path) if os.path.exists(path) else str(path)
    dataset = open_raster(path)
    text = dataset.GetMetadataItem(METADATA_KEY)
    if text is None:
        raise SartomoError(f"{path} is not a stack: it has no dates or baselines. {REBUILD}")
    try:
        stack = _parse(path, dataset, json.loads(text))
    except SartomoError as error:
        raise SartomoError(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise SartomoError(f"{path} has damaged stack metadata ({error}). {REBUILD}") from None
    return stack


def _parse(path: str, dataset: Any, record: dict[str, Any]) -> Stack:
    if record["version"] > FORMAT_VERSION:
        raise SartomoError(
            f"its format version {record['version']} is newer than this plugin. Update the plugin."
        )
    header, grid = Header.from_json(record), grid_of(dataset)
    bands = len(header.band_names)
    if dataset.RasterCount != bands or not gdal.DataTypeIsComplex(
        dataset.GetRasterBand(1).DataType
    ):
        raise SartomoError(f"it should have {bands} complex bands, but was changed. {REBUILD}")
    if record["fields"] and record["size"] != [grid.rows, grid.cols]:
        raise SartomoError(
            "it was cropped or resampled by another tool, so its geometry no longer fits. "
            "Use the whole stack with an extent, or crop on import."
        )
    fields = {name: _field(path, record["id"], entry) for name, entry in record["fields"].items()}
    return Stack(header, grid, partial(_read, path, bands), fields, path, str(record["id"]))


def _read(path: str, bands: int, window: Window) -> np.ndarray:
    return read_bands(open_raster(path), range(1, bands + 1), window, np.complex64)


def _field(path: str, stack_id: str, entry: dict[str, Any]) -> Field:
    if "bands" in entry:
        bands = tuple(entry["bands"])
        if not bands or not all(isinstance(band, int) and 0 < band < 2**16 for band in bands):
            raise ValueError("a field's bands are not band numbers")
        return partial(_read_geometry, path, stack_id, bands)
    rows, cols, values = (np.array(entry[key], dtype=float) for key in ("rows", "cols", "values"))
    if (
        values.shape[1:] != (len(rows), len(cols))
        or (rows.ndim, cols.ndim) != (1, 1)
        or not values.size
    ):
        raise ValueError("a field's nodes do not match its values")
    return NodeField(rows, cols, values)


def _read_geometry(path: str, stack_id: str, bands: tuple[int, ...], window: Window) -> np.ndarray:
    companion = geometry_path(path)
    if not companion.exists() or open_raster(companion).GetMetadataItem("STACK_ID") != stack_id:
        raise SartomoError(
            f"{companion}, the geometry of {Path(path).name}, is missing or belongs to another "
            "stack. Move and rename the two files together."
        )
    return RasterField(companion, bands)(window)
