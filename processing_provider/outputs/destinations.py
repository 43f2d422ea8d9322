"""What the value of a vector output asks for: a file, a table in a database, or a scratch layer."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsDataSourceUri, QgsProviderRegistry, QgsVectorFileWriter

from ...solvers.errors import SartomoError

PACKAGE = ".gpkg"
MOST_FIELDS = {".shp": 255, ".dbf": 255, ".tab": 250, ".mif": 250, ".xlsx": 2000}
MOST_FIELDS.update({PACKAGE: 1998, ".sqlite": 1998, "postgres": 1598})


@dataclass(frozen=True)
class Destination:
    # As it was given.
    text: str
    # The file, if there is one, and the table in it or in a database.
    path: str = ""
    table: str = ""
    # The features are to be added to a layer that exists.
    appends: bool = False

    @property
    def is_scratch(self) -> bool:
        return not self.appends and (
            self.text == "TEMPORARY_OUTPUT" or self.text.startswith("memory:")
        )

    @property
    def is_staged(self) -> bool:
        """A whole file or a table in a GeoPackage, which we put in place ourselves."""
        return bool(self.path) and not self.appends and (not self.table or is_package(self.path))

    @property
    def source(self) -> str:
        """What opens a staged destination as a layer."""
        return f"{self.path}|layername={self.table}" if self.table else self.path


def is_package(path: str | Path) -> bool:
    return str(path).lower().endswith(PACKAGE)


def check_field_count(destination: Destination, count: int) -> None:
    kind = Path(destination.path).suffix.lower() or destination.text.partition(":")[0]
    if count > MOST_FIELDS.get(kind, count):
        raise SartomoError(
            f"{destination.path or destination.table} would have {count:,} fields, and its format "
            f"holds {MOST_FIELDS[kind]:,} at most. Choose a GeoPackage, or CSV for more than "
            f"{MOST_FIELDS[PACKAGE]:,}."
        )


def file_path(text: str) -> str:
    """A shell leaves the ~ alone in OUTPUT=~/file, unless it is bash."""
    if "|" in text:
        raise SartomoError(f"QGIS cannot open {text}, because of the '|'. Choose another name.")
    return os.path.expanduser(text)


def destination_of(value: Any, context: Any, default_suffix: str) -> Destination:
    appends = getattr(value, "useRemapping", bool)()
    value = getattr(value, "sink", value)
    if hasattr(value, "valueAsString"):
        value = value.valueAsString(context.expressionContext())[0]
    text = str(value or "")
    provider, colon, uri = text.partition(":")
    if not text or Destination(text).is_scratch:
        return Destination(text)
    if not (colon and len(provider) > 1 and provider.isalnum()):
        provider, uri = "ogr", text
    database = QgsDataSourceUri(uri if provider != "ogr" or uri.startswith("dbname=") else "")
    if provider != "ogr":
        path = database.database() if provider == "spatialite" else ""
        return Destination(text, path, database.table(), appends)
    parts = QgsProviderRegistry.instance().decodeUri("ogr", uri)
    path = file_path(database.database() or (parts["path"] if parts.get("layerName") else uri))
    if not (appends or QgsVectorFileWriter.driverForExtension(Path(path).suffix)):
        path += f".{default_suffix}"
    return Destination(text, path, database.table() or parts.get("layerName") or "", appends)
