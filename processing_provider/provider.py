"""The Processing provider."""

from __future__ import annotations

import importlib
import pkgutil

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import algorithms
from .algorithm import ICON, Algorithm
from .models import shipped_models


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
        for module in pkgutil.iter_modules(algorithms.__path__):
            try:
                importlib.import_module(f"{algorithms.__name__}.{module.name}")
            except Exception as error:
                print(f"{module.name} does not load: {error!r}")
        for algorithm in Algorithm.__subclasses__():
            if algorithm.__module__.startswith(algorithms.__name__):
                self.addAlgorithm(algorithm())
        # A model looks its steps up in the registry, which holds us from the second load on.
        if QgsApplication.processingRegistry().providerById(self.id()):
            for model in shipped_models():
                self.addAlgorithm(model)
