"""First use, missing packages, themes, closing and unloading."""

import gc
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
from dock_driver import Driver, Window, wait_for
from helpers import ROOT
from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsMapTool
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QColor, QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QDockWidget

from sartomo.plugin.analysis.tasks import TaskMonitor
from sartomo.processing_provider.algorithms.prepare.simulatestack import DEMO


def test_the_demo_takes_one_click(empty_dock, monkeypatch):
    dock = empty_dock
    for name, value in {
        "ROWS": 96,
        "COLS": 160,
        "TOWER": 0,
        "MOTION": "None",
        "SUBSIDENCE": 0,
    }.items():
        monkeypatch.setitem(DEMO, name, value)
    assert dock.bench.welcome.isVisible()
    QTest.mouseClick(dock.bench.welcome.demo, Qt.MouseButton.LeftButton)
    wait_for(lambda: dock.explorer.result)
    assert dock.panel.isVisible()
    assert [layer.name() for layer in dock.canvas.layers()] == ["Demo points", "Demo amplitude"]
    assert dock.canvas.extent().contains(dock.canvas.layers()[0].extent())
    assert "Reconstruct scene" in dock.window.bar.currentItem().title()
    assert len(dock.plotted()) == 2
    assert dock.plotted() == pytest.approx(sorted(dock.explorer.result.truth), abs=1.5)


def test_only_stacks_are_offered(empty_dock, city):
    empty_dock.add(city.amplitude)
    assert empty_dock.bench.welcome.isVisible()
    empty_dock.add(city.stack)
    assert empty_dock.panel.isVisible()
    assert empty_dock.panel.settings.stack.count() == 1


@pytest.mark.parametrize("package", ["matplotlib", "scipy"])
def test_a_missing_package_is_named(provider, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    driver = Driver()
    for action in driver.window.menu.actions()[1:3]:
        action.trigger()
    assert f"python3-{package}" in driver.dock.widget().text.text()
    driver.close()


def test_headless_use_loads_no_widgets_and_the_dock_no_packages():
    script = """
import importlib.util, sys
sys.modules.update(matplotlib=None, scipy=None)
from qgis.core import QgsApplication
application = QgsApplication([], False)
before = set(sys.modules)
spec = importlib.util.spec_from_file_location("sartomo", sys.argv[1])
sartomo = sys.modules["sartomo"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sartomo)
plugin = sartomo.classFactory(None)
plugin.initProcessing()
widgets = ("qgis.gui", "qgis.PyQt.QtWidgets", "processing", "sartomo.plugin.")
print([name for name in set(sys.modules) - before if name.startswith(widgets)])
plugin.unload()
import sartomo.plugin.desktop
print("imported")
"""
    command = [sys.executable, "-c", script, ROOT / "__init__.py"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["['sartomo.plugin.main']", "imported"], done.stderr


def test_the_plot_follows_the_theme(dock, city):
    dock.click(*city.double)

    def paper():
        return QColor(dock.panel.view.canvas.grab().toImage().pixel(2, 2)).lightness()

    assert paper() > 240
    dock.window.setStyleSheet("QWidget { color: #aaa; background-color: #323232 }")
    wait_for(lambda: paper() < 60, seconds=30)
    assert len(dock.plotted()) == 2


def test_the_wheel_zooms_until_a_right_click(dock, city):
    dock.click(*city.double)
    view = dock.panel.view
    place, plain = QPointF(view.canvas.rect().center()), Qt.KeyboardModifier.NoModifier
    turn = QPoint(), QPoint(0, 240), Qt.MouseButton.NoButton, plain, Qt.ScrollPhase.NoScrollPhase
    QgsApplication.sendEvent(view.canvas, QWheelEvent(place, place, *turn, False))
    low, high = view.plot.axes.get_ylim()
    assert -20 < low < high < 40
    dock.click(*city.doubles[0])
    assert view.plot.axes.get_ylim() == (low, high)
    QTest.mouseClick(view.canvas, Qt.MouseButton.RightButton)
    assert view.plot.axes.get_ylim() == (-20, 40)


def test_the_dock_can_be_narrow(dock, city):
    dock.stack.setName("a_very_long_name_" * 9)
    dock.click(*city.double)
    assert dock.dock.minimumSizeHint().width() <= 260


def test_closing_gives_the_map_back(dock, city):
    dock.click(*city.double)
    dock.dock.close()
    assert dock.canvas.mapTool() is None
    assert not any(
        item.isVisible() for item in dock.canvas.scene().items() if hasattr(item, "size")
    )
    dock.window.toolbar.actions()[0].trigger()
    dock.click(*city.double)
    assert len(dock.plotted()) == 2


def test_finished_tasks_are_freed(dock, city):
    for look in city.doubles[:3]:
        dock.click(*look)
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    dock.wait()
    gc.collect()
    assert not [each for each in gc.get_objects() if isinstance(each, TaskMonitor)]


def test_unloading_in_mid_run_leaves_nothing(provider, city, monkeypatch):
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))

    def traces(window):
        canvas = window.canvas
        return (
            len(canvas.scene().items()),
            canvas.findChildren(QgsMapTool),
            canvas.mapTool(),
            len(window.findChildren(QDockWidget)),
            [action for action in window.findChildren(QAction) if "SarTomo" in action.objectName()],
            window.menu.actions() + window.toolbar.actions(),
        )

    bare = Window()
    expected = traces(bare)
    bare.close()
    driver = Driver()
    driver.add(city.stack)
    driver.set(FALSE_ALARM=0.00123)
    driver.bench.load_demo()
    driver.click(*city.double, wait=False)
    assert traces(driver.window) != expected
    driver.unload()
    gc.collect()
    assert traces(driver.window) == expected
    # Any slot that is still connected would now touch a deleted widget.
    centre = driver.canvas.center()
    driver.show(driver.add(city.points), QgsProject.instance().defaultCrsForNewLayers())
    QTest.keyClick(driver.canvas, Qt.Key.Key_Left)
    assert driver.canvas.center() != centre
    driver.close()
    assert not QgsProject.instance().mapLayers()
    assert not errors


def test_the_menu_fills_in_the_stack_and_opens_the_widget_of_qgis_4_2(dock, monkeypatch):
    create = Mock()
    monkeypatch.setattr("qgis.processing.createAlgorithmDialog", create)
    dock.window.findChild(QAction, "SarTomoBuildgraphAction").trigger()
    create.assert_called_once_with("sartomo:buildgraph", {"STACK": dock.stack.id()})
    create.return_value.exec.assert_called_once()


def test_the_axis_label_has_room_beside_long_numbers(dock, city):
    dock.set(HEIGHT_MIN=-100, HEIGHT_MAX=100)
    dock.click(*city.double)
    dock.panel.view.canvas.draw()
    assert dock.panel.view.plot.axes.yaxis.label.get_window_extent().x0 >= 0


def test_the_menu_starts_with_the_whole_job_and_ends_with_help(empty_dock, provider, monkeypatch):
    opened = Mock()
    monkeypatch.setattr("sartomo.plugin.desktop.open_algorithm", opened.algorithm)
    monkeypatch.setattr("sartomo.plugin.desktop.QDesktopServices", opened)
    for action in empty_dock.window.menu.actions():
        if action.text().endswith("…") or action.text() == "Help":
            action.trigger()
    names = [call.args[0] for call in opened.algorithm.call_args_list]
    assert names[0] == "reconstruct"
    assert "calibrate" in names
    assert all(map(provider.algorithm, names))
    assert Path(opened.openUrl.call_args.args[0].toLocalFile()).exists()
