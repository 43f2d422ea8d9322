"""The dock, and its menu entries and toolbar button."""

from __future__ import annotations

import importlib
from typing import Any

from qgis.gui import QgsDockWidget
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QAction

from ...processing_provider.base.algorithm import missing_package
from ..analysis.project_layers import stack_layers
from ..map.views import ViewSwitch
from ..widgets.theme import icon
from .first_use import Notice, open_algorithm

MENU = "SAR &Tomography"
# At first, in lines of text.
WIDTH = 23
ALGORITHMS = {
    "importstack": "Import Stack…",
    "buildstack": "Build Stack…",
    "buildgraph": "Build Graph…",
    "invert": "Invert Stack to Heights…",
}


class ProfileDock(QgsDockWidget):
    """It stays empty until it is first shown, so that QGIS starts without loading matplotlib."""

    def __init__(self, iface: Any) -> None:
        super().__init__("SAR Tomography", iface.mainWindow())
        self.setObjectName("SarTomoProfileDock")
        self._iface = iface
        self.workbench: Any = None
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
        from .contents import Workbench

        self.workbench = Workbench(self._iface)
        self.setWidget(self.workbench)

    def open(self) -> None:
        """Show the dock, with its map tool ready."""
        is_first = self.widget() is None
        self._fill()
        self.setUserVisible(True)
        if is_first and self.width() < (width := WIDTH * self.fontMetrics().height()):
            self._iface.mainWindow().resizeDocks([self], [width], Qt.Orientation.Horizontal)
        if self.workbench is not None:
            self.workbench.explorer.start_picking()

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


class Desktop:
    """All that the plugin adds to QGIS's window."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.dock = ProfileDock(iface)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.dock.hide()
        self._views = ViewSwitch(iface)
        self._actions: list[QAction] = []
        self._button = self._add("Profile", "Elevation Profile", self.dock.open)
        self._button.setIcon(icon("sartomo"))
        self._button.setToolTip("<b>SAR Tomography</b><br>Click a radar pixel to see its heights.")
        iface.addToolBarIcon(self._button)
        self._add("Demo", "Load Demo Scene", self.dock.load_demo)
        for name, text in ALGORITHMS.items():
            self._add(name.capitalize(), text, lambda _, name=name: self._open(name))

    def _open(self, name: str) -> None:
        """With the dock's stack filled in, or else one of the project's."""
        bench = self.dock.workbench
        chosen = None if bench is None else bench.panel.settings.stack.currentLayer()
        stack = next(iter(stack_layers()), None) if chosen is None else chosen
        open_algorithm(name, None if stack is None else {"STACK": stack.id()})

    def _add(self, name: str, text: str, slot: Any) -> QAction:
        action = QAction(text, self._iface.mainWindow())
        action.setObjectName(f"SarTomo{name}Action")
        action.triggered.connect(slot)
        self._iface.addPluginToRasterMenu(MENU, action)
        self._actions.append(action)
        return action

    def remove(self) -> None:
        """Objects go at once, so that a reload does not find the old ones under their names."""
        self._iface.removeToolBarIcon(self._button)
        for action in self._actions:
            self._iface.removePluginRasterMenu(MENU, action)
            sip.delete(action)
        self._views.remove()
        self.dock.remove()
        self._iface.removeDockWidget(self.dock)
        sip.delete(self.dock)
