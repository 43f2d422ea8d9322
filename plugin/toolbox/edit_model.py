"""'Edit Model…' in the toolbox, which QGIS offers only for the user's own models."""

from __future__ import annotations

from processing.gui.ContextAction import ContextAction
from processing.gui.ProviderActions import ProviderContextMenuActions
from qgis.core import QgsApplication

from ...processing_provider.models.editable_copy import editable_copy
from ...processing_provider.models.shipped import ShippedModel


class EditShippedModel(ContextAction):
    def __init__(self) -> None:
        super().__init__()
        self.name = "Edit Model…"

    def install(self) -> None:
        ProviderContextMenuActions.registerProviderContextMenuActions([self])

    def remove(self) -> None:
        ProviderContextMenuActions.deregisterProviderContextMenuActions([self])

    def isEnabled(self) -> bool:
        return isinstance(self.itemData, ShippedModel)

    def execute(self) -> None:
        from processing.modeler.ModelerDialog import ModelerDialog

        dialog = ModelerDialog.create(editable_copy(self.itemData))
        models = QgsApplication.processingRegistry().providerById("model")
        dialog.update_model.connect(models.refreshAlgorithms)
        dialog.show()
