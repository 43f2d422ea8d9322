"""A vector parameter as chunks of columns: straight from a GeoPackage, or else from features."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsFields, QgsWkbTypes
from qgis.PyQt.QtCore import QDate, QDateTime, Qt

from ...solvers.errors import SartomoError
from ...stack.monitor import Monitor
from ...stack.points.chunks import OWN, X, Y, Z, chunk_size
from ...stack.points.reader import PointFile
from ...stack.tables.table import Table
from ..outputs.features import is_null, is_plain, make_fields

Chunk = dict[str, np.ndarray]
Cells = Iterator[tuple[np.ndarray, Chunk]]


class Columns:
    """Reads a feature source. `file` is the same rows, if they are a whole GeoPackage table."""

    def __init__(
        self, source: Any, file: PointFile | None, name: str, label: str, monitor: Monitor
    ) -> None:
        self._source, self._file, self._monitor = source, file, monitor
        self._name, self._label = name, label
        self._fields = source.fields()

    def _positions(self, columns: Sequence[str]) -> list[int]:
        """Where fields that the layer must have stand among its attributes."""
        positions = [self._fields.lookupField(column) for column in columns]
        if -1 in positions:
            raise SartomoError(
                f"{self._label} has no field '{columns[positions.index(-1)]}'. "
                f"Choose another layer for {self._name}."
            )
        return positions

    def fields_with(self, added: Mapping[str, type]) -> QgsFields:
        """The fields of a copy: the layer's own, but for those that `added` replaces, and those."""
        fields = QgsFields()
        for field in (*map(self._fields.at, self._kept(added)), *make_fields(added)):
            fields.append(field)
        return fields

    def _kept(self, added: Mapping[str, type]) -> list[int]:
        replaced = {name.lower() for name in added}
        return [n for n, name in enumerate(self._fields.names()) if name.lower() not in replaced]

    def chunks(
        self,
        columns: Sequence[str],
        coordinates: bool = False,
        copy_with: Mapping[str, type] | None = None,
        every: int = 1,
    ) -> Iterator[Chunk]:
        """These fields as float64, where null is NaN, and X, Y and Z if asked.

        With `copy_with`, OWN holds the values that a writer of `fields_with(copy_with)` needs.
        All but one row in `every` may be skipped, where that saves time.
        """
        needed, kept = self._positions(columns), [] if copy_with is None else self._kept(copy_with)
        positions = list(dict.fromkeys([*kept, *needed]))
        file, fields = self._file, [self._fields.at(position) for position in positions]
        if file is not None and is_plain(fields) and (file.has_points or not coordinates):
            parts = file.cells([field.name() for field in fields], coordinates, every)
        else:
            parts = self._features(positions, coordinates)
        for cells, chunk in parts:
            self._monitor.check()
            for column, position in zip(columns, needed):
                chunk[column] = _floats(self._label, column, cells[:, positions.index(position)])
            if copy_with is not None:
                chunk[OWN] = cells[:, : len(kept)]
            yield chunk

    def _features(self, positions: list[int], coordinates: bool) -> Cells:
        request = QgsFeatureRequest()
        if not coordinates:
            request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
        features = self._source.getFeatures(request.setSubsetOfAttributes(positions))
        while part := list(islice(features, chunk_size(len(self._fields)))):
            rows = [feature.attributes() for feature in part]
            cells = np.empty((len(rows), len(positions)), dtype=object)
            for column, position in zip(cells.T, positions):
                # One by one, since numpy would unpack a value that is a list.
                for number, row in enumerate(rows):
                    column[number] = None if is_null(row[position]) else row[position]
            yield cells, self._coordinates([f.geometry() for f in part]) if coordinates else {}

    def _coordinates(self, geometries: list[Any]) -> Chunk:
        kind = self._source.wkbType()
        if QgsWkbTypes.geometryType(kind) != QgsWkbTypes.GeometryType.PointGeometry:
            raise SartomoError(f"{self._label} has no points. Choose points for {self._name}.")
        shapes = (geometry.constGet() for geometry in geometries)
        if QgsWkbTypes.isMultiType(kind) and any(s and s.nCoordinates() > 1 for s in shapes):
            raise SartomoError(
                f"{self._label} has features with several points. "
                "Run 'Multipart to singleparts' on it first."
            )
        points = (geometry.vertexAt(0) for geometry in geometries)
        return dict(zip((X, Y, Z), np.array([(p.x(), p.y(), p.z()) for p in points]).T.copy()))


def _floats(label: str, column: str, cells: Sequence[Any] | np.ndarray) -> np.ndarray:
    """A layer's attribute values as numbers, even where its field is text. Null is NaN."""
    try:
        return np.array(cells, dtype=float)
    except (TypeError, ValueError):
        return Table(label, [column], [[cell_text(cell)] for cell in cells]).numbers(column)


def cell_text(value: Any) -> str:
    if isinstance(value, (QDate, QDateTime)):
        return value.toString(Qt.DateFormat.ISODate)
    return "" if is_null(value) else str(value)
