"""Turning columns of numbers into QGIS features."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import Qgis, QgsFeature, QgsFeatureSink, QgsField, QgsFields, QgsGeometry, QgsPoint
from qgis.PyQt import QtCore, sip

from ...solvers.errors import SartomoError
from ...stack.points.chunks import in_order
from ...stack.storage.rasters import WRITE_REMEDY
from ...stack.tables.formulas import guarded

BATCH = 5000


def is_null(value: Any) -> bool:
    """None under Qt6, a null QVariant under Qt5."""
    return value is None or (hasattr(value, "isNull") and value.isNull())


def _field_types() -> dict[type | str, Any]:
    is_new = Qgis.QGIS_VERSION_INT >= 33800
    kinds = QtCore.QMetaType.Type if is_new else QtCore.QVariant
    text = kinds.QString if is_new else kinds.String
    return {int: kinds.Int, "long": kinds.LongLong, float: kinds.Double, str: text}


def is_plain(fields: Iterable[Any]) -> bool:
    """All hold numbers or texts, which are the same in Python, QGIS and SQLite."""
    return all(field.type() in _field_types().values() for field in fields)


def make_fields(columns: Mapping[str, type]) -> QgsFields:
    """Fields for columns of int, float or str."""
    fields = QgsFields()
    for name, kind in columns.items():
        fields.append(QgsField(name, _field_types()[kind]))
    return fields


class FeatureWriter:
    """Adds features to a sink. Columns map each field's name to its values; NaN becomes null."""

    def __init__(self, sink: Any, fields: QgsFields, label: str, guards_text: bool = False) -> None:
        self.sink = sink
        self._guards_text = guards_text
        self.count = 0
        self._names = fields.names()
        self._label = label

    def add_points(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, columns: Mapping[str, Any]
    ) -> None:
        coordinates = [axis.tolist() for axis in (x, y, z) if axis is not None]
        points, placed = map(QgsPoint, *coordinates), np.isfinite(x + y).tolist()
        self.add(
            columns, (QgsGeometry(p) if has else QgsGeometry() for p, has in zip(points, placed))
        )

    def add(self, columns: Mapping[str, Any], geometries: Iterable[Any] | None = None) -> None:
        ordered = in_order(columns, self._names)
        shapes = None if geometries is None else iter(geometries)
        for start in range(0, len(ordered[0]), BATCH):
            cells = [_plain(column[start : start + BATCH]) for column in ordered]
            if self._guards_text:
                cells = [[guarded(c) if isinstance(c, str) else c for c in each] for each in cells]
            features = []
            for attributes in zip(*cells):
                feature = QgsFeature()
                feature.setAttributes(list(attributes))
                if shapes is not None:
                    feature.setGeometry(next(shapes))
                features.append(feature)
            self.add_features(features)

    def add_features(self, features: Iterable[Any]) -> None:
        remaining = iter(features)
        while batch := list(islice(remaining, BATCH)):
            if not self.sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
                raise SartomoError(
                    f"Cannot write {self._label}: {self.sink.lastError()}. {WRITE_REMEDY}"
                )
            self.count += len(batch)

    def close(self, failed: bool = False) -> None:
        """A file is whole only once its sink is gone. Closing again does nothing."""
        if not sip.isdeleted(self.sink):
            self.sink.flushBuffer()
            sip.delete(self.sink)


def _plain(values: np.ndarray | Sequence[Any]) -> Sequence[Any]:
    """Python values: a sink silently refuses numpy's."""
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.kind == "f" and np.isnan(values).any():
        return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
    return values.tolist()
