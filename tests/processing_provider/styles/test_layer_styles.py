import numpy as np
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPoint,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize

from sartomo.processing_provider.outputs.features import make_fields
from sartomo.processing_provider.styles.layer_styles import (
    DIVERGING,
    VIRIDIS,
    own_renderer,
    style_heights,
)


def points(x, **columns):
    layer = QgsVectorLayer("Point?crs=EPSG:32632", "points", "memory")
    layer.dataProvider().addAttributes(make_fields(dict.fromkeys(columns, float)))
    layer.updateFields()
    for east, *cells in np.column_stack([x, *columns.values()]).astype(float).tolist():
        feature = QgsFeature()
        feature.setGeometry(QgsGeometry(QgsPoint(east, 0)))
        feature.setAttributes(cells)
        assert layer.dataProvider().addFeature(feature)
    return layer


def colours(layer, *pixels):
    """Of a map with ten pixels to the metre, in which (50, 50) is the origin."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setOutputSize(QSize(100, 100))
    settings.setOutputDpi(200)
    settings.setExtent(QgsRectangle(-5, -5, 5, 5))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return [job.renderedImage().pixelColor(*pixel).name() for pixel in pixels]


def test_geocoded_points_show_their_height_above_ground_with_the_highest_on_top(qgis_app):
    layer = points([0, 0, 3], height=[0, 9, 99], height_agl=[30, 0, 0], scatterers=[2, 1, 2])
    style_heights(layer)
    assert colours(layer, (50, 50), (80, 50)) == [VIRIDIS[-1], VIRIDIS[0]]


def test_the_legend_names_layover_only_if_there_is_some_however_rare(qgis_app):
    for doubles in (0, 1):
        counts = 1 + (np.arange(20_000) < doubles)
        layer = points(counts, height=counts, scatterers=counts)
        style_heights(layer)
        labels = [rule.label() for rule in layer.renderer().rootRule().children()]
        assert sum(label.startswith("Layover") for label in labels) == doubles


def test_both_scatterers_of_a_pixel_show_in_radar_geometry(qgis_app):
    layer = points([0, 0], height=[30, 0], scatterers=[2, 2], rank=[1, 2])
    style_heights(layer, 2.0)
    first, second = colours(layer, (50, 46), (50, 54))
    assert len({first, second, "#ffffff"}) == 3


def test_each_named_style_shows_its_own_field(qgis_app):
    velocity = [-9, 0, 9]
    layer = points(
        [-3, 0, 3], height=[1, 5, 9], h_stdev=[1, 2, 3], velocity=velocity, seasonal=[0, 1, 4]
    )
    for _ in range(2):
        style_heights(layer)
    manager, places = layer.styleManager(), [(20, 50), (50, 50), (80, 50)]
    precise = "Error bar up to 2 m"
    assert set(manager.styles()) == {"Height", precise, "Velocity", "Seasonal motion"}
    assert manager.currentStyle() == "Height"
    heights = colours(layer, *places)
    manager.setCurrentStyle(precise)
    assert colours(layer, *places) == [*heights[:2], "#ffffff"]
    manager.setCurrentStyle("Velocity")
    sinking, still, rising = colours(layer, *places)
    assert (DIVERGING.index(sinking) - 3, still) == (3 - DIVERGING.index(rising), DIVERGING[3])
    assert DIVERGING.index(sinking) > 3


def test_our_style_becomes_the_users_own_once_it_is_edited(qgis_app):
    layer = points([0, 1], height=[0, 9], velocity=[1, 2])
    style_heights(layer)
    assert own_renderer(layer) is None
    layer.renderer().rootRule().children()[0].setFilterExpression('"height" > 100')
    assert own_renderer(layer).type() == "RuleRenderer"
