"""The demo scene: simulated and reconstructed in the background, and added to the project."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...processing_provider.algorithms.prepare.simulatestack import DEMO
from ..analysis.project_layers import add_hidden
from ..analysis.tasks import submit

SIMULATED = {"OUTPUT": "raw_stack.tif", "TRUTH": "truth.gpkg", "FOOTPRINTS": "footprints.gpkg"}
RECONSTRUCTED = {
    "OUTPUT": "points.gpkg",
    "CALIBRATED": "stack.tif",
    "AMPLITUDE": "amplitude.tif",
    "REPORT": "report.html",
}
CLEARLY_APART = 18  # m


class _Run(QgsProcessingAlgRunnerTask):
    """Holds its context and feedback, which must live as long as it runs."""

    def __init__(self, name: str, parameters: dict[str, Any]) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById(f"sartomo:{name}")
        context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
        super().__init__(algorithm, parameters, context, feedback)
        self.context, self.feedback = context, feedback


class Demo(QObject):
    # The points and the truth.
    loaded = pyqtSignal(object, object)
    told = pyqtSignal(str)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._task: _Run | None = None
        self._folder = Path()
        self._next: Callable[[], None] = self._reconstruct

    def start(self) -> None:
        if self._task is None:
            self._folder = Path(QgsProcessingUtils.generateTempFilename("demo")).parent
            self.told.emit("Simulating a city…")
            self._run("simulatestack", DEMO, SIMULATED, self._reconstruct)

    def stop(self) -> None:
        if self._task is not None:
            self._task.executed.disconnect(self._go_on)
            self._task.feedback.cancel()
            self._task = None

    def _run(
        self, name: str, inputs: dict[str, Any], files: dict[str, str], then: Callable[[], None]
    ) -> None:
        outputs = {key: self._path(file) for key, file in files.items()}
        self._task, self._next = _Run(name, {**inputs, **outputs}), then
        self._task.executed.connect(self._go_on)
        submit(self._task)

    def _path(self, file: str) -> str:
        return str(self._folder / file)

    def _go_on(self, succeeded: bool) -> None:
        task, self._task = self._task, None
        if succeeded:
            self._next()
        else:
            log = task.feedback.textLog().strip().splitlines() if task else []
            self.failed.emit(f"The demo scene was not made. {''.join(log[-1:])}")

    def _reconstruct(self) -> None:
        self.told.emit("Finding its points, as Reconstruct scene does…")
        inputs = {"INPUT": self._path(SIMULATED["OUTPUT"])}
        self._run("reconstruct", inputs, RECONSTRUCTED, self._load)

    def _load(self) -> None:
        project, path = QgsProject.instance(), self._path
        points = QgsVectorLayer(path(RECONSTRUCTED["OUTPUT"]), "Demo points")
        truth = QgsVectorLayer(path(SIMULATED["TRUTH"]), "Demo true scatterers")
        if not project.mapLayers() or not project.crs().toProj():
            project.setCrs(points.crs())
        for layer in (QgsRasterLayer(path(RECONSTRUCTED["AMPLITUDE"]), "Demo amplitude"), points):
            project.addMapLayer(layer, False)
            project.layerTreeRoot().insertLayer(0, layer).setExpanded(layer is points)
        add_hidden(QgsVectorLayer(path(SIMULATED["FOOTPRINTS"]), "Demo footprints"))
        add_hidden(truth)
        add_hidden(QgsRasterLayer(path(RECONSTRUCTED["CALIBRATED"]), "Demo stack"))
        self.loaded.emit(points, truth)


def telling_point(points: Any) -> QgsPointXY:
    """The upper of two scatterers in one look that are both well seen, near the middle."""
    looks: dict[tuple[int, int], list[Any]] = {}
    for feature in points.getFeatures('"scatterers" = 2 AND "snr_db" > 10'):
        looks.setdefault((feature["row"], feature["col"]), []).append(feature)
    centre, pairs = points.extent().center(), []
    for features in looks.values():
        features.sort(key=lambda feature: feature["height"])
        apart = features[-1]["height"] - features[0]["height"]
        place = QgsPointXY(features[-1].geometry().vertexAt(0))
        pairs.append((-min(apart, CLEARLY_APART), centre.distance(place), place.x(), place.y()))
    return QgsPointXY(*min(pairs)[-2:]) if pairs else centre
