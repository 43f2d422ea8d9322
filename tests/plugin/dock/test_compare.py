"""Overlays, held looks, the truth, tomograms and the transect."""

import numpy as np
import pytest
from helpers import read_columns
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from qgis.core import QgsFeature, QgsGeometry, QgsPoint, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest

from sartomo.plugin.analysis.analyst import looks_on_line
from sartomo.plugin.analysis.results import Look
from sartomo.solvers.errors import SartomoError


def true_heights(dock):
    lines = [each for each in dock.panel.view.plot.axes.collections if each.get_gid() == "truth"]
    return sorted(segment[0, 1] for each in lines for segment in each.get_segments())


@pytest.mark.parametrize(
    ("box", "name", "parameters"),
    [
        ("models", "Multi-master", {"DATA_MODEL": "Multi-master"}),
        ("models", "Fake single-master", {"DATA_MODEL": "Fake single-master"}),
        ("models", "Pair likelihood", {"DATA_MODEL": "Pair likelihood"}),
        ("methods", "BiCRAM", {"METHOD": "BiCRAM"}),
    ],
)
def test_an_overlay_is_what_invert_gives(dock, city, heights_in, box, name, parameters):
    row, col = city.double
    extent = f"{col},{col + 1},{-row - 1},{-row}"
    points = city.invert(f"over {name}", GRAPH=city.graph, EXTENT=extent, **parameters)
    dock.click(row, col)
    getattr(dock.panel.compare, box).setCheckedItems([name])
    dock.wait()
    assert dock.plotted() == heights_in(city.points, city.double)
    assert any(name.lower() in label.lower() for label in dock.legend())
    if len(dock.plotted("overlay")) or name != "Fake single-master":
        assert dock.plotted("overlay") == heights_in(points, city.double)
    assert "sequential pairs" in dock.notes


def test_a_held_look_stays_until_it_is_let_go(dock, city, heights_in):
    first, second = city.doubles[0], city.doubles[-1]
    dock.click(*first)
    dock.panel.hold.trigger()
    dock.click(*second)
    assert dock.plotted() == heights_in(city.points, second)
    assert dock.plotted("overlay") == heights_in(city.points, first)
    dock.panel.hold.trigger()
    assert not len(dock.plotted("overlay"))


def test_truth_by_look_and_by_place(dock, city, heights_in):
    dock.choose(dock.panel.compare.truth, dock.add(city.truth))
    row, col = city.double
    dock.click(row, col)
    assert true_heights(dock) == heights_in(city.truth, city.double)

    survey = QgsVectorLayer("PointZ", "survey", "memory")
    for x, z in ((col + 0.9, 7.5), (col + 1.1, 30)):
        feature = QgsFeature()
        feature.setGeometry(QgsGeometry(QgsPoint(x, -row - 0.2, z)))
        survey.dataProvider().addFeature(feature)
    dock.choose(dock.panel.compare.truth, QgsProject.instance().addMapLayer(survey))
    # Longitude and latitude say nothing about a place in radar geometry.
    assert "neither the fields row and col" in dock.notes
    survey.setCrs(dock.stack.crs())
    dock.click(row, col)
    assert true_heights(dock) == [7.5]


def test_truth_from_a_table_of_text(dock, tmp_path):
    path = tmp_path / "truth.csv"
    path.write_text("ROW,Col,z\n9,10,4.5\n9,10,\n10,9,7\n,,1\n9,10,-2\n")
    dock.choose(dock.panel.compare.truth, dock.add(path))
    dock.click(9, 10)
    assert "Choose its height field" in dock.notes
    dock.panel.compare.truth_field.setField("z")
    dock.click(9, 10)
    assert true_heights(dock) == [-2, 4.5]


def test_tomograms_are_those_of_the_algorithm(dock, city, run, tmp_path):
    made = run(
        "tomogram",
        STACK=city.stack,
        HEIGHT_MIN=-20,
        HEIGHT_MAX=40,
        HEIGHT_STEP=0.25,
        OUTPUT=tmp_path / "capon.tif",
    )
    power, (row, col) = gdal.Open(made["OUTPUT"]).ReadAsArray(), city.double
    dock.panel.compare.spectra.setCheckedItems(["Capon", "MUSIC"])
    dock.click(row, col)
    assert {"Capon 7 × 7", "MUSIC 7 × 7 (scaled)"} <= set(dock.legend())
    assert dock.explorer.result.spectra[0].amplitudes ** 2 == pytest.approx(
        power[:, row, col], 0.01
    )
    dock.panel.compare.background.setCurrentText("Capon")
    dock.panel.cut.trigger()
    dock.drag((0.5, -row - 0.5), (35.5, -row - 0.5))
    (image,) = dock.panel.view.plot.axes.images
    assert np.asarray(image.get_array()) ** 2 == pytest.approx(power[:, row], 0.01)


def test_a_transect_shows_inverts_scatterers_on_their_echoes(dock, city, heights_in):
    found, truth, row = read_columns(city.points), read_columns(city.truth), city.double[0]
    dock.choose(dock.panel.compare.truth, dock.add(city.truth))
    dock.show(dock.stack)
    dock.panel.cut.trigger()
    # Two clicks, from outside the stack, and from right to left.
    dock.click(row, 38)
    dock.click(row, 0)
    assert dock.plotted() == pytest.approx(np.sort(found["height"][found["row"] == row]), abs=0.01)
    assert dock.plotted("truth") == pytest.approx(np.sort(truth["height"][truth["row"] == row]))
    curve = dock.explorer.result.background
    singles = np.flatnonzero((found["row"] == row) & (found["scatterers"] == 1))
    echoes = curve.amplitudes[35 - found["col"][singles]]
    assert curve.heights[echoes.argmax(axis=1)] == pytest.approx(found["height"][singles], abs=1)
    assert echoes.max(axis=1) == pytest.approx(found["amplitude"][singles], rel=0.03)

    view = dock.panel.view
    x, y = view.plot.axes.transData.transform((35 - city.double[1], 10))
    place = QPoint(round(x), view.canvas.height() - round(y))
    QTest.mouseClick(view.canvas, Qt.MouseButton.LeftButton, pos=place)
    dock.wait()
    assert dock.plotted() == heights_in(city.points, city.double)
    assert dock.canvas.mapTool() is dock.explorer.look_tool


def test_a_line_beside_the_stack(dock):
    dock.panel.cut.trigger()
    dock.drag((1, 2), (30, 2))
    assert "must cross" in dock.notes


@given(*[st.integers(-30, 60)] * 4)
def test_a_line_has_the_looks_of_a_plain_walk(row, col, last_row, last_col):
    count = max(abs(last_row - row), abs(last_col - col), 1)
    walk = [
        (row + (last_row - row) * n / count, col + (last_col - col) * n / count)
        for n in range(count + 1)
    ]
    try:
        rows, cols, distances = looks_on_line(Look(row, col), Look(last_row, last_col), 20, 30)
    except SartomoError:
        assert len({(r, c) for r, c in walk if -0.49 < r < 19.49 and -0.49 < c < 29.49}) < 2
        return
    gaps = np.abs(np.array(walk)[:, None] - np.column_stack([rows, cols])).max(axis=2)
    assert gaps.min(axis=0).max() <= 0.5 + 1e-9
    inside = [-0.49 < r < 19.49 and -0.49 < c < 29.49 for r, c in walk]
    assert (gaps.min(axis=1)[inside] <= 0.5 + 1e-9).all()
    assert (np.diff(gaps.argmin(axis=0)) == 1).all()
    assert np.diff(distances) == pytest.approx(np.hypot(last_row - row, last_col - col) / count)
