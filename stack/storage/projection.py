"""Moving many points at once from one CRS to another."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from osgeo import ogr, osr

from .rasters import gdal_errors

DEGREES = "EPSG:4326"
CANNOT_PROJECT = (
    "If it lies outside that CRS, choose another. If PROJ could not download a datum grid, install "
    "the grid, or set the environment variable PROJ_NETWORK=OFF."
)
# A line string's WKB starts with its byte order, type and number of vertices.
WKB_HEADER = struct.Struct("<BII")


def system(crs: str) -> Any:
    """A CRS from WKT or a code, with the east first."""
    with gdal_errors("CRS is unknown", "Give a code such as EPSG:32632."):
        reference = osr.SpatialReference()
        if reference.SetFromUserInput(crs):
            raise RuntimeError(crs)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


class Projection:
    """From `source` to `target`, or by a PROJ `operation` if the user prefers one."""

    def __init__(self, source: str, target: str, operation: str = "") -> None:
        first, second = system(source), system(target)
        self.name = second.GetName()
        self._is_idle = bool(first.IsSame(second))
        with gdal_errors(f"Cannot transform from {first.GetName()} to {self.name}", "Check both."):
            options = osr.CoordinateTransformationOptions()
            if operation:
                options.SetOperation(operation)
                first = second = None
            self._transform = osr.CreateCoordinateTransformation(first, second, options)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """NaN stays NaN."""
        points = np.column_stack([x, y]).astype("<f8")
        known = np.isfinite(points).all(axis=1)
        if known.any() and not self._is_idle:
            # As one line, the points pass through GDAL without becoming Python objects.
            shape = WKB_HEADER.pack(1, ogr.wkbLineString, known.sum()) + points[known].tobytes()
            with gdal_errors(f"Cannot project the scene to {self.name}", CANNOT_PROJECT):
                line = ogr.CreateGeometryFromWkb(shape)
                if line.Transform(self._transform):
                    raise RuntimeError("the transform failed")
            moved = np.frombuffer(line.ExportToWkb(ogr.wkbNDR), "<f8", offset=WKB_HEADER.size)
            points[known] = moved.reshape(-1, 2)
        return points[:, 0], points[:, 1]
