"""Exports, the layer of picked scatterers, the Invert dialog and the project's memory."""

import csv

import pytest
from helpers import read_columns
from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtWidgets import QApplication
from qgis.PyQt.QtXml import QDomDocument

from sartomo.processing_provider.outputs.layer_record import read_record


def heights_of(path, kind):
    with path.open(encoding="utf-8-sig") as file:
        return sorted(float(row["height"]) for row in csv.DictReader(file) if row["kind"] == kind)


def test_figures(dock, city, save_as, tmp_path):
    dock.stack.setName(r"$\broken{$ <b>")
    dock.click(*city.double)
    save_as(dock.panel.save_figure, tmp_path / "look.png")
    assert QImage(str(tmp_path / "look.png")).width() == 1280
    save_as(dock.panel.save_figure, tmp_path / "look", "SVG drawing (*.svg)")
    drawing = (tmp_path / "look.svg").read_text(encoding="utf-8")
    assert f"{dock.plotted()[-1]:.1f} ±" in drawing
    assert "Before selection" in drawing
    save_as(dock.panel.save_figure, tmp_path / "absent" / "look.png")
    assert "Cannot write" in dock.window.bar.currentItem().text()


def test_numbers(dock, city, heights_in, save_as, tmp_path):
    path = tmp_path / "numbers.csv"
    dock.choose(dock.panel.compare.truth, dock.add(city.truth))
    dock.click(*city.double)
    save_as(dock.panel.save_numbers, path)
    assert heights_of(path, "scatterer") == heights_in(city.points, city.double)
    assert heights_of(path, "truth") == heights_in(city.truth, city.double)
    beam = heights_of(path, "beamforming")
    assert (beam[0], beam[-1]) == (-20, 40)
    dock.panel.cut.trigger()
    dock.drag((0.5, -12.5), (35.5, -12.5))
    before = path.read_bytes()
    save_as(dock.panel.save_numbers, path.with_suffix(""))
    assert path.read_bytes() == before
    save_as(dock.panel.save_numbers, path)
    assert heights_of(path, "scatterer") == pytest.approx(dock.plotted(), abs=1e-4)
    assert len(heights_of(path, "slice")) == dock.panel.view.plot.axes.images[0].get_array().size


def picked():
    layers = QgsProject.instance().mapLayers().values()
    return [layer for layer in layers if layer.name().startswith("Picked")]


def test_picked_scatterers(dock, city, heights_in):
    dock.click(*city.double)
    dock.panel.add_points.trigger()
    dock.panel.add_points.trigger()
    (layer,) = picked()
    kept = read_columns(layer)
    assert sorted(kept["z"]) == heights_in(city.points, city.double)
    assert set(kept) == set(read_columns(city.points)) - {"fid"}
    assert layer.renderer().type() == "RuleRenderer"
    assert read_record(layer)["settings"]["CRITERION"] == "BIC"
    dock.panel.collect.trigger()
    for look in (city.doubles[0], city.double, city.doubles[-1]):
        dock.click(*look)
    assert layer.featureCount() == 6
    dock.set(METHOD="Beamforming")
    assert len(picked()) == 2
    assert layer.featureCount() == 6


def test_the_invert_dialog_repeats_a_clicked_layer(
    empty_dock, city, run, tmp_path, monkeypatch, qgis_iface
):
    dock = empty_dock
    monkeypatch.setattr(qgis_iface, "browserModel", lambda: None, raising=False)
    points = city.invert("paired", GRAPH=city.graph, DATA_MODEL="Multi-master", HEIGHT_STEP=1.25)
    dock.add(points)
    dock.click(*city.double)
    dock.panel.invert.trigger()
    (dialog,) = (w for w in QApplication.topLevelWidgets() if hasattr(w, "algorithm"))
    parameters = {**dialog.createProcessingParameters(), "OUTPUT": tmp_path / "again.gpkg"}
    # Closing it during a run must not delete it.
    assert not dialog.testAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.close()
    assert (parameters["DATA_MODEL"], parameters["HEIGHT_STEP"]) == ("Multi-master", 1.25)
    again = run("invert", **parameters)["OUTPUT"]
    assert read_columns(again)["height"] == pytest.approx(read_columns(points)["height"])


def test_the_project_remembers(dock, city, tmp_path):
    panel, project = dock.panel, QgsProject.instance()
    dock.add(city.stack, "a second stack")
    dock.choose(panel.settings.stack, dock.stack)
    dock.choose(panel.settings.graph, dock.add(city.graph))
    dock.choose(panel.compare.truth, dock.add(city.truth))
    dock.set(MOTION="Linear", HEIGHT_MAX=33.5)
    panel.compare.methods.setCheckedItems(["BiCRAM"])
    before = panel.settings.state(), panel.compare.state()
    assert project.write(str(tmp_path / "project.qgs"))
    project.clear()
    assert panel.settings.editors["MOTION"].currentText() == "Auto"
    assert panel.compare.methods.checkedItems() == []
    assert project.read(str(tmp_path / "project.qgs"))
    assert (panel.settings.state(), panel.compare.state()) == before
    assert panel.settings.editors["HEIGHT_MAX"].value() == 33.5
    assert not project.isDirty()


@pytest.mark.parametrize(
    "text", ["{", "[]", '{"settings": {"METHOD": "New"}}', '{"settings": {"HEIGHT_MIN": "x"}}']
)
def test_a_damaged_memory_gives_the_defaults(dock, text):
    QgsProject.instance().writeEntry("sartomo", "dock", text)
    QgsProject.instance().readProject.emit(QDomDocument())
    assert dock.panel.settings.setup().settings.height_min is None
