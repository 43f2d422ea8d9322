"""The menu, the toolbar button and all else that the plugin adds to QGIS's window."""

from __future__ import annotations

from typing import Any

from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QAction

from .analysis.project_layers import stack_layers
from .dock.window import ProfileDock
from .map.views import ViewSwitch
from .toolbox.dialogs import open_algorithm
from .widgets.theme import icon

MENU = "SAR &Tomography"
ALGORITHMS = {
    "importstack": "Import Stack…",
    "buildstack": "Build Stack…",
    "buildgraph": "Build Graph…",
    "invert": "Invert Stack to Heights…",
}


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
