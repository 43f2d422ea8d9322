"""The settings of the inversion, under the names and with the help of `invert`'s parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsProject
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsDoubleSpinBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QPushButton, QWidget

from ...processing_provider.algorithms.heights.invert import Invert
from ...solvers.errors import SartomoError
from ...solvers.inversion.settings import AUTO, METHODS, Settings, from_parameters, to_parameters
from ...stack.history.histories import motion_of
from ...stack.inversion.record import from_record
from ...stack.storage.stack import open_stack
from ..analysis.comparisons import Setup
from ..analysis.project_layers import graph_of, other_layers, stack_layer_of, stack_layers
from .forms import form_on, narrow, silent

USUAL = {
    "MOTION": "Motion",
    "MAX_SCATTERERS": "Most scatterers",
    "METHOD": "Method",
    "DATA_MODEL": "Data model",
    "HEIGHT_MIN": "Lowest (m)",
    "HEIGHT_MAX": "Highest (m)",
}
ADVANCED = {
    "HEIGHT_STEP": "Height step (m)",
    "CRITERION": "Criterion",
    "FALSE_ALARM": "False alarm rate",
    "IDEAL_SCATTERERS": "Ideal scatterers",
    "VELOCITY_MAX": "Velocity (± mm/year)",
    "SEASONAL_MAX": "Seasonal (± mm)",
    "THERMAL_MAX": "Thermal (± mm/°C)",
    "PEAK_DAY": "Peak day",
    "SUBPROBLEM": "Solver",
}
LIMIT = 99_999.0


class SettingsForm(QWidget):
    """`changed` tells of the user's edits only."""

    changed = pyqtSignal()
    # Another stack, or none, for whatever reason. True if it shows another scene.
    stackChanged = pyqtSignal(bool)

    def __init__(self) -> None:
        super().__init__()
        # The widgets round numbers, so these count.
        self._values = to_parameters(Settings())
        # A result layer's graph, as pairs of names. It is the last item of the graph box.
        self._pairs: list[list[str]] | None = None
        self._invert = Invert()
        self._invert.initAlgorithm()
        self.editors: dict[str, Any] = {}
        self.stack = self._layer_box("STACK", QgsMapLayerProxyModel.Filter.RasterLayer)
        self.graph = self._layer_box("GRAPH", QgsMapLayerProxyModel.Filter.NoGeometry)
        self.graph.setAllowEmptyLayer(True, "None")
        self.graph.setLayer(None)
        self.follows = QCheckBox("Take a clicked layer's settings", checked=True)
        self.follows.setToolTip("Untick this to try other settings on a result layer's points.")
        form = form_on(self)
        form.addRow("Stack", self.stack)
        form.addRow("Graph", self.graph)
        self._add_editors(form, USUAL)
        form.addRow(self.follows)
        advanced = QgsCollapsibleGroupBoxBasic("Advanced")
        self._add_editors(form_on(advanced), ADVANCED)
        advanced.setCollapsed(True)
        form.addRow(advanced)
        form.addRow(QPushButton("Reset to defaults", clicked=self._reset))
        self._show_values()
        self._stack_id = ""
        self._scene: tuple[int, int] | None = None
        self.list_stacks()
        self.stack.layerChanged.connect(self._note_stack)
        self.stack.activated.connect(self._chose_stack)
        self.graph.activated.connect(self.changed)
        self.follows.clicked.connect(self.changed)

    def _layer_box(self, name: str, kind: Any) -> Any:
        box = narrow(QgsMapLayerComboBox())
        box.setFilters(kind)
        box.setToolTip(self._help(name))
        return box

    def _help(self, name: str) -> str:
        definition = self._invert.parameterDefinition(name)
        return f"<b>{definition.description()}</b><p>{definition.help()}</p>"

    def _add_editors(self, form: Any, labels: dict[str, str]) -> None:
        for name, label in labels.items():
            definition = self._invert.parameterDefinition(name)
            if definition.type() == "enum":
                editor = QComboBox()
                editor.addItems(definition.options())
                editor.currentTextChanged.connect(partial(self._edit, name))
            elif definition.type() == "boolean":
                editor = QCheckBox()
                editor.toggled.connect(partial(self._edit, name))
            else:
                editor = _spin_box(definition, self._values[name])
                editor.valueChanged.connect(partial(self._edit, name))
            editor.setToolTip(self._help(name))
            self.editors[name] = narrow(editor)
            form.addRow(label, editor)

    def _edit(self, name: str, value: Any) -> None:
        editor, values = self.editors[name], self._values
        if isinstance(editor, QgsDoubleSpinBox):
            is_unset = editor.specialValueText() and value == editor.minimum()
            value = None if is_unset else value if editor.decimals() else int(value)
        values[name] = value
        if name == "METHOD" and values["DATA_MODEL"] not in METHODS[value]:
            values["DATA_MODEL"] = AUTO
            self._show_values()
        self.changed.emit()

    def _show_values(self) -> None:
        for name, editor in self.editors.items():
            value = self._values[name]
            with silent(editor):
                if isinstance(editor, QComboBox):
                    editor.setCurrentText(value)
                elif isinstance(editor, QCheckBox):
                    editor.setChecked(bool(value))
                else:
                    editor.setValue(editor.minimum() if value is None else value)

    def _reset(self) -> None:
        self._set(to_parameters(Settings()), None)
        self.changed.emit()

    def _set(self, values: dict[str, Any], pairs: list[list[str]] | None) -> None:
        self._values, self._pairs = values, pairs
        self.graph.setAdditionalItems([f"{len(pairs)} pairs of the clicked layer"] if pairs else [])
        self.graph.setCurrentIndex(self.graph.count() - 1 if pairs else 0)
        self._show_values()

    def list_stacks(self, wanted: Sequence[Any] = ()) -> None:
        """Offer the project's stacks and no other rasters. Choose one of `wanted`, if any is."""
        stacks = stack_layers()
        candidates = [*wanted, self.stack.currentLayer(), *stacks]
        with silent(self.stack):
            self.stack.setExceptedLayerList(other_layers())
            self.stack.setLayer(next((layer for layer in candidates if layer in stacks), None))
        self._note_stack()

    def forget(self, layer_ids: list[str]) -> None:
        """Before layers go: a box would otherwise move on to its next layer."""
        layer = self.graph.currentLayer()
        if layer is not None and layer.id() in layer_ids:
            self.graph.setCurrentIndex(0)

    def _note_stack(self) -> None:
        layer = self.stack.currentLayer()
        before, self._stack_id = self._stack_id, "" if layer is None else layer.id()
        if before == self._stack_id:
            return
        # A calibrated stack has the size of its source, and its settings still apply.
        scene = None if layer is None else (layer.width(), layer.height())
        is_other = None not in (scene, self._scene) and scene != self._scene
        self._scene = scene or self._scene
        if is_other:
            unset = dict.fromkeys(("HEIGHT_MIN", "HEIGHT_MAX", "HEIGHT_STEP"))
            self._set({**self._values, **unset, "DATA_MODEL": AUTO}, None)
        self.stackChanged.emit(is_other)

    def _chose_stack(self) -> None:
        self._note_stack()
        self.changed.emit()

    def setup(self) -> Setup:
        layer = self.stack.currentLayer()
        if layer is None:
            raise SartomoError("The project has no stack. Add one.")
        stack, graph = open_stack(layer.source()), None
        if self.graph.currentLayer() is not None:
            graph = graph_of(self.graph.currentLayer(), stack)
        elif self.graph.currentIndex() > 0:
            graph, _ = from_record({"graph": self._pairs, "settings": {}}, stack)
        return Setup(stack, graph, from_parameters(self._values))

    def adopt(self, layer: Any, record: dict[str, Any]) -> str:
        """Take a result layer's stack, and its settings if we follow them. May give a warning."""
        if not record.get("stack"):
            return self._guess(layer, "stack and settings")
        stack_layer = stack_layer_of(layer, record)
        stack = open_stack(stack_layer.source())
        if stack_layer is not self.stack.currentLayer():
            self.list_stacks([stack_layer])
        if not record.get("settings"):
            return self._guess(layer, "settings")
        if self.follows.isChecked():
            graph, settings = from_record(record, stack)
            pairs = None if graph == stack.header.pairs else record["graph"]
            self._set(to_parameters(settings), pairs)
        if stack.id == record.get("stack_id"):
            return ""
        return f"The stack was replaced after '{layer.name()}' was made, so the heights may differ."

    def _guess(self, layer: Any, lost: str) -> str:
        """A layer's fields still tell its motion model."""
        problem = f"'{layer.name()}' has no record of its {lost}"
        remedy = "the layer that it was made from to the project"
        if self.stack.currentLayer() is None:
            raise SartomoError(f"{problem}. Add its stack or {remedy}.")
        if not self.follows.isChecked():
            return ""
        self._values["MOTION"] = motion_of(name.lower() for name in layer.fields().names()).model
        self._show_values()
        return f"{problem}, so the dock is guessing. To recover them, add {remedy}."

    def state(self) -> dict[str, Any]:
        graph = self.graph.currentLayer()
        return {
            "stack": self._stack_id,
            "graph": "" if graph is None else graph.id(),
            "pairs": self._pairs if graph is None and self.graph.currentIndex() > 0 else None,
            "settings": dict(self._values),
            "follows": self.follows.isChecked(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        project = QgsProject.instance()
        self.list_stacks([project.mapLayer(state.get("stack", ""))])
        self._set(to_parameters(from_parameters(state.get("settings", {}))), state.get("pairs"))
        self.follows.setChecked(state.get("follows", True))
        if (graph := project.mapLayer(state.get("graph", ""))) is not None:
            self.graph.setLayer(graph)


class _SpinBox(QgsDoubleSpinBox):
    def textFromValue(self, value: float) -> str:
        """Without trailing zeros."""
        text = super().textFromValue(value)
        return text.rstrip("0").rstrip(self.locale().decimalPoint()) if self.decimals() else text

    def stepBy(self, steps: int) -> None:
        """From "Auto", which is the minimum, the arrows lead to 0."""
        if self.specialValueText() and self.value() == self.minimum() < -1:
            self.setValue(0)
        else:
            super().stepBy(steps)


def _spin_box(definition: Any, default: float | None) -> Any:
    box = _SpinBox()
    is_rate = definition.name() == "FALSE_ALARM"
    box.setDecimals(0 if isinstance(default, int) else 8 if is_rate else 3)
    box.setSingleStep(0.001 if is_rate else 1)
    box.setRange(max(definition.minimum(), -LIMIT), min(definition.maximum(), LIMIT))
    box.setKeyboardTracking(False)
    if default is None:
        box.setMinimum(box.minimum() - 1)
        box.setClearValueMode(QgsDoubleSpinBox.ClearValueMode.MinimumValue, "Auto")
    else:
        box.setClearValue(default)
    return box
