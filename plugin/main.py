"""The object that QGIS loads."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from ..processing_provider.provider import SarTomoProvider


class SarTomoPlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._desktop: Any = None
        self._provider: SarTomoProvider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = SarTomoProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            self._provider.refreshAlgorithms()  # Adds the models.

    def initGui(self) -> None:
        # Imported here, so that qgis_process loads no widgets.
        from .desktop import Desktop

        self.initProcessing()
        self._desktop = Desktop(self._iface)

    def unload(self) -> None:
        if self._desktop is not None:
            self._desktop.remove()
            self._desktop = None
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
