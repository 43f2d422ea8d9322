"""Making a vector file, and looking at what reached the disk."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.core import QgsField, QgsFields, QgsVectorFileWriter, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt import sip

from ...solvers.errors import SartomoError
from ...stack.points.writer import PointWriter
from ...stack.storage.rasters import WRITE_REMEDY
from ...stack.tables.formulas import guarded
from .destinations import is_package
from .features import FeatureWriter, is_plain

POINTS = (QgsWkbTypes.Type.Point, QgsWkbTypes.Type.PointZ)


def create_file(
    path: Path, table: str, fields: QgsFields, geometry: Any, crs: Any, context: Any, label: str
) -> FeatureWriter | PointWriter:
    """A file in the format that its name asks for. `table` names the layer of a GeoPackage."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = driver = QgsVectorFileWriter.driverForExtension(path.suffix)
    options.fileEncoding = "UTF-8"
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(driver)
    if is_package(path):
        options.layerName = table
    is_text = driver == "CSV"
    stored = _guarded_names(fields) if is_text else fields
    sink = QgsVectorFileWriter.create(
        str(path), stored, geometry, crs, context.transformContext(), options
    )
    if sink.hasError():
        cause = sink.errorMessage().strip(". \n")
        sip.delete(sink)
        raise SartomoError(f"Cannot write {label}: {cause}. {WRITE_REMEDY}")
    writer = FeatureWriter(sink, fields, label, guards_text=is_text)
    if is_package(path) and geometry in POINTS and is_plain(fields):
        writer.close()
        return PointWriter(path, fields.names(), label=label)
    return writer


def _guarded_names(fields: QgsFields) -> QgsFields:
    renamed = QgsFields()
    for field in map(QgsField, fields):
        field.setName(guarded(field.name()))
        renamed.append(field)
    return renamed


@contextmanager
def written_layer(path: Path, table: str, count: int, label: str) -> Iterator[Any]:
    """A finished file as a layer, which is invalid if QGIS cannot read its format back."""
    # QGIS 3.22 stores a GeoPackage's metadata only if the layer is named.
    layer = QgsVectorLayer(
        f"{path}|layername={table}" if is_package(path) else str(path), table, "ogr"
    )
    try:
        # Closing a sink reports no errors.
        found = layer.featureCount() if layer.isValid() else 0
        if 0 <= found < count or _is_cut_short(path):
            raise SartomoError(f"Cannot write {label}. {WRITE_REMEDY}")
        yield layer
    finally:
        # Newer QGIS closes pooled connections only later, and Windows cannot move an open file.
        layer.reload()
        sip.delete(layer)


def _is_cut_short(path: Path) -> bool:
    """A Shapefile counts its features in its index, even if their attributes were not written."""
    table = path.with_suffix(".dbf")
    if not table.exists():
        return False
    with table.open("rb") as file:
        records, header_size, record_size = struct.unpack("<4xIHH", file.read(12).ljust(12))
    return table.stat().st_size < header_size + records * record_size
