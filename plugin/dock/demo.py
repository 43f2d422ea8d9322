"""The demo scene, made in the background and added to the project."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..analysis.project_layers import add_hidden
from ..analysis.tasks import submit

DEMO_FILES = {"OUTPUT": "demo_stack.tif", "AMPLITUDE": "amplitude.tif", "TRUTH": "truth.gpkg"}


class _DemoTask(QgsProcessingAlgRunnerTask):
    """Holds its context and feedback, which must live as long as it runs."""

    def __init__(self) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById("sartomo:simulatestack")
        files = {key: QgsProcessingUtils.generateTempFilename(n) for key, n in DEMO_FILES.items()}
        context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
        super().__init__(algorithm, files, context, feedback)
        self.context, self.feedback = context, feedback


class Demo(QObject):
    """Simulates the demo scene in the background, and adds its layers to the project."""

    # The stack, the amplitude and the truth.
    loaded = pyqtSignal(object, object, object)
    failed = pyqtSignal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._task: _DemoTask | None = None

    def start(self) -> None:
        if self._task is None:
            self._task = _DemoTask()
            self._task.executed.connect(self._load)
            submit(self._task)

    def stop(self) -> None:
        if self._task is not None:
            self._task.executed.disconnect(self._load)
            self._task.feedback.cancel()
            self._task = None

    def _load(self, succeeded: bool, results: dict[str, Any]) -> None:
        task, self._task = self._task, None
        if not succeeded:
            log = task.feedback.textLog().strip().splitlines() if task else []
            self.failed.emit(f"The demo scene was not made. {''.join(log[-1:])}")
            return
        stack = QgsRasterLayer(results["OUTPUT"], "Demo stack")
        amplitude = QgsRasterLayer(results["AMPLITUDE"], "Demo amplitude")
        truth = QgsVectorLayer(results["TRUTH"], "Demo true scatterers")
        project = QgsProject.instance()
        project.addMapLayer(amplitude, False)
        project.layerTreeRoot().insertLayer(0, amplitude).setExpanded(False)
        add_hidden(truth)
        add_hidden(stack)
        self.loaded.emit(stack, amplitude, truth)


def telling_look(truth: Any) -> tuple[int, int] | None:
    """The look of the demo scene whose two scatterers are best seen."""
    pairs: dict[tuple[int, int], list[Any]] = {}
    for feature in truth.getFeatures('"scatterers" = 2 AND "snr_db" > 10'):
        pairs.setdefault((feature["row"], feature["col"]), []).append(feature["height"])
    apart = [look for look, heights in pairs.items() if 14 < max(heights) - min(heights) < 20]
    centre = truth.extent().center()
    apart.sort(key=lambda look: centre.distance(look[1], -look[0]))
    return apart[0] if apart else None
