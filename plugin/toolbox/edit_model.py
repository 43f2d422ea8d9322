"""'Edit Model…' in the toolbox, which QGIS offers only for the user's own models.

The toolbox's context menu and the modeler move from Python to C++ in the course of QGIS 4.
"""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis import gui
from qgis.core import QgsApplication
from qgis.PyQt import sip

from ...processing_provider.models.editable_copy import editable_copy
from ...processing_provider.models.shipped import ShippedModel

TEXT = "Edit Model…"


def offer_editing() -> Callable[[], None]:
    """Add the entry. Gives the function that removes it."""
    if not hasattr(gui, "QgsProcessingToolboxContextAction"):
        return _offer_through_python()

    class Action(gui.QgsProcessingToolboxContextAction):
        def isCompatibleWithAlgorithm(self, provider: str, name: str) -> bool:
            return isinstance(_algorithm(provider, name), ShippedModel)

        def trigger(self, context: Any) -> None:
            _edit(_algorithm(context.providerId(), context.algorithmName()))

    registry = gui.QgsGui.processingGuiRegistry()
    registry.registerProviderToolboxContextAction("sartomo", Action(TEXT))
    return partial(registry.deregisterProviderToolboxContextActions, "sartomo")


def _offer_through_python() -> Callable[[], None]:
    from processing.gui.ContextAction import ContextAction
    from processing.gui.ProviderActions import ProviderContextMenuActions as Menu

    class Action(ContextAction):
        def isEnabled(self) -> bool:
            return isinstance(self.itemData, ShippedModel)

        def execute(self) -> None:
            _edit(self.itemData)

    action = Action()
    action.name = TEXT
    Menu.registerProviderContextMenuActions([action])
    return partial(Menu.deregisterProviderContextMenuActions, [action])


def _algorithm(provider: str, name: str) -> Any:
    return QgsApplication.processingRegistry().algorithmById(f"{provider}:{name}")


def _edit(model: ShippedModel) -> None:
    try:
        from processing.modeler.ModelerDialog import ModelerDialog
    except ImportError:
        dialog = gui.QgsModelDesignerDialog()
        # It deletes itself when it is closed.
        sip.transferto(dialog, dialog)
    else:
        dialog = ModelerDialog.create()
    dialog.setModel(editable_copy(model).create())
    saved = dialog.modelUpdated if hasattr(dialog, "modelUpdated") else dialog.update_model
    saved.connect(QgsApplication.processingRegistry().providerById("model").refreshAlgorithms)
    dialog.show()
    dialog.view().centerOn(0, 0)
