"""Giving an output its style and record: stored with it, and when Processing loads it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingLayerPostProcessorInterface, QgsRasterLayer
from qgis.PyQt import sip

from .layer_record import write_record

# It may add named styles to the layer's style manager. The current one is the default.
Style = Callable[[Any], None]


@dataclass
class Dress:
    style: Style | None = None
    record: dict[str, Any] | None = None

    def put_on(self, layer: Any) -> None:
        if self.style:
            self.style(layer)
        if self.record:
            write_record(layer, self.record)

    def store(self, layer: Any) -> bool:
        """Dress a vector layer for good, so that a headless run's output opens styled.

        False if a GeoPackage did not take all of it. Other formats keep what they can.
        """
        self.put_on(layer)
        if layer.providerType() != "ogr":
            return True
        has_record = not self.record or layer.saveDefaultMetadata()[1]
        has_style = self.style and layer.isSpatial()
        if layer.storageType() == "GPKG":
            return has_record and (not has_style or _store_styles(layer))
        if has_style:
            layer.saveNamedStyle(layer.styleURI())
        return True

    def store_beside(self, raster: Path) -> None:
        if self.style:
            layer = QgsRasterLayer(str(raster))
            self.style(layer)
            layer.saveNamedStyle(layer.styleURI())
            sip.delete(layer)

    def when_loaded(self, source: str, context: Any) -> None:
        # Asking for a layer's details would add it to the layers to load.
        if context.willLoadLayerOnCompletion(source):
            _dressers[:] = [
                *(each for each in _dressers if not sip.isdeleted(each)),
                _Dresser(self),
            ]
            context.layerToLoadOnCompletionDetails(source).setPostProcessor(_dressers[-1])


def _store_styles(layer: Any) -> bool:
    save = getattr(layer, "saveStyleToDatabaseV2", None) or layer.saveStyleToDatabase
    manager = layer.styleManager()
    names, default = manager.styles(), manager.currentStyle()
    for name in sorted(names, key=lambda name: name == default):
        manager.setCurrentStyle(name)
        save(name if len(names) > 1 else layer.name(), "", name == default, "")
    return layer.listStylesInDatabase()[0] >= len(names)


class _Dresser(QgsProcessingLayerPostProcessorInterface):
    """Processing's loader ignores a stored style."""

    def __init__(self, dress: Dress) -> None:
        super().__init__()
        self._dress = dress

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._dress.put_on(layer)
        layer.triggerRepaint()


# QGIS owns post-processors, but they lose their override unless Python holds them too.
_dressers: list[_Dresser] = []
