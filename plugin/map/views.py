"""Going between the map and radar geometry, which QGIS cannot show together."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import Qgis, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtWidgets import QPushButton

from ..analysis.project_layers import is_stack_layer
from .picking import is_result

# The name in `RADAR_CRS`. It is the same in every language of QGIS.
RADAR = "Radar geometry"
# Marks the layers that we unticked, to tick them again on the way back.
PUT_AWAY = "sartomo/put_away"


def _is_radar(crs: Any) -> bool:
    return crs.description() == RADAR


class ViewSwitch(QObject):
    """Offers to show a new or chosen layer that lies in the other view.

    That takes the place of QGIS's red "No transform available", which has no remedy.
    """

    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self._canvas, self._bar = iface.mapCanvas(), iface.messageBar()
        self._offer: Any = None
        self._offered_id = ""
        self._noted_ids: list[str] = []
        self._added_ids: list[str] = []
        # QGIS may set the project's CRS after it has added a layer, so wait for that.
        self._soon = QTimer(self, singleShot=True, interval=100)
        self._soon.timeout.connect(self._review)
        self._tidy = QTimer(self, singleShot=True, interval=0)
        self._tidy.timeout.connect(self._dismiss_warnings)
        project = QgsProject.instance()
        self._links = (
            (project.layersAdded, self._note_added),
            (project.layersRemoved, self._keep_offer),
            (project.readProject, self._forget),
            (self._canvas.currentLayerChanged, self._note_current),
            (self._canvas.destinationCrsChanged, self._keep_offer),
            (self._bar.widgetAdded, self._note_message),
        )
        for signal, slot in self._links:
            signal.connect(slot)

    def remove(self) -> None:
        for signal, slot in self._links:
            signal.disconnect(slot)
        self._withdraw()
        sip.delete(self)

    def _note(self, layers: list[Any]) -> None:
        self._noted_ids += [layer.id() for layer in layers if layer is not None]
        self._soon.start()

    def _note_added(self, layers: list[Any]) -> None:
        self._added_ids += [layer.id() for layer in layers]
        self._soon.start()

    def _note_current(self, layer: Any) -> None:
        self._note([layer])

    def _note_message(self) -> None:
        self._tidy.start()

    def _forget(self) -> None:
        """Of a project that was opened, only the current layer counts."""
        self._added_ids = []

    def _keep_offer(self) -> None:
        if self._is_offering():
            self._note([QgsProject.instance().mapLayer(self._offered_id)])

    def _is_offering(self) -> bool:
        """The user may have closed the message."""
        return self._offer is not None and self._offer in self._bar.items()

    def _dismiss_warnings(self) -> None:
        for item in self._bar.items():
            if item.level() == Qgis.MessageLevel.Critical and RADAR in item.text():
                self._bar.popWidget(item)

    def _is_elsewhere(self, layer: Any) -> bool:
        """Stacks draw blank in either view."""
        if layer is None or not layer.isSpatial() or is_stack_layer(layer):
            return False
        own, shown = layer.crs(), self._canvas.mapSettings().destinationCrs()
        return own.isValid() and shown.isValid() and _is_radar(own) != _is_radar(shown)

    def _review(self) -> None:
        """A layer that was added unticked is not meant to be seen."""
        project = QgsProject.instance()
        ticked = {n.layerId() for n in project.layerTreeRoot().findLayers() if n.isVisible()}
        added = [project.mapLayer(each) for each in self._added_ids if each in ticked]
        layers = reversed([*added, *map(project.mapLayer, self._noted_ids)])
        points = next((n for n in added if is_result(n) and not _is_radar(n.crs())), None)
        self._noted_ids, self._added_ids = [], []
        self._withdraw()
        if points is not None and self._spans_both():
            (self._show if self._is_elsewhere(points) else self._zoom_to)(points)
        elif (layer := next(filter(self._is_elsewhere, layers), None)) is not None:
            self._offer_to_show(layer)

    def _spans_both(self) -> bool:
        """QGIS zooms to all of a project's first layers, and each is then a dot."""
        view, layers = self._canvas.extent(), QgsProject.instance().mapLayers().values()
        seen = [each for each in layers if each.isSpatial() and view.intersects(each.extent())]
        return len({_is_radar(each.crs()) for each in seen}) > 1

    def _offer_to_show(self, layer: Any) -> None:
        place = "in radar geometry" if _is_radar(layer.crs()) else "on the map"
        text = escape(f"'{layer.name()}' lies {place}.", quote=False)
        self._offer, self._offered_id = self._bar.createMessage("SAR Tomography", text), layer.id()
        button = QPushButton("Go there")
        button.setToolTip("Take this layer's CRS, zoom to it, and untick the other view's layers.")
        button.clicked.connect(self._go)
        self._offer.layout().addWidget(button)
        self._bar.pushWidget(self._offer, Qgis.MessageLevel.Info, 0)

    def _withdraw(self) -> None:
        if self._is_offering():
            self._bar.popWidget(self._offer)
        self._offer, self._offered_id = None, ""

    def _go(self) -> None:
        if (layer := QgsProject.instance().mapLayer(self._offered_id)) is not None:
            self._show(layer)

    def _show(self, layer: Any) -> None:
        project = QgsProject.instance()
        project.setCrs(layer.crs())
        self._swap_layers(_is_radar(layer.crs()))
        if (node := project.layerTreeRoot().findLayer(layer.id())) is not None:
            node.setItemVisibilityCheckedParentRecursive(True)
        self._zoom_to(layer)

    def _zoom_to(self, layer: Any) -> None:
        extent = self._canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
        self._canvas.setExtent(extent.scaled(1.05))
        self._canvas.refresh()

    def _swap_layers(self, to_radar: bool) -> None:
        """Left ticked, the other view's layers would stretch Zoom Full and the 3-D view."""
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            layer = node.layer()
            if layer is None or not layer.crs().isValid():
                continue
            if _is_radar(layer.crs()) != to_radar and node.itemVisibilityChecked():
                node.setItemVisibilityChecked(False)
                node.setCustomProperty(PUT_AWAY, "yes")
            elif _is_radar(layer.crs()) == to_radar and node.customProperty(PUT_AWAY):
                node.setItemVisibilityChecked(True)
                node.removeCustomProperty(PUT_AWAY)
