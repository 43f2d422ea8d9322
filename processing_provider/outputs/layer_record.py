"""The record, in a layer's metadata, of what made it (docs/formats.md)."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis.core import QgsLayerMetadata, QgsProviderRegistry
from qgis.PyQt.QtXml import QDomDocument

RECORD_VERSION = 1
PREFIX = "sartomo:"


def write_record(layer: Any, record: dict[str, Any]) -> None:
    """Keep `record`, a JSON object with a "kind", as an item of the layer's history."""
    metadata = layer.metadata()
    others = [item for item in metadata.history() if not item.startswith(PREFIX)]
    text = json.dumps({**record, "version": RECORD_VERSION})
    metadata.setHistory([*others, PREFIX + text])
    metadata.setAbstract(f"{record['kind'].capitalize()} from SAR Tomography. See the history.")
    layer.setMetadata(metadata)


def read_record(layer: Any) -> dict[str, Any] | None:
    for item in layer.metadata().history() or _history_beside(layer):
        if item.startswith(PREFIX):
            try:
                record = json.loads(item[len(PREFIX) :])
            except ValueError:
                return None
            return record if isinstance(record, dict) else None
    return None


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


def source_parts(layer: Any) -> dict[str, Any]:
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
