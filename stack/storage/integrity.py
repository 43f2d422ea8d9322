"""Finding rasters that GDAL would misread: those that are not whole, or have swapped bytes."""

from __future__ import annotations

import html
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...solvers.errors import SartomoError
from .rasters import open_raster

RAW_DRIVERS = ("ENVI", "ISCE", "ROI_PAC", "EHdr")
MAX_DEPTH = 8


def open_whole(path: str | Path, depth: int = 0) -> Any:
    """Like `open_raster`, but refuses a truncated raw file and a VRT whose sources have moved."""
    dataset = open_raster(path)
    driver = dataset.GetDriver().ShortName
    if not dataset.RasterCount:
        parts = [name for name, _ in dataset.GetSubDatasets()]
        remedy = f"Name a part of it, such as {parts[0]}" if parts else "Check the file"
        raise SartomoError(f"{path} has no bands of its own. {remedy}.")
    if driver == "VRT" and depth < MAX_DEPTH:
        _check_sources(dataset, Path(path), depth)
    elif driver in RAW_DRIVERS and dataset.GetMetadataItem("file_compression", "ENVI") != "1":
        pixels = dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount
        offset = dataset.GetMetadataItem("header_offset", "ENVI") or ""
        start = int(offset) if offset.isdecimal() else 0
        _check_size(path, start + pixels * _sample_bytes(dataset, 1))
    return dataset


def _sample_bytes(dataset: Any, band: int) -> int:
    return gdal.GetDataTypeSize(dataset.GetRasterBand(band).DataType) // 8


def _check_size(path: str | Path, needed: int) -> None:
    if os.path.isfile(path) and (size := os.path.getsize(path)) < needed:
        raise SartomoError(
            f"{path} is truncated: it has {size:,} of {needed:,} bytes. Copy or export it again."
        )


def _check_sources(dataset: Any, path: Path, depth: int) -> None:
    # GDAL's own rendering of the VRT, so its form is fixed.
    text = "".join(dataset.GetMetadata("xml:VRT") or [])
    checked = set()
    # As GDAL does, follow a link to the VRT itself.
    folder = (path.resolve() if path.is_symlink() else path).parent
    for band in re.split("<VRTRasterBand", text)[1:]:
        sources = re.findall(r"<SourceFilename([^>]*)>([^<]*)<", band)
        for attributes, escaped in sources:
            name = html.unescape(escaped)
            if name.startswith("/vsi") or re.match(r"\w{2,}:", name):
                continue
            source = folder / name if 'relativeToVRT="1"' in attributes else Path(name)
            if not os.path.exists(source):
                raise SartomoError(
                    f"{path} refers to {source}, which is not there. Move the VRT and its "
                    "sources together, or make it again."
                )
            layout = dict(re.findall(r"<(Image|Pixel|Line)Offset>(-?\d+)<", band))
            if len(layout) == 3:
                last = int(layout["Image"]) + max(int(layout["Pixel"]), 0) * (
                    dataset.RasterXSize - 1
                )
                last += max(int(layout["Line"]), 0) * (dataset.RasterYSize - 1)
                _check_size(source, last + _sample_bytes(dataset, 1))
            elif source not in checked:
                checked.add(source)
                open_whole(source, depth + 1)


def is_byte_swapped(numbers: np.ndarray) -> bool:
    """Whether these are far wilder than they are in the other byte order."""
    if numbers.dtype.kind == "f":
        return count_wild(numbers) > 4 * count_wild(numbers.byteswap()) + numbers.size / 20
    return bool(np.abs(numbers / 1.0).sum() > 4 * np.abs(numbers.byteswap() / 1.0).sum())


def count_wild(floats: np.ndarray) -> int:
    """How many numbers are too large or too small to be meant."""
    sizes = np.abs(floats[floats != 0])
    return int(np.count_nonzero(~((sizes > 1e-15) & (sizes < 1e15))))
