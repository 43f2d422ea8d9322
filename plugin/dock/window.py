"""The dock as a window of QGIS."""

from __future__ import annotations

import importlib
from typing import Any

from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget

from ...processing_provider.base.packages import missing_package
from .welcome import Notice

WIDTH, TRANSECT_WIDTH, LEAST_HEIGHT = 23, 44, 32  # lines of text


class ProfileDock(QgsDockWidget):
    """It stays empty until it is first shown, so that QGIS starts without loading matplotlib."""

    def __init__(self, iface: Any) -> None:
        super().__init__("SAR Tomography", iface.mainWindow())
        self.setObjectName("SarTomoProfileDock")
        self._iface = iface
        self.workbench: Any = None
        self._narrow_width, self._was_opened = 0, False
        self.closed.connect(self._rest)

    def showEvent(self, event: Any) -> None:
        self._fill()
        super().showEvent(event)

    def _fill(self) -> None:
        if self.widget() is not None:
            return
        if missing := _missing_packages():
            self.setWidget(
                Notice("A Python package is missing", f"{missing}\n\nThen restart QGIS.")
            )
            return
        from .workbench import Workbench

        self.workbench = Workbench(self._iface)
        self.setWidget(self.workbench)
        self.workbench.panel.cut.triggered.connect(self._widen)
        self.workbench.panel.pick.triggered.connect(self._narrow)

    def _widen(self) -> None:
        """A slice is wide. It takes room from the map until Profile is pressed."""
        room = self.width() + self._iface.mapCanvas().width()
        width = min(TRANSECT_WIDTH * self.fontMetrics().height(), room * 3 // 5)
        if width > self.width() and not self.isFloating():
            self._narrow_width = self._narrow_width or self.width()
            self._resize(width)

    def _narrow(self) -> None:
        if self._narrow_width and not self.isFloating():
            self._resize(self._narrow_width)
        self._narrow_width = 0

    def _resize(self, width: int) -> None:
        self._iface.mainWindow().resizeDocks([self], [width], Qt.Orientation.Horizontal)

    def open(self) -> None:
        """Show the dock, with its map tool ready."""
        if not self._was_opened:
            self._was_opened = True
            # Qt can resize a dock only once it has laid it out.
            QTimer(self, singleShot=True, timeout=self._take_width).start()
        self._fill()
        self.setUserVisible(True)
        self._take_column()
        if self.workbench is not None:
            self.workbench.explorer.start_picking()

    def _take_width(self) -> None:
        if self.width() < (width := WIDTH * self.fontMetrics().height()):
            self._resize(width)

    def _take_column(self) -> None:
        """It becomes a tab beside a panel that leaves it too low, such as the results viewer."""
        window = self._iface.mainWindow()
        area, sides = window.dockWidgetArea(self), Qt.DockWidgetArea
        if self.isFloating() or area not in (sides.LeftDockWidgetArea, sides.RightDockWidgetArea):
            return
        window.layout().activate()
        if self.height() < LEAST_HEIGHT * self.fontMetrics().height():
            for other in window.findChildren(QDockWidget):
                is_beside = other.isVisible() and window.dockWidgetArea(other) == area
                if other is not self and is_beside and not other.isFloating():
                    window.tabifyDockWidget(other, self)
                    self.raise_()
                    break

    def load_demo(self) -> None:
        self.open()
        if self.workbench is not None:
            self.workbench.load_demo()

    def _rest(self) -> None:
        if self.workbench is not None:
            self.workbench.explorer.rest()

    def remove(self) -> None:
        self.closed.disconnect(self._rest)
        if self.workbench is not None:
            self.workbench.remove()


def _missing_packages() -> str:
    remedies = []
    for package in ("matplotlib", "scipy"):
        try:
            importlib.import_module(package)
        except ImportError:
            remedies.append(missing_package(ModuleNotFoundError(name=package)))
    return "\n\n".join(remedies)
