"""The Processing provider."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .base.algorithm import ICON
from .models.shipped import shipped_models
from .thread_pools import keep_threads


class SarTomoProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "sartomo"

    def name(self) -> str:
        return "SAR Tomography"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def loadAlgorithms(self) -> None:
        keep_threads()
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        # A model looks its steps up in the registry, which holds us from the second load on.
        if QgsApplication.processingRegistry().providerById(self.id()):
            for model in shipped_models():
                self.addAlgorithm(model)
