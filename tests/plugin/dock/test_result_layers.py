"""What the dock takes from a layer of points: settings, the kind of height, places on the map."""

import numpy as np
import pytest
from helpers import read_columns
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsGraduatedSymbolRenderer,
    QgsPointXY,
    QgsProject,
)
from qgis.PyQt.QtCore import Qt

from sartomo.plugin.analysis.results import Look
from sartomo.plugin.map.placement import EarthPlacement
from sartomo.stack.storage.stack import open_stack


@pytest.fixture(scope="module")
def tartu(run, shared_data, tmp_path_factory):
    """A real stack whose kz varies, from the import to geocoded points."""
    folder = tmp_path_factory.mktemp("tartu")
    imported = run("importstack", INPUT=shared_data / "tartu" / "snap", OUTPUT=folder / "s.tif")
    stack = run("calibrate", STACK=imported["OUTPUT"], OUTPUT=folder / "c.tif")["OUTPUT"]
    assert "kz" in open_stack(stack).fields
    area = {"EXTENT": "600,640,-300,-270", "CRITERION": "BIC"}
    points = run("invert", STACK=stack, OUTPUT=folder / "points.gpkg", **area)["OUTPUT"]
    return stack, run("geocode", STACK=stack, INPUT=points, OUTPUT=folder / "map.gpkg")["OUTPUT"]


def members(found, look):
    return np.flatnonzero((found["row"] == look[0]) & (found["col"] == look[1]))


def extracted(layer):
    """As QGIS's own tools copy points: with their fields, and without their record."""
    copy = layer.materialize(QgsFeatureRequest().setFilterExpression('"rank" = 1'))
    copy.setName("Extracted")
    return QgsProject.instance().addMapLayer(copy)


def hide(layer):
    QgsProject.instance().layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)


@pytest.mark.parametrize(
    ("styled", "shown", "words"),
    [("height", "abs_height", "Absolute"), ("height_agl", "height_agl", "above ground")],
)
def test_tartu_from_import_to_a_profile(empty_dock, tartu, styled, shown, words):
    dock, found = empty_dock, read_columns(tartu[1])
    layer = dock.add(tartu[1])
    layer.setRenderer(QgsGraduatedSymbolRenderer(styled))
    assert np.abs(found["abs_height"] - found["height"]).min() > 20
    best = np.argsort(-found["coherence"])
    # The last is alone in its look, so that the curve must peak at it.
    for index in (*best[:60:20], best[found["scatterers"][best] == 1][0]):
        dock.click_point(layer, found["x"][index], found["y"][index])
        look = found["row"][index], found["col"][index]
        assert dock.explorer.result.main.look == look
        assert dock.plotted() == pytest.approx(sorted(found[shown][members(found, look)]), abs=0.01)
        assert "differs" not in dock.notes
    assert words in dock.panel.view.plot.axes.get_ylabel()
    heights, beam = dock.explorer.result.main.explained.beam
    assert dock.plotted() == pytest.approx([heights[beam.argmax()]], abs=10)


def test_every_place_in_tartu_finds_its_look(empty_dock, tartu):
    empty_dock.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:3301"))
    placement = EarthPlacement(empty_dock.canvas, open_stack(tartu[0]))
    size = placement.grid.rows, placement.grid.cols
    inside = np.random.default_rng(0).integers(size, size=(12, 2)).tolist()
    for look in (*inside, (0, 0), (size[0] - 1, size[1] - 1)):
        place = placement.place_of(Look(*look))
        assert placement.place_of(placement.look_at(place)).distance(place) < 0.01
    first, second = (placement.place_of(Look(100, col)) for col in (0, 100))
    assert placement.look_at(first + (first - second)) == pytest.approx((100, -100), abs=8)


def test_a_geocoded_look_is_ringed_where_its_points_lie(empty_dock, city, geocoded, heights_in):
    dock = empty_dock
    layer, found = dock.add(geocoded), read_columns(geocoded)
    layer.setRenderer(QgsGraduatedSymbolRenderer("abs_height"))
    dock.show(layer, QgsCoordinateReferenceSystem("EPSG:3857"))
    to_map, own = dock.canvas.mapSettings().layerToMapCoordinates, members(found, city.double)
    places = [to_map(layer, QgsPointXY(x, y)) for x, y in zip(found["x"], found["y"])]
    dock.click_map(*places[own[1]])
    assert dock.plotted() == heights_in(city.points, city.double)
    ringed = [point for shape in dock.marks() for point in shape.asMultiPoint()]
    assert all(min(point.distance(places[n]) for point in ringed) < 0.01 for n in own)
    dock.press(Qt.Key.Key_Right)
    assert np.abs(np.subtract(dock.explorer.result.main.look, city.double)).sum() == 1

    dock.panel.cut.trigger()
    ends = np.flatnonzero(found["row"] == city.double[0])[[0, -1]]
    dock.drag(*(places[n] for n in ends))
    expected = found["height"][found["row"] == city.double[0]]
    assert dock.plotted() == pytest.approx(np.sort(expected), abs=0.01)


def test_a_transect_joins_any_two_places_on_the_map(empty_dock, city, geocoded):
    dock, found = empty_dock, read_columns(geocoded)
    layer = dock.add(geocoded)
    layer.setSubsetString('"row" BETWEEN 10 AND 14 AND "col" BETWEEN 12 AND 24')
    layer.setRenderer(QgsGraduatedSymbolRenderer("abs_height"))
    width = dock.dock.width()
    dock.panel.cut.trigger()
    placement = EarthPlacement(dock.canvas, open_stack(city.stack))
    dock.drag(*(placement.place_of(Look(3, col)) for col in (1, 34)))
    assert dock.panel.heading.text() == "Row 3, column 1 to row 3, column 34"
    on_line = (found["row"] == 3) & (found["col"] >= 1) & (found["col"] <= 34)
    assert dock.plotted() == pytest.approx(np.sort(found["abs_height"][on_line]), abs=0.01)
    assert dock.dock.width() > 1.2 * width
    dock.panel.pick.trigger()
    dock.click_map(*placement.place_of(Look(20, 5)))
    assert dock.explorer.result.main.look == (20, 5)
    assert dock.dock.width() == width


@pytest.mark.parametrize("is_geocoded", [False, True])
def test_extracted_points_find_their_settings(empty_dock, city, geocoded, is_geocoded):
    dock, path = empty_dock, geocoded if is_geocoded else city.points
    source, found = dock.add(path), read_columns(path)
    hide(source)
    layer, own = extracted(source), members(found, city.double)
    strongest = own[found["rank"][own].argmin()]
    dock.click_point(layer, found["x"][strongest], found["y"][strongest])
    assert dock.panel.settings.setup().settings.criterion == "BIC"
    assert dock.plotted() == pytest.approx(np.sort(found["z"][own]), abs=0.01)
    assert "guessing" not in dock.notes
    assert "differs" not in dock.notes


def test_without_a_record_the_dock_says_that_it_guesses(empty_dock, city):
    dock, (row, col) = empty_dock, city.double
    source = dock.add(
        city.invert("moving", MOTION="Linear", EXTENT=f"{col},{col + 1},{-row - 1},{-row}")
    )
    extracted(source)
    QgsProject.instance().removeMapLayer(source)
    dock.click(row, col)
    assert "Add its stack" in dock.notes
    hide(dock.add(city.stack))
    dock.set(CRITERION="BIC")
    dock.click(row, col)
    assert "'Extracted' has no record" in dock.notes
    assert "guessing" in dock.notes
    assert "linear motion" in dock.panel.detail.text()


def test_a_fit_that_differs_from_the_point_says_so(dock, city):
    dock.add(city.points)
    dock.click(*city.double)
    assert "differs" not in dock.notes
    dock.set(MAX_SCATTERERS=1)
    assert "differs from the clicked point" in dock.notes
    assert "as one of 2" in dock.notes
    dock.choose(dock.panel.settings.stack, dock.add(city.stack, "a second stack"))
    assert "differs" in dock.notes
    dock.press(Qt.Key.Key_Up)
    assert "differs" not in dock.notes


def test_a_stack_that_lost_its_geometry_says_so(empty_dock, city, run, tmp_path):
    made = run("simulatestack", ROWS=8, COLS=16, SNR=20, OUTPUT=tmp_path / "s.tif")["OUTPUT"]
    points = city.invert("small", STACK=made, MOTION="None")
    placed = run("geocode", STACK=made, INPUT=points, OUTPUT=tmp_path / "map.gpkg")["OUTPUT"]
    (tmp_path / "s.geometry.tif").unlink()
    found = read_columns(placed)
    empty_dock.click_point(empty_dock.add(placed), found["x"][0], found["y"][0])
    assert "s.geometry.tif" in empty_dock.notes
