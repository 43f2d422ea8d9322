"""The Processing provider."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .base.algorithm import ICON
from .models.shipped import shipped_models
from .thread_pools import keep_threads

RASTER_SUFFIXES = ("tif", "tiff")


class SarTomoProvider(QgsProcessingProvider):
    # An algorithm's title, and its results with VERDICT and FINDINGS. Sent from its own thread.
    judged = pyqtSignal(str, object)

    def id(self) -> str:
        return "sartomo"

    def name(self) -> str:
        return "SAR Tomography"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(RASTER_SUFFIXES)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this, and no longer the above."""
        return [("GTiff", suffix) for suffix in RASTER_SUFFIXES]

    def loadAlgorithms(self) -> None:
        keep_threads()
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        # A model looks its steps up in the registry, which holds us from the second load on.
        if QgsApplication.processingRegistry().providerById(self.id()):
            for model in shipped_models():
                self.addAlgorithm(model)
