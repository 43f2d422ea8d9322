"""Reading a table of a GeoPackage as chunks of columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from .chunks import X, Y, Z, chunk_size
from .database import Database, quoted
from .record import stored_record

# By the header's flags: none, x and y, with z, with m, and with both.
ENVELOPE_BYTES = np.array([0, 32, 48, 48, 64, 0, 0, 0])
HEADER_BYTES, WKB_BYTES = 8, 5


class PointFile:
    """A table of a GeoPackage: the first layer of points, unless it is named. Holds no handle."""

    def __init__(self, path: str | Path, table: str = "") -> None:
        self.path = str(path)
        with Database(path) as database:
            layers = database.run(
                "SELECT table_name, column_name FROM gpkg_geometry_columns "
                "WHERE geometry_type_name = 'POINT' AND (?1 = '' OR table_name = ?1)",
                table,
            )
            if not layers and not table:
                raise SartomoError(f"{path} has no layer of points. Choose another file.")
            self.table: str = layers[0][0] if layers else table
            self._geometry: str = layers[0][1] if layers else ""
            # The declared SQL type of each field.
            self.fields = database.columns(self.table)[0]
            self.fields.pop(self._geometry, None)
            self.record = stored_record(database, self.table)

    @property
    def has_points(self) -> bool:
        return bool(self._geometry)

    def __len__(self) -> int:
        with Database(self.path) as database:
            return database.run(f"SELECT count(*) FROM {quoted(self.table)}")[0][0]  # nosec B608

    def cells(
        self, names: Sequence[str], coordinates: bool = False, every: int = 1
    ) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """Each chunk's (points, fields) of Python values, and X, Y and Z if asked.

        Only about one row in `every` is read, in no regular pattern.
        """
        # SQLite would read an unknown name in quotes as a text.
        for name in sorted({n.lower() for n in names} - {n.lower() for n in self.fields})[:1]:
            raise SartomoError(f"{self.path} has no field '{name}'. Choose another layer.")
        selected = [*map(quoted, names), quoted(self._geometry) if coordinates else "NULL"]
        statement = f"SELECT {', '.join(selected)} FROM {quoted(self.table)}"  # nosec B608
        if every > 1:
            statement += f" WHERE rowid * 648055 % 1048573 * {every:d} < 1048573"
        with Database(self.path) as database:
            for rows in database.batches(statement, chunk_size(len(selected))):
                cells = np.empty((len(rows), len(selected)), dtype=object)
                cells[:] = rows
                yield cells[:, :-1], _coordinates(cells[:, -1].tolist()) if coordinates else {}

    def chunks(
        self, names: Sequence[str], coordinates: bool = False
    ) -> Iterator[dict[str, np.ndarray]]:
        """Numeric fields as float64, where null is NaN, and X, Y and Z if asked."""
        for cells, place in self.cells(names, coordinates):
            try:
                yield {**dict(zip(names, cells.T.astype(float, order="C"))), **place}
            except ValueError as error:
                raise SartomoError(f"{self.path} has text for a number ({error}).") from None


def _coordinates(blobs: list[Any]) -> dict[str, np.ndarray]:
    """Of GeoPackage points in either byte order, with any envelope, and with or without Z and M."""
    if None in blobs:
        blobs = [blob or b"" for blob in blobs]
    sizes = np.fromiter(map(len, blobs), np.int64, len(blobs))
    # The padding lets every point be read as if it had an envelope and a Z.
    data = np.frombuffer(b"".join([*blobs, bytes(128)]), np.uint8)
    first = np.cumsum(sizes) - sizes
    wkb = first + HEADER_BYTES + ENVELOPE_BYTES[data[first + 3] >> 1 & 7]
    is_little = data[wkb] == 1

    def numbers(start: np.ndarray, kind: str, count: int) -> np.ndarray:
        size = np.dtype(kind).itemsize * count
        raw = np.lib.stride_tricks.sliding_window_view(data, size)[start]
        return np.where(is_little[:, None], raw.view(f"<{kind}"), raw.view(f">{kind}"))

    kinds, points = numbers(wkb + 1, "u4", 1)[:, 0], numbers(wkb + WKB_BYTES, "f8", 3)
    points[~np.isin(kinds, (1001, 3001, 0x80000001)), 2] = np.nan
    points[(wkb + WKB_BYTES + 16 > first + sizes) | ((kinds & 0xFFFF) % 1000 != 1)] = np.nan
    return dict(zip((X, Y, Z), points.T.copy()))
