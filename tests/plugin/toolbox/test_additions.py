"""Edit Model…, reports of batch runs and verdicts."""

import sys
import threading
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from dock_driver import wait_for
from qgis.core import Qgis
from qgis.gui import QgsModelDesignerDialog
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QApplication

from sartomo.plugin.toolbox import edit_model


def test_edit_model_opens_a_copy_in_the_modeler(provider, monkeypatch):
    from processing.gui.ProviderActions import ProviderContextMenuActions

    monkeypatch.setattr("processing.modeler.ModelerDialog.iface", None)
    before = list(ProviderContextMenuActions.actions)
    remove = edit_model.offer_editing()
    action = ProviderContextMenuActions.actions[-1]
    for name, is_offered in (("invert", False), ("stacktopoints", True)):
        action.setData(provider.algorithm(name), None)
        assert action.isEnabled() == is_offered
    action.execute()
    (dialog,) = (w for w in QApplication.topLevelWidgets() if isinstance(w, QgsModelDesignerDialog))
    assert dialog.model().validate() == (True, [])
    assert "calibrate" in dialog.model().childAlgorithms()
    assert dialog.model().provider().id() == "model"
    assert not dialog.model().sourceFilePath()
    sip.delete(dialog)
    remove()
    assert ProviderContextMenuActions.actions == before


def test_edit_model_where_the_toolbox_and_the_modeler_are_in_cpp(provider, monkeypatch):
    class ContextAction:
        def __init__(self, text):
            self.text = text

    gui = Mock(QgsProcessingToolboxContextAction=ContextAction)
    monkeypatch.setattr(edit_model, "gui", gui)
    monkeypatch.setattr(edit_model, "sip", Mock())
    monkeypatch.setitem(sys.modules, "processing.modeler.ModelerDialog", None)
    edit_model.offer_editing()()
    registry, dialog = gui.QgsGui.processingGuiRegistry(), gui.QgsModelDesignerDialog()
    key, action = registry.registerProviderToolboxContextAction.call_args.args
    registry.deregisterProviderToolboxContextActions.assert_called_once_with(key)
    assert not action.isCompatibleWithAlgorithm("sartomo", "invert")
    assert action.isCompatibleWithAlgorithm("sartomo", "stacktopoints")
    action.trigger(Mock(providerId=lambda: "sartomo", algorithmName=lambda: "stacktopoints"))
    assert "calibrate" in dialog.setModel.call_args.args[0].childAlgorithms()
    dialog.modelUpdated.connect.assert_called_once()


def test_a_batch_run_lists_its_reports(empty_dock, provider):
    from processing.core.ProcessingResults import resultsList
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    dialog = SimpleNamespace(algorithm=lambda: provider.algorithm("calibrate"))
    load = getattr(BatchAlgorithmDialog, "loadHtmlResults", None)
    (load or BatchAlgorithmDialog.loadHTMLResults)(dialog, {"REPORT": "report.html"}, 0)
    assert resultsList.getResults().pop().filename == "report.html"


@pytest.mark.parametrize(
    ("verdict", "findings", "level", "words"),
    [
        ("Good", "", Qgis.MessageLevel.Success, "No fault"),
        ("Doubtful", "a <b> is noise.\nAnd more.", Qgis.MessageLevel.Warning, "&lt;b&gt; is noise"),
    ],
)
def test_a_verdict_reaches_the_message_bar(empty_dock, provider, verdict, findings, level, words):
    results = {"VERDICT": verdict, "FINDINGS": findings, "REPORT": 'a "b".html'}
    thread = threading.Thread(target=lambda: provider.judged.emit("Calibrate", results))
    thread.start()
    thread.join()
    bar = empty_dock.window.bar
    assert not bar.items()
    wait_for(bar.items, seconds=30)
    item = bar.currentItem()
    assert (item.title(), item.level()) == ("Calibrate", level)
    assert verdict in item.text()
    assert words in item.text()
    assert 'a%20%22b%22.html">report' in item.text()
