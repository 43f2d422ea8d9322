from qgis.core import QgsApplication
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QComboBox, QPushButton, QWidget

from sartomo.plugin.toolbox.dialogs import close_dialogs


class Dialog(QgsProcessingAlgorithmDialogBase):
    """The base class is abstract."""


def dialog_of(name):
    dialog = Dialog()
    dialog.setAlgorithm(QgsApplication.processingRegistry().createAlgorithmById(name))
    dialog.cancelButton().setEnabled(False)
    dialog.show()
    return dialog


def test_unloading_ends_our_runs_and_closes_only_our_dialogs(provider):
    dialogs = [dialog_of(name) for name in ("sartomo:invert", "sartomo:geocode", "gdal:slope")]
    button, ended = dialogs[0].cancelButton(), []

    def end():
        ended.append(dialogs[0].isVisible())
        button.setEnabled(False)

    button.setEnabled(True)
    button.clicked.connect(lambda: QTimer.singleShot(50, end))
    close_dialogs()
    assert ended == [True]
    assert [dialog.isVisible() for dialog in dialogs] == [False, False, True]
    for dialog in dialogs:
        sip.delete(dialog)


def test_from_qgis_4_2_a_dialog_is_a_widget_inside_a_window(provider, monkeypatch):
    class Inner(QWidget):
        def algorithm(self):
            return provider.algorithm("invert")

        def cancelButton(self):
            return QPushButton(self, enabled=False)

    monkeypatch.setattr("qgis.gui.QgsProcessingAlgorithmWidgetBase", Inner, raising=False)
    window = QWidget()
    inner = Inner(window)
    window.show()
    close_dialogs()
    assert not inner.isVisible()
    sip.delete(window)


def test_a_dialog_from_the_toolbox_lists_only_stacks(dock, city, monkeypatch, qgis_iface):
    import processing

    monkeypatch.setattr(qgis_iface, "browserModel", lambda: None, raising=False)
    dock.add(city.amplitude, "amplitude")
    dialog = processing.createAlgorithmDialog("sartomo:calibrate")
    dialog.show()
    QgsApplication.instance().focusChanged.emit(None, dialog.runButton())
    box = dialog.mainWidget().wrappers["STACK"].wrappedWidget().findChild(QComboBox)
    assert box.count() == 1
    assert dialog.createProcessingParameters()["STACK"] in (dock.stack.id(), dock.stack.source())
    dialog.close()
