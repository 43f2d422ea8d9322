"""Filling a new GeoPackage with points, a whole column at a time.

GDAL and QGIS take a Python object for each feature, which keeps the interpreter from the
solver's threads.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr, osr

from ...solvers.errors import SartomoError
from ..storage.rasters import WRITE_REMEDY, gdal_errors
from .chunks import chunk_size, in_order
from .database import Database, quoted
from .record import store_record
from .spatial_index import SpatialIndex

FIELD_TYPES = {int: ogr.OFTInteger, float: ogr.OFTReal, str: ogr.OFTString}
REFUSED_NAME = re.compile(r"\W|gpkg|sqlite_|rtree_|layer_styles$", re.I)
# Of the GeoPackage header's flags.
LITTLE_ENDIAN = 1


def create_points(
    path: str | Path,
    columns: Mapping[str, type],
    crs: str,
    record: Mapping[str, Any] | None = None,
    has_z: bool = True,
    label: str = "",
) -> PointWriter:
    """A new GeoPackage with one layer, named like the file. `columns` are int, float or str.

    `crs` is WKT or a code such as "EPSG:32635". `record` may be filled in until the writer closes.
    """
    with gdal_errors(f"Cannot write {label or path}", WRITE_REMEDY):
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        package = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
        kind = ogr.wkbPoint25D if has_z else ogr.wkbPoint
        layer = package.CreateLayer(table_name(path), reference, kind)
        for name, column in columns.items():
            layer.CreateField(ogr.FieldDefn(name, FIELD_TYPES[column]))
        del layer, package
    return PointWriter(path, list(columns), record, label)


def table_name(path: str | Path) -> str:
    """The file's own name, unless GDAL or SQLite would refuse that for a table."""
    name = Path(path).stem
    return f"_{name}" if REFUSED_NAME.match(name) else name


def check_table_name(name: str) -> None:
    if REFUSED_NAME.match(name):
        raise SartomoError(f"A GeoPackage cannot have a table '{name}'. Choose another name.")


class PointWriter:
    """Fills the empty point layer of a new GeoPackage. Close it, or use a `with` block."""

    def __init__(
        self,
        path: str | Path,
        names: Sequence[str],
        record: Mapping[str, Any] | None = None,
        label: str = "",
    ) -> None:
        self.count, self._names, self._record = 0, list(names), record
        self._low, self._high, self._last_id = np.full(2, np.inf), np.full(2, -np.inf), 0
        self._label = label or path
        self._database = Database(path, writable=True, label=label)
        try:
            self._begin()
        except BaseException:
            self._database.close()
            raise

    def _begin(self) -> None:
        run = self._database.run
        # A file that fails is thrown away, so it needs no journal.
        run("PRAGMA journal_mode = OFF")
        run("BEGIN")
        layers = run("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns")
        if not layers:
            raise SartomoError(f"Cannot write {self._label}. {WRITE_REMEDY}")
        self._table, self._geometry, self._srs = layers[0]
        self._key = self._database.columns(self._table)[1]
        self._index = SpatialIndex(self._database, f"rtree_{self._table}_{self._geometry}")
        # The triggers call functions that only GDAL has.
        self._triggers = run(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?",
            self._table,
        )
        for name, _ in self._triggers:
            run(f"DROP TRIGGER {quoted(name)}")

    def add_points(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, columns: Mapping[str, Any]
    ) -> None:
        """NaN becomes null, and a point without x or y gets no geometry."""
        points = np.column_stack([axis for axis in (x, y, z) if axis is not None]).astype(float)
        fields = dict(zip(self._names, in_order(columns, self._names)))
        key = next((name for name in fields if name.lower() == self._key.lower()), "")
        ids, size = self._ids(fields.pop(key, None), len(points)), chunk_size(len(fields))
        placed = np.isfinite(points[:, :2]).all(axis=1)
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            blobs = self._blobs(points[part])
            if not placed[part].all():
                blobs = [blob if has else None for blob, has in zip(blobs, placed[part])]
            cells = [ids[part], blobs, *(column[part] for column in fields.values())]
            self._database.insert(self._table, [self._key, self._geometry, *fields], cells)
        self.count += len(points)
        if placed.any():
            flat = points[placed, :2]
            self._index.add(ids[placed], *flat.T)
            self._low = np.minimum(self._low, flat.min(axis=0))
            self._high = np.maximum(self._high, flat.max(axis=0))

    def _ids(self, given: Any, count: int) -> np.ndarray:
        """A copy keeps the ids of its source, as long as they rise; merged layers repeat them."""
        ids = self._last_id + 1 + np.arange(count)
        if given is not None:
            own = np.array(given, dtype=float)
            if (np.diff(own, prepend=self._last_id) >= 1).all():
                ids = own.astype(np.int64)
        self._last_id = ids.max(initial=self._last_id)
        return ids

    def _blobs(self, points: np.ndarray) -> list[Any]:
        """GeoPackage's header without an envelope, and then a little-endian ISO WKB point."""
        size = points.shape[1]
        head = b"GP\0" + struct.pack("<BiBI", LITTLE_ENDIAN, self._srs, 1, 1001 if size == 3 else 1)
        blobs = np.empty(len(points), [("head", f"V{len(head)}"), ("point", "<f8", size)])
        blobs["head"], blobs["point"] = np.void(head), points
        # Python's sqlite3 binds a bytearray at once, but looks for an adapter for bytes.
        return list(map(bytearray, blobs.view(f"V{blobs.itemsize}").tolist()))

    def close(self, failed: bool = False) -> None:
        with self._database as database:
            if failed:
                return
            self._index.finish()
            for _, statement in self._triggers:
                database.run(statement)
            database.run("UPDATE gpkg_ogr_contents SET feature_count = ?", self.count)
            if np.isfinite(self._low).all():
                database.run(
                    "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ?",
                    *self._low.tolist(),
                    *self._high.tolist(),
                )
            if self._record:
                store_record(database, self._table, self._record)
            database.run("COMMIT")

    def __enter__(self) -> PointWriter:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.close(failed=failure is not None)
