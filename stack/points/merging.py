"""Moving finished tables into a GeoPackage that holds others, in one transaction."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...solvers.errors import SartomoError
from .database import Database, quoted

STYLES = "layer_styles"
# Where a GeoPackage lists its tables, by `table_name`.
REGISTERS = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_ogr_contents", "gpkg_extensions")
METADATA = ("gpkg_metadata", "gpkg_metadata_reference")


def check_table(path: Path, table: str) -> None:
    """Refuse, before the work, a file that is no GeoPackage and a name that is no layer's."""
    with Database(path) as package:
        package.run("SELECT 1 FROM gpkg_contents")
        is_layer = package.run(
            "SELECT 1 FROM gpkg_contents JOIN sqlite_master ON name = table_name WHERE name = ? "
            "COLLATE NOCASE AND type = 'table' AND data_type IN ('features', 'attributes')",
            table,
        )
        if package.has(table) and not is_layer:
            raise SartomoError(f"'{table}' in {path} is no vector table. Choose another name.")


def merge_tables(path: Path, files: Mapping[str, Path]) -> None:
    """Each table comes from a GeoPackage of its own, with its index, metadata and styles."""
    with Database(path, writable=True) as package:
        sources = [_Source(package, f"new{n}", file) for n, file in enumerate(files.values())]
        package.run("BEGIN IMMEDIATE")
        for table, source in zip(files, sources):
            source.merge(table)
        package.run("COMMIT")


class _Source:
    """A GeoPackage that is attached to the destination. All names in its SQL are quoted."""

    def __init__(self, package: Database, schema: str, file: Path) -> None:
        self._package, self._run, self._schema = package, package.run, schema
        package.run(f"ATTACH ? AS {schema}", str(file))

    def _select(self, columns: str, table: str, test: str = "1", *values: Any) -> list[Any]:
        source = f"{self._schema}.{quoted(table)}"
        return self._run(f"SELECT {columns} FROM {source} WHERE {test}", *values)  # nosec B608

    def _has(self, table: str) -> bool:
        return bool(self._select("1", "sqlite_master", "name = ?", table))

    def _define(self, kind: str, table: str) -> None:
        for (sql,) in self._select(
            "sql", "sqlite_master", "type = ? AND tbl_name = ?", kind, table
        ):
            self._run(sql)

    def _copy(self, table: str, test: str = "1", *values: Any, **changes: str | None) -> None:
        """Copy rows. `changes` give a column's SQL in its place, or None to leave it out."""
        names = [row[1] for row in self._run(f"PRAGMA {self._schema}.table_info({quoted(table)})")]
        columns = {name: quoted(name) for name in names}
        used = {name: sql for name, sql in {**columns, **changes}.items() if sql is not None}
        self._run(
            f"INSERT INTO main.{quoted(table)} ({', '.join(map(quoted, used))}) "  # nosec B608
            f"SELECT {', '.join(used.values())} FROM {self._schema}.{quoted(table)} WHERE {test}",
            *values,
        )

    def merge(self, table: str) -> None:
        for name in (*REGISTERS, *METADATA, STYLES):
            if self._has(name) and not self._package.has(name):
                self._define("table", name)
                self._register(name)
                self._define("trigger", name)
        places = self._remove(table)
        self._define("table", table)
        geometry = self._select("column_name, srs_id", "gpkg_geometry_columns")
        if geometry:
            column, srs = geometry[0][0], self._srs(geometry[0][1])
            # Each geometry repeats the id of its CRS, in bytes 5 to 8.
            blob, code = quoted(column), struct.pack("<i", srs).hex()
            renumbered = f"CAST(substr({blob}, 1, 4) || x'{code}' || substr({blob}, 9) AS BLOB)"
            self._copy(table, **{column: renumbered})
            self._define("table", f"rtree_{table}_{column}")
            self._copy(f"rtree_{table}_{column}")
        else:
            self._copy(table)
        self._register(table, srs if geometry else 0, places)
        self._define("trigger", table)
        self._describe(table)

    def _remove(self, table: str) -> dict[str, int]:
        """Gives the table's places in the registers: QGIS may know a layer by its position."""
        run, has, places = self._run, self._package.has, {}
        test = "WHERE table_name = ? COLLATE NOCASE"
        for (column,) in run(f"SELECT column_name FROM main.gpkg_geometry_columns {test}", table):  # nosec B608
            run(f"DROP TABLE IF EXISTS main.{quoted(f'rtree_{table}_{column}')}")
        run(f"DROP TABLE IF EXISTS main.{quoted(table)}")
        if all(map(has, METADATA)):
            used = "SELECT md_file_id FROM main.gpkg_metadata_reference"
            run(
                f"DELETE FROM main.gpkg_metadata WHERE id IN ({used} {test}) "  # nosec B608
                f"AND id NOT IN ({used} WHERE table_name IS NOT ?1 COLLATE NOCASE)",
                table,
            )
        for name in filter(has, (*REGISTERS, "gpkg_metadata_reference", "gpkg_data_columns")):
            for (place,) in run(f"SELECT rowid FROM main.{name} {test}", table):  # nosec B608
                places[name] = place
            run(f"DELETE FROM main.{name} {test}", table)  # nosec B608
        return places

    def _register(self, table: str, srs: int = 0, places: Mapping[str, int] | None = None) -> None:
        for name in filter(self._has, filter(self._package.has, REGISTERS)):
            changes: dict[str, str | None] = {}
            if name in REGISTERS[:2]:
                changes.update(srs_id=str(srs), rowid=str((places or {}).get(name, "NULL")))
            self._copy(name, "table_name = ?", table, **changes)

    def _srs(self, own: int) -> int:
        """The id that a CRS has in the destination, where it is added if it is new."""
        table = "gpkg_spatial_ref_sys"
        keys = "upper(organization), organization_coordsys_id, definition"
        authority, code, definition = self._select(keys, table, "srs_id = ?", own)[0]
        known = self._run(f"SELECT srs_id, {keys} FROM main.{table}")  # nosec B608
        for number, *other in known:
            if (
                other[:2] == [authority, code]
                if authority != "NONE" or own <= 0
                else other[2] == definition
            ):
                return number
        taken = {row[0] for row in known}
        number = max(*taken, 99_999) + 1 if own in taken else own
        self._run(
            f"INSERT INTO main.{table} (srs_id, srs_name, organization, "  # nosec B608
            "organization_coordsys_id, definition) VALUES (?, ?, ?, ?, ?)",
            number,
            self._select("srs_name", table, "srs_id = ?", own)[0][0],
            authority,
            number if authority == "NONE" else code,
            definition,
        )
        return number

    def _describe(self, table: str) -> None:
        """Styles that the user saved under other names stay, but not as the default."""
        if self._has(METADATA[1]):
            for (number,) in self._select("md_file_id", METADATA[1], "table_name = ?", table):
                self._copy(METADATA[0], "id = ?", number, id=None)
                added = str(self._run("SELECT last_insert_rowid()")[0][0])
                self._copy(METADATA[1], "md_file_id = ?", number, md_file_id=added)
        if self._has(STYLES):
            test = "WHERE f_table_name = ? COLLATE NOCASE"
            self._run(f"UPDATE main.{STYLES} SET useAsDefault = 0 {test}", table)  # nosec B608
            for (name,) in self._select("styleName", STYLES):
                self._run(f"DELETE FROM main.{STYLES} {test} AND styleName = ?", table, name)  # nosec B608
            self._copy(STYLES, id=None)
