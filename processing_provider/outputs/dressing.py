"""Giving an output its style and record: stored with it, and when Processing loads it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsProcessingLayerPostProcessorInterface, QgsRasterLayer
from qgis.PyQt import sip

from .layer_record import write_record

# It may add named styles to the layer's style manager. The current one is the default.
Style = Callable[[Any], None]
# The level and id of each layer that a run has loaded so far.
Shown = list[tuple[int, str]]
# From this version, Processing sorts what it loads by `layerSortKey`.
SORTS_LAYERS = 33200


@dataclass
class Dress:
    style: Style | None = None
    record: dict[str, Any] | None = None
    # It is loaded unticked. In radar geometry, it would draw a new map's view far from the rest.
    is_hidden: bool = False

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

    def when_loaded(self, source: str, context: Any, level: int, shown: Shown) -> None:
        """If Processing loads the output, it goes under those of the run with a higher `level`."""
        # Asking for a layer's details would add it to the layers to load.
        if not context.willLoadLayerOnCompletion(source):
            return
        details = context.layerToLoadOnCompletionDetails(source)
        _dressers[:] = [each for each in _dressers if not sip.isdeleted(each)]
        _dressers.append(_Dresser(self, level, shown))
        details.setPostProcessor(_dressers[-1])
        details.layerSortKey = level


def _store_styles(layer: Any) -> bool:
    save = getattr(layer, "saveStyleToDatabaseV2", None) or layer.saveStyleToDatabase
    manager = layer.styleManager()
    names, default = manager.styles(), manager.currentStyle()
    for name in sorted(names, key=lambda name: name == default):
        manager.setCurrentStyle(name)
        save(layer.name() if manager.isDefault(name) else name, "", name == default, "")
    return layer.listStylesInDatabase()[0] >= len(names)


class _Dresser(QgsProcessingLayerPostProcessorInterface):
    """Processing's loader ignores a stored style."""

    def __init__(self, dress: Dress, level: int, shown: Shown) -> None:
        super().__init__()
        self._dress, self._level, self._shown = dress, level, shown

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._dress.put_on(layer)
        layer.triggerRepaint()
        project = context.project()
        node = project.layerTreeRoot().findLayer(layer.id()) if project else None
        if node is None:
            return
        if self._dress.is_hidden:
            node.setItemVisibilityChecked(False)
            node.setExpanded(False)
        if Qgis.QGIS_VERSION_INT < SORTS_LAYERS:
            self._lower(node)

    def _lower(self, node: Any) -> None:
        """Each layer was added on top of the last."""
        higher = {name for level, name in self._shown if level > self._level}
        self._shown.append((self._level, node.layerId()))
        group = node.parent()
        places = [
            n
            for n, each in enumerate(group.children())
            if hasattr(each, "layerId") and each.layerId() in higher
        ]
        if places:
            group.insertChildNode(max(places) + 1, node.clone())
            group.removeChildNode(node)


# QGIS owns post-processors, but they lose their override unless Python holds them too.
_dressers: list[_Dresser] = []
