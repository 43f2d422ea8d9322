"""Opening our algorithms' dialogs, and closing them when the plugin goes."""

from __future__ import annotations

import time
from typing import Any

from qgis import gui
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop
from qgis.PyQt.QtWidgets import QApplication, QDialog

PATIENCE = 20  # s


def open_algorithm(name: str, parameters: dict[str, Any] | None = None) -> None:
    """Show an algorithm's dialog, as the toolbox does."""
    from qgis import processing

    dialog = processing.createAlgorithmDialog(f"sartomo:{name}", parameters or {})
    # It deletes itself once it is closed and its run has ended; any sooner would lose the run.
    dialog.show()
    # From QGIS 4.2 it is a widget, which gets its window here.
    if not isinstance(dialog, QDialog):
        dialog.exec()


def close_dialogs() -> None:
    """Cancel their runs, and let those end while the provider is still there.

    A dialog that outlives the provider, as in an upgrade, crashes QGIS.
    """
    # From QGIS 4.2 it has a new name, and lies inside a window or a dock.
    kind = getattr(gui, "QgsProcessingAlgorithmWidgetBase", None)
    kind = kind or gui.QgsProcessingAlgorithmDialogBase
    dialogs = [w for w in QApplication.allWidgets() if isinstance(w, kind) and _is_ours(w)]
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
    if (dialog.isHidden() and not _is_running(dialog)) or dialog.algorithm() is None:
        return False
    return dialog.algorithm().id().startswith("sartomo:")


def _is_running(dialog: Any) -> bool:
    return not sip.isdeleted(dialog) and dialog.cancelButton().isEnabled()
