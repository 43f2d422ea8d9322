"""Going between the map and radar geometry."""

from dock_driver import wait_for
from qgis.core import Qgis, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtWidgets import QPushButton


def test_a_layer_in_the_other_view_is_one_click_away(dock, city, geocoded):
    project, bar = QgsProject.instance(), dock.window.bar
    amplitude = dock.add(city.amplitude, "amplitude")
    points = project.addMapLayer(QgsVectorLayer(geocoded, "<b>points"))
    for layer, name in ((points, "<b>points"), (amplitude, "amplitude")):
        wait_for(bar.items, seconds=30)
        assert name.replace("<", "&lt;").replace(">", "&gt;") in bar.currentItem().text()
        assert not dock.canvas.extent().intersects(layer.extent())
        bar.currentItem().findChild(QPushButton).click()
        assert project.crs() == layer.crs()
        assert dock.canvas.extent().contains(layer.extent())
        ticked = set(project.layerTreeRoot().checkedLayers())
        assert ticked == ({points} if layer is points else {amplitude, dock.stack})
        dock.canvas.setDestinationCrs(project.crs())  # As QGIS's own window does.
        wait_for(lambda: not bar.items(), seconds=30)
        dock.canvas.setCurrentLayer(amplitude)


def test_only_warnings_about_radar_geometry_are_closed(empty_dock):
    bar = empty_dock.window.bar
    for crs in ("EPSG:2056", "Radar geometry"):
        text = f"No transform available between {crs} and EPSG:4326"
        bar.pushWidget(bar.createMessage(text), Qgis.MessageLevel.Critical)
    wait_for(lambda: len(bar.items()) == 1, seconds=30)
    assert "EPSG:2056" in bar.currentItem().text()


def test_an_empty_project_goes_to_the_points_among_its_first_layers(empty_dock, city, geocoded):
    stack, points = QgsRasterLayer(city.stack), QgsVectorLayer(geocoded)
    QgsProject.instance().addMapLayers([stack, points])
    both = stack.extent()
    both.combineExtentWith(points.extent())
    empty_dock.canvas.setExtent(both)
    wait_for(lambda: not empty_dock.canvas.extent().intersects(stack.extent()), seconds=30)
    assert 1 < empty_dock.canvas.extent().area() / points.extent().area() < 10
