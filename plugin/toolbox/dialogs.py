"""Opening our algorithms' dialogs, and closing them when the plugin goes."""

from __future__ import annotations

import time
from functools import partial
from typing import Any, Callable

from qgis import gui
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QDialog

from ..analysis.project_layers import other_layers

PATIENCE = 20  # s


def open_algorithm(name: str, parameters: dict[str, Any] | None = None) -> None:
    """Show an algorithm's dialog, as the toolbox does."""
    from qgis import processing

    dialog = processing.createAlgorithmDialog(f"sartomo:{name}", parameters or {})
    _list_stacks(dialog)
    # It deletes itself once it is closed and its run has ended; any sooner would lose the run.
    dialog.show()
    # From QGIS 4.2 it is a widget, which gets its window here.
    if not isinstance(dialog, QDialog):
        dialog.exec()


def offer_only_stacks() -> Callable[[], None]:
    """Narrow the list of rasters in our dialogs. Gives the function that ends this."""

    def follow(_: Any, widget: Any) -> None:
        # QGIS does not tell when the toolbox opens a dialog, but the dialog takes the focus.
        while widget is not None and not _is_ours(widget):
            widget = widget.parentWidget()
        if widget is not None:
            _list_stacks(widget)

    signal = QApplication.instance().focusChanged
    signal.connect(follow)
    return partial(signal.disconnect, follow)


def _list_stacks(dialog: Any) -> None:
    wrappers = getattr(dialog.mainWidget(), "wrappers", None)
    # A batch dialog has a list of them.
    if isinstance(wrappers, dict) and "STACK" in wrappers:
        for box in wrappers["STACK"].wrappedWidget().findChildren(QComboBox):
            if box.inherits("QgsMapLayerComboBox"):
                sip.cast(box, gui.QgsMapLayerComboBox).setExceptedLayerList(other_layers())
                box.setCurrentIndex(max(box.currentIndex(), 0))


def close_dialogs() -> None:
    """Cancel their runs, and let those end while the provider is still there.

    A dialog that outlives the provider, as in an upgrade, crashes QGIS.
    """
    dialogs = list(filter(_is_ours, QApplication.allWidgets()))
    for dialog in dialogs:
        dialog.cancelButton().click()
    deadline = time.monotonic() + PATIENCE
    while any(map(_is_running, dialogs)) and time.monotonic() < deadline:
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        time.sleep(0.01)
    for dialog in dialogs:
        if not sip.isdeleted(dialog):
            dialog.close()


def _is_ours(dialog: Any) -> bool:
    """One that is closed and idle may belong to a provider that is already gone."""
    # From QGIS 4.2 it has a new name, and lies inside a window or a dock.
    kind = getattr(gui, "QgsProcessingAlgorithmWidgetBase", None)
    if not isinstance(dialog, kind or gui.QgsProcessingAlgorithmDialogBase):
        return False
    if (dialog.isHidden() and not _is_running(dialog)) or dialog.algorithm() is None:
        return False
    return dialog.algorithm().id().startswith("sartomo:")


def _is_running(dialog: Any) -> bool:
    return not sip.isdeleted(dialog) and dialog.cancelButton().isEnabled()
