"""Showing a new file in the layers of the project that had the earlier one open."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import QgsDataProvider, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from .layer_record import path_of, table_of_layer, write_record


def note_replaced(path: str, table: str) -> None:
    """Bring QGIS's note of when a GeoPackage last changed up to date, by opening a table by name.

    With an older note, QGIS uses freed memory when it next opens the file without a table's name
    and looks for its style (in QgsOgrProviderUtils::getLayer), and may crash.
    """
    for spelling in {path, os.path.abspath(path)}:
        options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
        sip.delete(QgsVectorLayer(f"{spelling}|layername={table}", table, "ogr", options))


class _Reloader(QObject):
    """A layer goes on showing the file that it opened, and Processing adds no second one."""

    # The path, the table or "", and the new record or None. Any thread may emit it.
    replaced = pyqtSignal(str, str, object)

    def __init__(self) -> None:
        super().__init__()
        self.replaced.connect(self._reload)

    def _reload(self, path: str, table: str, record: dict[str, Any] | None) -> None:
        layers = [each for each in QgsProject.instance().mapLayers().values() if _shows(each, path)]
        if not layers:
            return
        # On closing, a raster writes its old CRS and band names beside the new file.
        with _unchanged(Path(f"{path}.aux.xml")):
            for layer in layers:
                layer.reload()
        for layer in layers:
            # This takes the new extent and CRS too, but would throw away unsaved edits.
            if not layer.isEditable():
                options = QgsDataProvider.ProviderOptions()
                layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
            if record and (not table or table_of_layer(layer).lower() == table.lower()):
                write_record(layer, record)
            layer.triggerRepaint()


def _shows(layer: Any, path: str) -> bool:
    try:
        is_plain = isinstance(layer, (QgsRasterLayer, QgsVectorLayer))
        return is_plain and os.path.samefile(path_of(layer), path)
    except OSError:
        return False


@contextlib.contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    content = path.read_bytes() if path.is_file() else None
    yield
    if content is None:
        path.unlink(missing_ok=True)
    else:
        path.write_bytes(content)


# Made on import, so that it lives on the main thread, as the project's layers do.
reloader = _Reloader()
