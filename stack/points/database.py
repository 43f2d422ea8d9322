"""A GeoPackage as the SQLite database that it is, with its errors turned into ours."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ...solvers.errors import SartomoError
from ..storage.rasters import WRITE_REMEDY

# The fewest variables that any SQLite allows in a statement.
VARIABLES = 999
# Seconds to wait for a lock that another program holds.
PATIENCE = 30


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Database:
    """Open until `close`, or the end of a `with` block. Messages call it `label`."""

    def __init__(self, path: str | Path, writable: bool = False, label: str = "") -> None:
        self._problem = f"Cannot {'write' if writable else 'read'} {label or path}"
        self._remedy = WRITE_REMEDY if writable else "Check that it is a whole GeoPackage."
        # With an empty authority, a network path is not taken for a host.
        place = quote(os.fsencode(Path(path).absolute().as_posix()))
        uri = f"file://{'' if place.startswith('/') else '/'}{place}"
        with self._errors():
            self._connection = sqlite3.connect(
                f"{uri}?mode=rw", PATIENCE, isolation_level=None, check_same_thread=False, uri=True
            )
        if not writable:
            # Unlike mode=ro, this tidies up the side files of a database in WAL mode.
            self.run("PRAGMA query_only = ON")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise SartomoError(f"{self._problem}: {error}. {self._remedy}") from None

    def run(self, statement: str, *values: Any) -> list[Any]:
        with self._errors():
            return self._connection.execute(statement, values).fetchall()

    def batches(self, statement: str, size: int) -> Iterator[list[Any]]:
        with self._errors():
            cursor = self._connection.execute(statement)
            while rows := cursor.fetchmany(size):
                yield rows

    def has(self, table: str) -> bool:
        return bool(
            self.run("SELECT 1 FROM main.sqlite_master WHERE name = ? COLLATE NOCASE", table)
        )

    def columns(self, table: str) -> tuple[dict[str, str], str]:
        """Each column's declared type, and the primary key's name."""
        rows = self.run(f"PRAGMA table_info({quoted(table)})")
        return {row[1]: row[2].upper() for row in rows}, next((r[1] for r in rows if r[5]), "")

    def insert(self, table: str, names: Sequence[str], columns: Sequence[Any]) -> None:
        """Many rows to a statement. SQLite stores NaN as null."""
        width = len(names)
        values: list[Any] = [None] * (width * len(columns[0]))
        for position, column in enumerate(columns):
            values[position::width] = column.tolist() if isinstance(column, np.ndarray) else column
        into = f"INSERT INTO {quoted(table)} ({', '.join(map(quoted, names))}) VALUES "
        row, rows = f"({','.join('?' * width)})", max(VARIABLES // width, 1)
        step = rows * width
        whole = len(values) // step * step
        with self._errors():
            for statement, start, end, size in (
                (into + ",".join([row] * rows), 0, whole, step),
                (into + row, whole, len(values), width),
            ):
                parts = (values[first : first + size] for first in range(start, end, size))
                self._connection.executemany(statement, parts)

    def close(self) -> None:
        """What was not committed is undone."""
        self._connection.close()

    def __enter__(self) -> Database:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
