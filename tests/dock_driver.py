"""Works the dock as a user does, in a window with a real canvas. Also used by the benchmark."""

import time

import numpy as np
from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsMapCanvas, QgsMessageBar, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QMainWindow

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier


class Window(QMainWindow):
    """The part of QGIS's interface that the plugin uses; pytest-qgis's has no docks or menus."""

    def __init__(self):
        super().__init__()
        self.canvas, self.bar = QgsMapCanvas(self), QgsMessageBar(self)
        self.canvas.setRenderFlag(False)
        self.setCentralWidget(self.canvas)
        self.bar.hide()
        self.menu, self.toolbar = self.menuBar().addMenu("Raster"), self.addToolBar("Plugins")
        self.bridge = QgsLayerTreeMapCanvasBridge(
            QgsProject.instance().layerTreeRoot(), self.canvas, self
        )
        self.bridge.setAutoSetupOnFirstLayer(False)
        self.resize(1100, 800)
        self.show()

    def mainWindow(self):
        return self

    def mapCanvas(self):
        return self.canvas

    def messageBar(self):
        return self.bar

    def addToolBarIcon(self, action):
        self.toolbar.addAction(action)

    def removeToolBarIcon(self, action):
        self.toolbar.removeAction(action)

    def addPluginToRasterMenu(self, name, action):
        self.menu.addAction(action)

    def removePluginRasterMenu(self, name, action):
        self.menu.removeAction(action)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "The dock did not answer."
        QgsApplication.processEvents(QEventLoop.ProcessEventsFlag.AllEvents)
        time.sleep(0.001)
    QgsApplication.processEvents()


class Driver:
    """Opens the dock with its toolbar button."""

    def __init__(self):
        from sartomo.plugin.desktop import Desktop

        self.window = Window()
        self.canvas = self.window.canvas
        self.desktop = Desktop(self.window)
        self.window.toolbar.actions()[0].trigger()
        self.dock = self.window.findChild(QDockWidget, "SarTomoProfileDock")
        if self.dock.workbench is not None:
            self.bench = self.dock.workbench
            self.panel, self.explorer = self.bench.panel, self.bench.explorer
        QgsApplication.processEvents()

    def unload(self):
        if self.desktop:
            self.desktop.remove()
            self.desktop = None

    def close(self):
        self.unload()
        wait_for(lambda: not QgsApplication.taskManager().countActiveTasks())
        QgsProject.instance().clear()
        QgsApplication.processEvents()
        sip.delete(self.window)

    def add(self, path, name="layer"):
        """Add a layer on top, and zoom to it."""
        kind = QgsRasterLayer if str(path).endswith(".tif") else QgsVectorLayer
        layer = QgsProject.instance().addMapLayer(kind(str(path), name))
        QgsApplication.processEvents()
        if layer.isSpatial():
            self.show(layer)
        return layer

    def show(self, layer, crs=None):
        self.canvas.setDestinationCrs(crs or layer.crs())
        extent = self.canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
        self.canvas.setExtent(extent.scaled(1.3))

    def set(self, **values):
        for name, value in values.items():
            editor = self.panel.settings.editors[name]
            (editor.setCurrentText if isinstance(value, str) else editor.setValue)(value)
        self.wait()

    def choose(self, box, layer):
        box.setLayer(layer)
        box.activated.emit(box.currentIndex())
        self.wait()

    def screen(self, x, y):
        QgsApplication.processEvents()
        point = self.canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
        return QPoint(round(point.x()), round(point.y()))

    def click_map(self, x, y, wait=True):
        QTest.mouseClick(self.canvas.viewport(), LEFT, PLAIN, self.screen(x, y))
        if wait:
            self.wait()

    def click(self, row, col, wait=True):
        """A look in radar geometry."""
        self.click_map(col + 0.5, -row - 0.5, wait)

    def drag(self, start, end):
        """Between two places on the map."""
        QTest.mousePress(self.canvas.viewport(), LEFT, PLAIN, self.screen(*start))
        QTest.mouseRelease(self.canvas.viewport(), LEFT, PLAIN, self.screen(*end))
        self.wait()

    def press(self, key):
        QTest.keyClick(self.canvas, key)
        self.wait()

    def wait(self):
        wait_for(lambda: not self.explorer.runner.is_busy)

    def click_point(self, layer, x, y):
        """A place in a layer's CRS, from so near that no other point is meant."""
        self.canvas.setDestinationCrs(layer.crs())
        self.canvas.setExtent(QgsRectangle(x - 5, y - 5, x + 5, y + 5))
        self.click_map(x, y)

    def plotted(self, name="scatterers"):
        """The heights of the plot's markers, from low to high."""
        lines = [line for line in self.panel.view.plot.axes.lines if line.get_gid() == name]
        return np.sort(np.concatenate([[], *(line.get_ydata() for line in lines)]))

    def marks(self):
        """What the dock has drawn on the map."""
        bands = [item for item in self.canvas.scene().items() if isinstance(item, QgsRubberBand)]
        return [band.asGeometry() for band in bands if band.numberOfVertices()]

    def legend(self):
        return [text.get_text() for text in self.panel.view.plot.figure.legends[0].get_texts()]

    @property
    def notes(self):
        return self.panel.notes.text()
