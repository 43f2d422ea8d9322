"""Filling a new GeoPackage with points, a whole column at a time.

A sink takes a Python object for each feature, which keeps the interpreter from the solver's
threads, and it builds the spatial index only at the end, when those have nothing left to do.
"""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from .features import BATCH

# The fewest variables that any SQLite allows in a statement.
VARIABLES = 999


def can_fill() -> bool:
    """Python's SQLite may lack the R-tree that the spatial index needs."""
    with closing(sqlite3.connect(":memory:")) as database:
        return ("ENABLE_RTREE",) in database.execute("PRAGMA compile_options")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class PackageWriter:
    """Takes over from a `FeatureWriter`, in the empty file that QGIS made and closed."""

    def __init__(self, path: Path, names: Sequence[str], label: str) -> None:
        self.count, self._names, self._label = 0, names, label
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)
        self._database = sqlite3.connect(str(path), isolation_level=None)
        # A file that fails is thrown away, so it needs no journal.
        self._run("PRAGMA journal_mode = OFF")
        self._run("BEGIN")
        layers = self._run("SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns")
        self._table, self._geometry, self._srs = layers[0]
        index = f"rtree_{self._table}_{self._geometry}"
        self._index = (
            index if self._run("SELECT 1 FROM sqlite_master WHERE name = ?", index) else ""
        )
        # The triggers call functions that only GDAL has.
        self._triggers = self._run(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?",
            self._table,
        )
        for name, _ in self._triggers:
            self._run(f"DROP TRIGGER {_quoted(name)}")

    def _run(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            self._database.close()
            raise SartomoError(
                f"Cannot write {self._label}: {error}. Check that the disk is not full."
            ) from None

    def add_points(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, columns: Mapping[str, Any]
    ) -> None:
        points = np.column_stack([axis for axis in (x, y, z) if axis is not None])
        for start in range(0, len(points), BATCH):
            part = points[start : start + BATCH]
            ids = self.count + 1 + np.arange(len(part))
            cells = [columns[name][start : start + BATCH] for name in self._names]
            names = ["rowid", self._geometry, *self._names]
            self._insert(self._table, names, [ids, self._blobs(part), *cells])
            if self._index:
                sides = ["id", "minx", "maxx", "miny", "maxy"]
                self._insert(self._index, sides, [ids, *part.T[[0, 0, 1, 1]]])
            self._low = np.minimum(self._low, part[:, :2].min(axis=0))
            self._high = np.maximum(self._high, part[:, :2].max(axis=0))
            self.count += len(part)

    def _blobs(self, points: np.ndarray) -> np.ndarray:
        """GeoPackage's header without an envelope, and then a little-endian ISO WKB point."""
        size = points.shape[1]
        head = b"GP\x00\x01" + struct.pack("<iBI", self._srs, 1, 1001 if size == 3 else 1)
        blobs = np.empty(len(points), [("head", f"V{len(head)}"), ("point", "<f8", size)])
        blobs["head"], blobs["point"] = np.void(head), points
        return blobs.view(f"V{blobs.itemsize}")

    def _insert(self, table: str, names: Sequence[str], columns: Sequence[Any]) -> None:
        """Many rows to a statement. SQLite stores NaN as null."""
        width = len(names)
        values: list[Any] = [None] * (width * len(columns[0]))
        for position, column in enumerate(columns):
            values[position::width] = np.asarray(column).tolist()
        into = f"{_quoted(table)} ({', '.join(map(_quoted, names))})"
        row, step = f"({', '.join('?' * width)})", VARIABLES // width * width
        for start in range(0, len(values), step):
            part = values[start : start + step]
            rows = ", ".join([row] * (len(part) // width))
            self._run(f"INSERT INTO {into} VALUES {rows}", *part)  # nosec B608: names are quoted

    def close(self, failed: bool) -> None:
        if not failed:
            for _, statement in self._triggers:
                self._run(statement)
            self._run("UPDATE gpkg_ogr_contents SET feature_count = ?", self.count)
            if self.count:
                self._run(
                    "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ?",
                    *self._low.tolist(),
                    *self._high.tolist(),
                )
            self._run("COMMIT")
        self._database.close()
