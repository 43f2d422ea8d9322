"""The record of what made a layer: an item of its history in QGIS's metadata (docs/formats.md)."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from .database import Database

RECORD_VERSION = 1
PREFIX = "sartomo:"
# How QGIS knows its own metadata in a GeoPackage.
QGIS_STANDARD = "http://mrcc.com/qgis.dtd"
METADATA_TABLES = {
    "gpkg_metadata": """(id INTEGER CONSTRAINT m_pk PRIMARY KEY ASC NOT NULL,
        md_scope TEXT NOT NULL DEFAULT 'dataset', md_standard_uri TEXT NOT NULL,
        mime_type TEXT NOT NULL DEFAULT 'text/xml', metadata TEXT NOT NULL DEFAULT '')""",
    "gpkg_metadata_reference": """(reference_scope TEXT NOT NULL, table_name TEXT,
        column_name TEXT, row_id_value INTEGER,
        timestamp DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
        md_file_id INTEGER NOT NULL, md_parent_id INTEGER,
        CONSTRAINT crmr_mfi_fk FOREIGN KEY (md_file_id) REFERENCES gpkg_metadata(id),
        CONSTRAINT crmr_mpi_fk FOREIGN KEY (md_parent_id) REFERENCES gpkg_metadata(id))""",
}
METADATA_EXTENSION = "http://www.geopackage.org/spec120/#extension_metadata"


def history_item(record: Mapping[str, Any]) -> str:
    """`record` is a JSON object with a "kind"."""
    return PREFIX + json.dumps({**record, "version": RECORD_VERSION})


def abstract(record: Mapping[str, Any]) -> str:
    return f"{record['kind'].capitalize()} from SAR Tomography. See the history."


def record_in(history: Iterable[str]) -> dict[str, Any] | None:
    for item in history:
        if item.startswith(PREFIX):
            try:
                record = json.loads(item[len(PREFIX) :])
            except ValueError:
                return None
            return record if isinstance(record, dict) else None
    return None


def store_record(database: Database, table: str, record: Mapping[str, Any]) -> None:
    """For a table that has no metadata yet."""
    for name, columns in METADATA_TABLES.items():
        if not database.has(name):
            database.run(f"CREATE TABLE {name} {columns}")
            database.run(
                "INSERT INTO gpkg_extensions VALUES (?, NULL, 'gpkg_metadata', ?, 'read-write')",
                name,
                METADATA_EXTENSION,
            )
    summary, item = (html.escape(text(record), quote=False) for text in (abstract, history_item))
    database.run(
        "INSERT INTO gpkg_metadata (md_standard_uri, metadata) VALUES (?, ?)",
        QGIS_STANDARD,
        f"<!DOCTYPE qgis PUBLIC '{QGIS_STANDARD}' 'SYSTEM'>\n<qgis><type>dataset</type>"
        f"<abstract>{summary}</abstract><history>{item}</history></qgis>",
    )
    database.run(
        "INSERT INTO gpkg_metadata_reference (reference_scope, table_name, md_file_id) "
        "VALUES ('table', ?, last_insert_rowid())",
        table,
    )
    database.run(
        "UPDATE gpkg_contents SET description = ? WHERE table_name = ?", abstract(record), table
    )


def stored_record(database: Database, table: str) -> dict[str, Any] | None:
    if not all(map(database.has, METADATA_TABLES)):
        return None
    documents = database.run(
        "SELECT metadata FROM gpkg_metadata JOIN gpkg_metadata_reference ON id = md_file_id "
        "WHERE md_standard_uri = ? AND table_name = ? COLLATE NOCASE",
        QGIS_STANDARD,
        table,
    )
    items = re.findall("<history>(.*?)</history>", "".join(row[0] for row in documents), re.S)
    return record_in(map(html.unescape, items))
