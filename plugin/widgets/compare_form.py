"""What to draw beside the main result: other methods and models, tomograms, the truth."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsProject
from qgis.gui import QgsCheckableComboBox, QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QWidget

from ...solvers.inversion.settings import DATA_MODELS, METHODS
from ...solvers.spectra import multilook as spectra
from ...solvers.spectra.multilook import Spectrum
from ...stack.storage.grid import Grid
from ..analysis.analyst import Options
from ..analysis.look_layers import LookLayer
from .forms import form_on, narrow, silent

WINDOWS = (3, 5, 7, 9, 11, 15, 21, 31)
SINGLE_LOOKS = "Single looks"


class CompareForm(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.models, self.methods = self._ticks(DATA_MODELS[1:]), self._ticks(METHODS)
        self.spectra = self._ticks(spectra.METHODS)
        self.background, self.window_size = QComboBox(), QComboBox()
        self.background.addItems([SINGLE_LOOKS, *spectra.METHODS])
        for side in WINDOWS:
            self.window_size.addItem(f"{side} × {side} looks", side)
        self.truth, self.truth_field = QgsMapLayerComboBox(), QgsFieldComboBox()
        self.truth.setFilters(QgsMapLayerProxyModel.Filter.VectorLayer)
        self.truth.setAllowEmptyLayer(True, "None")
        self.truth_field.setAllowEmptyFieldName(True)
        form = form_on(self)
        for label, box, tip in (
            ("Data models", self.models, "Draw the same look under these data models too."),
            ("Methods", self.methods, "Draw the same look with these methods too."),
            ("Tomograms", self.spectra, "Draw these curves, which average over the window."),
            ("Transect", self.background, "The image behind the transect's scatterers."),
            ("Window", self.window_size, "The square that tomograms average over."),
            ("Truth", self.truth, "A layer with row and col, or points on the amplitude layer."),
            ("True height", self.truth_field, "The field with heights (m). If empty, Z is used."),
        ):
            box.setToolTip(tip)
            form.addRow(label, narrow(box))
        self.restore({})
        self.truth.layerChanged.connect(self._list_fields)
        for box in (self.background, self.window_size, self.truth, self.truth_field):
            box.activated.connect(self.changed)

    def _ticks(self, names: Iterable[str]) -> Any:
        box = QgsCheckableComboBox()
        box.addItems(list(names))
        box.setDefaultText("None")
        box.checkedItemsChanged.connect(self.changed)
        return box

    def _list_fields(self) -> None:
        layer = self.truth.currentLayer()
        self.truth_field.setLayer(layer)
        self.truth_field.setEnabled(layer is not None)
        self.truth_field.setField("height")

    def forget(self, layer_ids: list[str]) -> None:
        """Before layers go: the box would otherwise take its next layer for the truth."""
        layer = self.truth.currentLayer()
        if layer is not None and layer.id() in layer_ids:
            self.truth.setLayer(None)

    def options(self, grid: Grid) -> Options:
        side, background = self.window_size.currentData(), self.background.currentText()
        truth = self.truth.currentLayer()
        return Options(
            (*self.models.checkedItems(), *self.methods.checkedItems()),
            tuple(Spectrum(method, side) for method in self.spectra.checkedItems()),
            None if background == SINGLE_LOOKS else Spectrum(background, side),
            None if truth is None else LookLayer(truth, grid, self.truth_field.currentField()),
        )

    def state(self) -> dict[str, Any]:
        truth = self.truth.currentLayer()
        return {
            **{name: getattr(self, name).checkedItems() for name in _TICKED},
            "background": self.background.currentText(),
            "window": self.window_size.currentData(),
            "truth": "" if truth is None else truth.id(),
            "truth_field": self.truth_field.currentField(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        with silent(self):
            for name in _TICKED:
                box = getattr(self, name)
                for index in range(box.count()):
                    box.setItemCheckState(index, Qt.CheckState.Unchecked)
                box.setCheckedItems(state.get(name, []))
        self.background.setCurrentText(state.get("background", SINGLE_LOOKS))
        self.window_size.setCurrentIndex(WINDOWS.index(state.get("window", Spectrum.window)))
        self.truth.setLayer(QgsProject.instance().mapLayer(state.get("truth", "")))
        self._list_fields()
        self.truth_field.setField(state.get("truth_field", "height"))


_TICKED = ("models", "methods", "spectra")
