"""What the dock offers while it has nothing to show: the demo scene, or a way to a stack."""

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
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QLabel, QPushButton, QVBoxLayout, QWidget

from ..analysis.project_layers import add_hidden
from ..analysis.tasks import submit
from ..widgets.forms import paragraph
from ..widgets.theme import icon

DEMO_FILES = {"OUTPUT": "demo_stack.tif", "AMPLITUDE": "amplitude.tif", "TRUTH": "truth.gpkg"}


def open_algorithm(name: str, parameters: dict[str, Any] | None = None) -> None:
    """Show an algorithm's dialog, as the toolbox does."""
    from qgis import processing

    dialog = processing.createAlgorithmDialog(f"sartomo:{name}", parameters or {})
    # It deletes itself once it is closed and its run has ended; any sooner would lose the run.
    dialog.show()
    # From QGIS 4.2 it is a widget, which gets its window here.
    if not isinstance(dialog, QDialog):
        dialog.exec()


class Notice(QWidget):
    """A page with the plugin's icon, a heading and some text."""

    def __init__(self, heading: str, text: str) -> None:
        super().__init__()
        picture = QLabel()
        picture.setPixmap(icon("sartomo").pixmap(72, 72))
        self.text = paragraph(text)
        self.column = QVBoxLayout()
        self.column.setSpacing(10)
        for label in (picture, paragraph(heading, bold=True), self.text):
            label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            self.column.addWidget(label)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(20, 12, 20, 12)
        layout.addStretch(2)
        layout.addLayout(self.column)
        layout.addStretch(3)


class Welcome(Notice):
    def __init__(self) -> None:
        super().__init__(
            "This project has no stack yet",
            "One radar pixel can hold ground, facade and roof at once. With a stack of images, "
            "click a pixel to see each of them at its height.",
        )
        self.demo = QPushButton(icon("sartomo"), "Load the demo scene")
        self.demo.setToolTip("A simulated city, with its true heights. Nothing is downloaded.")
        self.column.addWidget(self.demo)
        own = paragraph("Or start from your own images:")
        own.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.column.addSpacing(8)
        self.column.addWidget(own)
        for name, text, tip in (
            ("importstack", "Import a stack…", "From SNAP, GAMMA, ISCE2 or MiaplPy."),
            ("buildstack", "Build a stack…", "From complex rasters and a table of baselines."),
        ):
            button = QPushButton(text, toolTip=tip)
            button.clicked.connect(lambda _, name=name: open_algorithm(name))
            self.column.addWidget(button)
        self.status = paragraph()
        self.status.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.column.addWidget(self.status)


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
