"""The record, in a layer's metadata, of what made it (docs/formats.md)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import QgsLayerMetadata, QgsProviderRegistry
from qgis.PyQt.QtXml import QDomDocument

from ...stack.points.record import PREFIX, abstract, history_item, record_in
from ...stack.storage.rasters import gdal_errors


def write_record(layer: Any, record: dict[str, Any]) -> None:
    """Keep `record`, a JSON object with a "kind", as an item of the layer's history."""
    metadata = layer.metadata()
    others = [item for item in metadata.history() if not item.startswith(PREFIX)]
    metadata.setHistory([*others, history_item(record)])
    metadata.setAbstract(abstract(record))
    layer.setMetadata(metadata)


def read_record(layer: Any) -> dict[str, Any] | None:
    return record_in(layer.metadata().history() or _history_beside(layer))


def _history_beside(layer: Any) -> list[str]:
    """QGIS 3.22 writes a .qmd file beside a Shapefile or CSV, but does not read it back."""
    try:
        content = Path(path_of(layer)).with_suffix(".qmd").read_bytes()
    except (OSError, ValueError):
        return []
    document, metadata = QDomDocument(), QgsLayerMetadata()
    document.setContent(content)
    metadata.readMetadataXml(document.documentElement())
    return metadata.history()


def path_of(layer: Any) -> str:
    return source_parts(layer).get("path") or ""


def table_of_layer(layer: Any) -> str:
    """Which table of its file a vector layer shows. Empty if a query chooses, or for a raster."""
    if layer.providerType() != "ogr" or layer.subsetString().lstrip().upper().startswith("SELECT"):
        return ""
    parts = source_parts(layer)
    if parts.get("layerName") or layer.storageType() != "GPKG":
        return parts.get("layerName") or ""
    with gdal_errors(f"Cannot open {parts['path']}", "Check that it is a whole GeoPackage."):
        package = gdal.OpenEx(parts["path"], gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        return package.GetLayer(int(parts.get("layerId") or 0)).GetName()


def source_parts(layer: Any) -> dict[str, Any]:
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
