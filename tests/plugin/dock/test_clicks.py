"""Real mouse and key events on the canvas; the plotted heights are checked against `invert`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import read_columns, save_stack
from qgis.core import QgsCoordinateReferenceSystem, QgsPointXY, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.geometry.strategies import chain
from sartomo.solvers.inversion.settings import Settings, to_parameters
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.stack import open_stack


def contents(path):
    stack = open_stack(path)
    return stack.read(stack.grid.window), stack.header.acquisitions


def test_a_click_plots_what_invert_finds(dock, city, heights_in):
    for look in [*city.doubles[::9], (0, 0), (23, 35), (12, 30)]:
        dock.click(*look)
        assert dock.plotted() == heights_in(city.points, look)
        assert dock.panel.heading.text().startswith(f"Row {look[0]}, column {look[1]}:")


def test_the_defaults_are_inverts(empty_dock, city, run, heights_in, tmp_path):
    points = run("invert", STACK=city.stack, OUTPUT=tmp_path / "points.gpkg")["OUTPUT"]
    empty_dock.add(city.stack)
    empty_dock.click(*city.double)
    assert len(empty_dock.plotted()) == 2
    assert empty_dock.plotted() == heights_in(points, city.double)


def test_outline_tables_and_scale_bar(dock, city, heights_in):
    row, col = city.double
    dock.click(row, col)
    boxes = {shape.boundingBox().toString(1) for shape in dock.marks()}
    assert f"{col:.1f},{-row - 1:.1f} : {col + 1:.1f},{-row:.1f}" in boxes
    table, scores = dock.panel.tables.scatterers, dock.panel.tables.scores
    listed = [float(table.item(n, 1).text().replace("−", "-")) for n in range(table.rowCount())]
    assert sorted(listed) == heights_in(city.points, city.double)
    assert [scores.item(0, n).font().bold() for n in (1, 2, 3)] == [False, False, True]
    axes, found = dock.panel.view.plot.axes, read_columns(city.points)
    bars = next(each for each in axes.collections if each.get_gid() == "error bars")
    deviations = found["h_stdev"][(found["row"] == row) & (found["col"] == col)]
    assert [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()] == pytest.approx(deviations, 0.01)
    resolution = 2 * np.pi / np.ptp(contents(city.stack)[1].kz)
    assert f"Resolution\n{resolution:.1f} m" in [text.get_text() for text in axes.texts]


@pytest.mark.parametrize(
    "settings",
    [
        {"DATA_MODEL": "Pair likelihood", "MOTION": "Linear", "VELOCITY_MAX": 4.12345},
        {"DATA_MODEL": "Multi-master", "METHOD": "BiCRAM", "HEIGHT_STEP": 2.0},
    ],
    ids=["pair likelihood", "bicram"],
)
def test_a_result_layer_brings_its_stack_and_settings(empty_dock, city, heights_in, settings):
    dock = empty_dock
    extent = "14,22,-14,-10"
    points = city.invert(settings["DATA_MODEL"], GRAPH=city.graph, EXTENT=extent, **settings)
    dock.add(points)
    found = read_columns(points)
    for index in (0, int(found["scatterers"].argmax())):
        look = found["row"][index], found["col"][index]
        dock.click(*look)
        assert dock.plotted() == heights_in(points, look)
    shown = dock.panel.settings
    assert shown.editors["DATA_MODEL"].currentText() == settings["DATA_MODEL"]
    assert shown.graph.currentText().startswith("15 pairs")
    assert settings.items() <= shown.state()["settings"].items()


def test_own_settings_can_be_kept_on_a_result_layer(dock, city):
    dock.add(city.points)
    dock.panel.settings.follows.click()
    dock.set(METHOD="Beamforming")
    dock.click(*city.double)
    assert "Beamforming" in dock.panel.detail.text()


def test_a_moved_or_lost_stack(empty_dock, city, heights_in, tmp_path):
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
    stack = shutil.copy(city.stack, tmp_path / "old")
    points = shutil.copy(city.invert("moved", STACK=stack), tmp_path / "new")
    Path(stack).unlink()
    empty_dock.add(points)
    empty_dock.click(*city.double)
    assert "no longer there" in empty_dock.notes
    shutil.copy(city.stack, tmp_path / "new")
    empty_dock.click(*city.double)
    assert empty_dock.plotted() == heights_in(points, city.double)


def test_a_replaced_stack_is_pointed_out(empty_dock, city, tmp_path):
    stack = save_stack(tmp_path / "stack.tif", *contents(city.stack))
    empty_dock.add(city.invert("outdated", STACK=stack))
    save_stack(stack, *contents(city.stack))
    empty_dock.click(*city.double)
    assert "was replaced" in empty_dock.notes


def test_a_canvas_in_another_crs(dock, city, heights_in, tmp_path):
    crs = QgsCoordinateReferenceSystem("EPSG:32632")
    # South is up in this raster, so the arrow keys must follow the screen.
    grid = Grid(24, 36, (690_000, 2, 0, 5_330_000, 0, 2), crs.toWkt())
    layer = dock.add(save_stack(tmp_path / "utm.tif", *contents(city.stack), grid=grid))
    dock.show(layer, QgsCoordinateReferenceSystem("EPSG:4326"))
    row, col = city.double
    centre = QgsPointXY(690_001 + 2 * col, 5_330_001 + 2 * row)
    dock.click_map(*dock.canvas.mapSettings().layerToMapCoordinates(layer, centre))
    assert dock.plotted() == heights_in(city.points, city.double)
    dock.canvas.setDestinationCrs(crs)
    assert all(shape.boundingBox().center().distance(centre) < 0.01 for shape in dock.marks())
    dock.press(Qt.Key.Key_Up)
    assert dock.explorer.result.main.look == (row + 1, col)


def test_radar_geometry_on_a_canvas_with_a_crs(dock, city, heights_in):
    dock.show(dock.stack, QgsCoordinateReferenceSystem("EPSG:3857"))
    dock.click(*city.double)
    assert dock.plotted() == heights_in(city.points, city.double)


def test_arrow_keys_step_and_stop_at_the_edge(dock, city, heights_in):
    dock.click(1, 18)
    extent = dock.canvas.extent()
    keys = Qt.Key
    for key, look in (
        (keys.Key_Right, (1, 19)),
        (keys.Key_Up, (0, 19)),
        (keys.Key_Up, (0, 19)),
        (keys.Key_Left, (0, 18)),
        (keys.Key_Down, (1, 18)),
    ):
        dock.press(key)
        assert dock.explorer.result.main.look == look
        assert dock.plotted() == heights_in(city.points, look)
    assert dock.canvas.extent() == extent


def test_outside_and_no_data(dock, city, tmp_path):
    values, acquisitions = contents(city.stack)
    values[:, 3, 4] = 0
    dock.add(save_stack(tmp_path / "holed.tif", values, acquisitions))
    for look, words in (((-2, 5), "outside the stack"), ((3, 4), "no data at row 3, column 4")):
        dock.click(*city.double)
        dock.click(*look)
        assert words in dock.notes
        assert not len(dock.plotted())
        assert not dock.panel.save_figure.isEnabled()


def test_the_newest_click_wins(dock, city, heights_in):
    shown = []
    dock.explorer.runner.produced.connect(lambda profile: shown.append(profile.main.look))
    for look in city.doubles[:6]:
        dock.explorer.look_tool.clicked.emit(QgsPointXY(look[1] + 0.5, -look[0] - 0.5))
    dock.wait()
    assert shown == [city.doubles[5]]
    assert dock.plotted() == heights_in(city.points, city.doubles[5])


def test_layers_removed_in_mid_run(dock, city, heights_in):
    project = QgsProject.instance()
    truth, _ = dock.add(city.truth), dock.add(city.points)
    dock.choose(dock.panel.compare.truth, truth)
    dock.click(*city.double, wait=False)
    project.removeMapLayer(truth)
    dock.wait()
    assert dock.plotted() == heights_in(city.points, city.double)
    assert "True height" not in dock.legend()
    dock.click(*city.doubles[0], wait=False)
    project.removeMapLayer(dock.stack)
    dock.wait()
    assert "was removed" in dock.notes
    assert not len(dock.plotted())
    assert not dock.marks()


def test_settings_that_do_not_fit_say_why(dock, city):
    dock.click(*city.double)
    dock.set(DATA_MODEL="Multi-master")
    assert "needs pairs" in dock.notes
    dock.choose(dock.panel.settings.graph, dock.add(city.graph))
    assert "multi-master, 15\xa0pairs" in dock.panel.detail.text()
    dock.set(HEIGHT_MIN=50)
    assert "is empty" in dock.notes


@pytest.mark.parametrize("has_hub", [False, True], ids=["chain", "one reference"])
def test_interferogram_stacks(dock, city, heights_in, tmp_path, has_hub):
    values, acquisitions = contents(city.stack)
    pairs = Graph(tuple((0, n) for n in range(1, 31))) if has_hub else chain(acquisitions)
    path = save_stack(tmp_path / "ifg.tif", pairs.interferograms(values), acquisitions, pairs=pairs)
    points = city.invert(f"ifg{has_hub}", STACK=path)
    dock.add(path)
    dock.panel.compare.spectra.setCheckedItems(["Capon"])
    dock.click(*city.double)
    assert len(dock.plotted())
    assert dock.plotted() == heights_in(points, city.double)
    assert ("Capon 7 × 7" in dock.legend()) == has_hub
    assert ("Capon is left out" in dock.notes) != has_hub
    dock.panel.cut.trigger()
    dock.drag((0.5, -12.5), (35.5, -12.5))
    found = read_columns(points)
    assert dock.plotted() == pytest.approx(np.sort(found["height"][found["row"] == 12]), abs=0.05)


def test_another_scene_drops_what_belonged_to_the_last(dock, city, tmp_path):
    dock.choose(dock.panel.compare.truth, dock.add(city.truth))
    dock.click(*city.double)
    values, acquisitions = contents(city.stack)
    other = dock.add(save_stack(tmp_path / "other.tif", values[:, :9], acquisitions))
    assert dock.panel.settings.stack.currentLayer() is other
    assert dock.panel.compare.truth.currentLayer() is None
    assert dock.panel.settings.setup().settings.height_min is None
    assert not dock.marks()


def test_the_end_of_another_tools_click_picks_nothing(dock):
    dock.click(3, 4)
    QTest.mouseRelease(dock.canvas.viewport(), Qt.MouseButton.LeftButton, pos=dock.screen(9, -9))
    dock.wait()
    assert dock.explorer.result.main.look == (3, 4)


def test_the_form_has_every_setting_of_invert(dock):
    form = dock.panel.settings
    assert set(form.editors) == set(to_parameters(Settings()))
    form.editors["IDEAL_SCATTERERS"].click()
    assert form.setup().settings.ideal_scatterers
    for typed, meant in ((12, 12), (-1, None)):
        dock.set(VELOCITY_MAX=typed)
        assert form.setup().settings.motion.velocity_limit == meant
