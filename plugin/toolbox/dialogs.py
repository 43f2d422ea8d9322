"""Our algorithms' dialogs, which crash QGIS if they outlive the provider, as in an upgrade."""

from __future__ import annotations

import time
from typing import Any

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
    """Cancel their runs, and let those end while the provider is still there."""
    dialogs = [window for window in QApplication.topLevelWidgets() if _is_ours(window)]
    for dialog in dialogs:
        dialog.cancelButton().click()
    deadline = time.monotonic() + PATIENCE
    while any(map(_is_running, dialogs)) and time.monotonic() < deadline:
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        time.sleep(0.01)
    for dialog in dialogs:
        if not sip.isdeleted(dialog):
            dialog.close()


def _is_ours(window: Any) -> bool:
    """One that is closed and idle may belong to a provider that is already gone."""
    if not window.inherits("QgsProcessingAlgorithmDialogBase") or not hasattr(window, "algorithm"):
        return False
    if not (window.isVisible() or _is_running(window)) or window.algorithm() is None:
        return False
    return window.algorithm().id().startswith("sartomo:")


def _is_running(dialog: Any) -> bool:
    return not sip.isdeleted(dialog) and dialog.cancelButton().isEnabled()
