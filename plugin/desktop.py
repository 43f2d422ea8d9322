"""The menu, the toolbar button and all else that the plugin adds to QGIS's window."""

from __future__ import annotations

import contextlib
from typing import Any, Callable

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction

from ..processing_provider.base.manual import page_url
from .analysis.project_layers import stack_layers
from .dock.window import ProfileDock
from .map.picking import is_result
from .map.views import ViewSwitch
from .toolbox.batch_reports import mend_batch_reports
from .toolbox.dialogs import close_dialogs, offer_only_stacks, open_algorithm
from .toolbox.edit_model import offer_editing
from .toolbox.verdicts import Verdicts
from .widgets.theme import icon

MENU = "SAR &Tomography"
ON_POINTS = {"buildingheights": "Building Heights…", "timeseries": "Time Series…"}
STEPS = {
    "importstack": "Import Stack…",
    "buildstack": "Build Stack…",
    "calibrate": "Calibrate Phases…",
    "buildgraph": "Build Graph…",
    "invert": "Invert Stack to Heights…",
}


class Desktop:
    """It needs the provider to be registered."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.dock = ProfileDock(iface)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.dock.hide()
        self._verdicts = Verdicts(iface.messageBar())
        provider = QgsApplication.processingRegistry().providerById("sartomo")
        provider.judged.connect(self._verdicts.show)
        self._actions: list[QAction] = []
        self._fill_menu()
        self._removers: list[Callable[[], None]] = [ViewSwitch(iface).remove, offer_only_stacks()]
        for add in (offer_editing, mend_batch_reports):
            # These lean on no stable API, and all else works without them.
            with contextlib.suppress(ImportError, AttributeError):
                self._removers.append(add())

    def _fill_menu(self) -> None:
        self._add_algorithm("reconstruct", "Reconstruct Scene…")
        self._button = self._add("Profile", "Elevation Profile", self.dock.open)
        self._button.setIcon(icon("sartomo"))
        self._button.setToolTip("<b>SAR Tomography</b><br>Click a radar pixel to see its heights.")
        self._iface.addToolBarIcon(self._button)
        self._add("Demo", "Load Demo Scene", self.dock.load_demo)
        for group in (ON_POINTS, STEPS):
            self._add_separator()
            for name, text in group.items():
                self._add_algorithm(name, text)
        self._add_separator()
        manual = self._add("Help", "Help", _open_tutorial)
        manual.setIcon(QgsApplication.getThemeIcon("/mActionHelpContents.svg"))

    def _add_algorithm(self, name: str, text: str) -> None:
        self._add(name.capitalize(), text, lambda: self._open(name))

    def _add_separator(self) -> None:
        self._add("Separator", "", lambda: None).setSeparator(True)

    def _add(self, name: str, text: str, slot: Callable[[], None]) -> QAction:
        action = QAction(text, self._iface.mainWindow())
        action.setObjectName(f"SarTomo{name}Action")
        action.triggered.connect(slot)
        self._iface.addPluginToRasterMenu(MENU, action)
        self._actions.append(action)
        return action

    def _open(self, name: str) -> None:
        """With the dock's stack or one of the project's filled in, and the uppermost points."""
        bench = self.dock.workbench
        chosen = None if bench is None else bench.panel.settings.stack.currentLayer()
        stack = next(iter(stack_layers()), None) if chosen is None else chosen
        layers = {"STACK": stack}
        if name in ON_POINTS:
            in_legend = (
                node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()
            )
            layers["INPUT"] = next(filter(is_result, in_legend), None)
        open_algorithm(name, {key: each.id() for key, each in layers.items() if each is not None})

    def remove(self) -> None:
        """Objects go at once, so that a reload does not find the old ones under their names."""
        close_dialogs()
        self._iface.removeToolBarIcon(self._button)
        for action in self._actions:
            self._iface.removePluginRasterMenu(MENU, action)
            sip.delete(action)
        for remove in self._removers:
            remove()
        sip.delete(self._verdicts)
        self.dock.remove()
        self._iface.removeDockWidget(self.dock)
        sip.delete(self.dock)


def _open_tutorial() -> None:
    QDesktopServices.openUrl(QUrl(page_url("tutorial")))
