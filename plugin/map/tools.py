"""The dock's map tools, and what it draws on the map."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes
from qgis.gui import QgsMapTool, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QObject, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QApplication

from ..widgets.theme import MAP_COLOUR

RING_SIZE = 31  # screen pixels
# Steps to the right and down on the screen.
ARROWS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}


class Mark:
    """Lines, and rings round points, with a dark edge so that they show on any background."""

    def __init__(self, canvas: Any, colour: str = MAP_COLOUR) -> None:
        self._canvas = canvas
        self.shown: tuple[list[QgsGeometry], Any] = ([], None)
        kinds = QgsWkbTypes.GeometryType
        self._bands = [
            (kind, _band(canvas, stroke, width))
            for stroke, width in (("#000000", 4), (colour, 2))
            for kind in (kinds.LineGeometry, kinds.PointGeometry)
        ]

    def show(self, shapes: list[QgsGeometry], crs: Any) -> None:
        self.shown = shapes, crs
        for kind, band in self._bands:
            band.reset(kind)
            for shape in shapes:
                if shape.type() == kind:
                    band.addGeometry(shape, crs)

    def clear(self) -> None:
        self.show([], None)

    def reproject(self) -> None:
        self.show(*self.shown)

    def remove(self) -> None:
        for _, band in self._bands:
            self._canvas.scene().removeItem(band)
            sip.delete(band)


def _band(canvas: Any, colour: str, width: int) -> QgsRubberBand:
    band = QgsRubberBand(canvas)
    band.setStrokeColor(QColor(colour))
    band.setFillColor(QColor(0, 0, 0, 0))
    band.setWidth(width)
    band.setIcon(QgsRubberBand.IconType.ICON_CIRCLE)
    band.setIconSize(RING_SIZE)
    return band


class ArrowKeys(QObject):
    """Takes the arrow keys from the widgets that it filters. A canvas would pan with them."""

    pressed = pyqtSignal(int, int)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.is_enabled = False

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        if self.is_enabled and event.type() == QEvent.Type.KeyPress and event.key() in ARROWS:
            self.pressed.emit(*ARROWS[event.key()])
            return True
        return False


class LookTool(QgsMapTool):
    clicked = pyqtSignal(QgsPointXY)

    def __init__(self, canvas: Any, arrows: ArrowKeys) -> None:
        super().__init__(canvas)
        self._arrows = arrows
        self._is_pressed = False
        self.setCursor(Qt.CursorShape.CrossCursor)

    def activate(self) -> None:
        self.canvas().installEventFilter(self._arrows)
        super().activate()

    def deactivate(self) -> None:
        self.canvas().removeEventFilter(self._arrows)
        super().deactivate()

    def canvasPressEvent(self, event: Any) -> None:
        self._is_pressed = True

    def canvasReleaseEvent(self, event: Any) -> None:
        # Processing's point picker hands the map back to us in the middle of its click.
        was_pressed, self._is_pressed = self._is_pressed, False
        if was_pressed and event.button() == Qt.MouseButton.LeftButton:
            self.clicked.emit(event.mapPoint())


class LineTool(QgsMapTool):
    """Drag a line, or click its two ends. A right click or Escape gives up."""

    drawn = pyqtSignal(QgsPointXY, QgsPointXY)

    def __init__(self, canvas: Any, sketch: Mark) -> None:
        super().__init__(canvas)
        self._sketch = sketch
        self._start: QgsPointXY | None = None
        self.setCursor(Qt.CursorShape.CrossCursor)

    def deactivate(self) -> None:
        self._give_up()
        super().deactivate()

    def canvasPressEvent(self, event: Any) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            self._give_up()
        elif self._start is None:
            self._start = event.mapPoint()

    def canvasMoveEvent(self, event: Any) -> None:
        if self._start is not None:
            line = QgsGeometry.fromPolylineXY([self._start, event.mapPoint()])
            self._sketch.show([line], self.canvas().mapSettings().destinationCrs())

    def canvasReleaseEvent(self, event: Any) -> None:
        start = self._start
        if start is not None:
            moved = event.pixelPoint() - self.toCanvasCoordinates(start)
            if moved.manhattanLength() >= QApplication.startDragDistance():
                self._give_up()
                self.drawn.emit(start, event.mapPoint())

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._give_up()

    def _give_up(self) -> None:
        self._start = None
        self._sketch.clear()
