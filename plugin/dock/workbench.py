"""The dock's contents, and their ties to the project: first use, memory, keeping results."""

from __future__ import annotations

import json
from html import escape
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsProject, QgsSettings
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QFileDialog, QStackedWidget

from ...solvers.errors import SartomoError
from ..analysis.results import Profile, Transect
from ..map.picking import is_result
from ..toolbox.dialogs import open_algorithm
from . import keeping
from .csv_export import profile_parts, series_parts, transect_parts, write_csv
from .demo import Demo, telling_point
from .explorer import Explorer
from .panel import Panel
from .welcome import Welcome

ENTRY = "sartomo", "dock"
FOLDER_SETTING = "sartomo/export_folder"
FIGURE_TYPES = {"PNG image (*.png)": ".png", "SVG drawing (*.svg)": ".svg"}
TABLE_TYPES = {"CSV table (*.csv)": ".csv"}


class Workbench(QStackedWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        project = QgsProject.instance()
        # Before the layer boxes exist, so that we hear of a removal while they hold the layer.
        project.layersWillBeRemoved.connect(self._forget_layers)
        self.welcome, self.panel = Welcome(), Panel()
        self.addWidget(self.welcome)
        self.addWidget(self.panel)
        self.explorer, self._demo = Explorer(iface.mapCanvas(), self.panel), Demo(self)
        self._demo_ids, self._soon = ("", ""), QTimer(self, singleShot=True, interval=50)
        panel = self.panel
        self._project_links = (
            (project.layersAdded, self._take_layers),
            (project.layersRemoved, self._drop_layers),
            (project.writeProject, self._remember),
            (project.readProject, self._restore),
            (project.cleared, self._restore),
        )
        for signal, slot in (
            *self._project_links,
            (self.welcome.demo.clicked, self.load_demo),
            (self._demo.loaded, self._show_demo),
            (self._demo.told, self.welcome.status.setText),
            (self._soon.timeout, self._open_demo_profile),
            (self._demo.failed, self._show_demo_failure),
            (panel.settings.changed, self._remember),
            (panel.compare.changed, self._remember),
            (self.explorer.adopted, self._remember),
            (self.explorer.profileShown, self._collect),
            (panel.collect.triggered, self._collect),
            (panel.save_figure.triggered, self._save_figure),
            (panel.save_numbers.triggered, self._save_numbers),
            (panel.save_series.triggered, self._save_series),
            (panel.add_points.triggered, self._add_points),
            (panel.invert.triggered, self.open_invert),
        ):
            signal.connect(slot)
        self._restore()

    def remove(self) -> None:
        QgsProject.instance().layersWillBeRemoved.disconnect(self._forget_layers)
        for signal, slot in self._project_links:
            signal.disconnect(slot)
        self._demo.stop()
        self.explorer.remove()

    def _take_layers(self, layers: list[Any]) -> None:
        """A stack that has just been made is the one that the user wants to see."""
        self.panel.settings.list_stacks(layers)
        self._turn_page()
        if self.panel.settings.stack.currentLayer() in layers:
            self.explorer.refresh()

    def _drop_layers(self) -> None:
        self.panel.settings.list_stacks()
        self._turn_page()
        self.explorer.refresh()

    def _turn_page(self) -> None:
        """A result layer is enough to start with, since a click on it finds its stack."""
        has_work = self.panel.settings.stack.currentLayer() is not None or any(
            map(is_result, QgsProject.instance().mapLayers().values())
        )
        self.setCurrentWidget(self.panel if has_work else self.welcome)

    def _forget_layers(self, layer_ids: list[str]) -> None:
        stack = self.panel.settings.stack.currentLayer()
        if stack is not None and stack.id() in layer_ids:
            self.explorer.clear(f"The stack '{stack.name()}' was removed from the project.")
        self.panel.settings.forget(layer_ids)
        self.panel.compare.forget(layer_ids)

    def _remember(self) -> None:
        state = {**self.panel.settings.state(), **self.panel.compare.state()}
        QgsProject.instance().writeEntry(*ENTRY, json.dumps(state))

    def _restore(self) -> None:
        self.explorer.clear()
        forms = self.panel.settings, self.panel.compare
        try:
            state = json.loads(QgsProject.instance().readEntry(*ENTRY, "{}")[0])
            for form in forms:
                form.restore(state)
        except (ValueError, TypeError, AttributeError):  # Damaged, or from a newer version.
            for form in forms:
                form.restore({})
        self._turn_page()

    def load_demo(self) -> None:
        self._demo.start()

    def _show_demo_failure(self, problem: str) -> None:
        self.welcome.status.clear()
        self._tell(problem, Qgis.MessageLevel.Warning)

    def _show_demo(self, points: Any, truth: Any) -> None:
        self.welcome.status.clear()
        self._demo_ids = points.id(), truth.id()
        self._soon.start()

    def _open_demo_profile(self) -> None:
        points, truth = map(QgsProject.instance().mapLayer, self._demo_ids)
        if points is None or truth is None:
            return
        canvas = self._iface.mapCanvas()
        if points not in canvas.layers():
            # The canvas learns of new layers some turns of the event loop later.
            if points in QgsProject.instance().layerTreeRoot().checkedLayers():
                self._soon.start()
            return
        settings = canvas.mapSettings()
        canvas.setExtent(settings.layerExtentToOutputExtent(points, points.extent()).scaled(1.05))
        canvas.refresh()
        self.panel.settings.restore({})
        self.explorer.start_picking()
        self.explorer.click(settings.layerToMapCoordinates(points, telling_point(points)))
        self.panel.compare.restore({"truth": truth.id()})
        self._remember()
        self.explorer.refresh()

    def open_invert(self) -> None:
        form = self.panel.settings
        try:
            layers = form.stack.currentLayer(), form.graph.currentLayer()
            open_algorithm("invert", keeping.invert_parameters(form.setup(), *layers))
        except SartomoError as error:
            self.panel.set_notes([str(error)])

    def _collect(self) -> None:
        if self.panel.collect.isChecked():
            self._add_scatterers()

    def _add_scatterers(self) -> int:
        result = self.explorer.result
        if isinstance(result, Transect):
            return keeping.add_to_layer(result.setup.stack, result.inversion, result.fitted)
        return sum(
            keeping.add_to_layer(trace.setup.stack, trace.inversion, trace.fitted)
            for trace in ([result.main, *self.explorer.held] if result else [])
        )

    def _add_points(self) -> None:
        count = self._add_scatterers()
        added = f"Added {count:,} to '{keeping.LAYER_NAME}', a temporary layer."
        self._tell(added if count else "There are no new scatterers to add.")

    def _save_figure(self) -> None:
        title = self.panel.title
        self._save("Export Figure", FIGURE_TYPES, lambda path: self.panel.view.save(path, title))

    def _save_numbers(self) -> None:
        def write(path: str) -> None:
            result = self.explorer.result
            if isinstance(result, Profile):
                write_csv(path, profile_parts(result, self.explorer.held), result.main.kind.field)
            elif result:
                write_csv(path, transect_parts(result), result.kind.field)

        self._save("Export Numbers", TABLE_TYPES, write)

    def _save_series(self) -> None:
        def write(path: str) -> None:
            result = self.explorer.result
            if not path.lower().endswith(".csv"):
                self.panel.time.save(path, self.panel.title)
            elif isinstance(result, Profile):
                write_csv(path, series_parts(result, self.explorer.held), result.main.kind.field)

        self._save("Export Time Series", {**TABLE_TYPES, **FIGURE_TYPES}, write, "_series")

    def _save(
        self, title: str, types: dict[str, str], write: Callable[[str], None], ending: str = ""
    ) -> None:
        result = self.explorer.result
        name = "look_{}_{}".format(*result.main.look) if isinstance(result, Profile) else "transect"
        start = Path(QgsSettings().value(FOLDER_SETTING, str(Path.home()))) / (name + ending)
        path, chosen = QFileDialog.getSaveFileName(self, title, str(start), ";;".join(types))
        if not path:
            return
        if Path(path).suffix.lower() not in types.values():
            path += types.get(chosen) or next(iter(types.values()))
            # The dialog asked about another name.
            if Path(path).exists():
                self._tell(f"{path} exists. Pick it to replace it.", Qgis.MessageLevel.Warning)
                return
        try:
            write(path)
        except OSError as error:
            problem = f"Cannot write {path}: {error.strerror}. Choose another folder."
            self._tell(problem, Qgis.MessageLevel.Warning)
            return
        QgsSettings().setValue(FOLDER_SETTING, str(Path(path).parent))
        self._tell(f"Saved {path}.")

    def _tell(self, text: str, level: Any = Qgis.MessageLevel.Info) -> None:
        self._iface.messageBar().pushMessage("SAR Tomography", escape(text, quote=False), level, 6)
