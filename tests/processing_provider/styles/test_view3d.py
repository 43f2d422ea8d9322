"""The size of points in the 3-D view."""

import pytest
from qgis.core import QgsFeature, QgsGeometry, QgsPoint, QgsVectorLayer

from sartomo.processing_provider.styles.view3d import style_3d


@pytest.mark.parametrize(("side", "size"), [(None, 1.5), (4, 1.5), (80, 10), (8000, 20)])
def test_cubes_grow_with_the_spacing_within_limits(qgis_app, side, size):
    layer = QgsVectorLayer("PointZ?crs=EPSG:32635", "points", "memory")
    for x, y in [(0, 0), (0, side), (side, 0), (side, side)] if side else []:
        feature = QgsFeature()
        feature.setGeometry(QgsGeometry(QgsPoint(x, y, 0)))
        layer.dataProvider().addFeature(feature)
    layer.updateExtents()
    style_3d(layer)
    (rule,) = layer.renderer3D().rootRule().children()
    assert rule.symbol().shapeProperties()["size"] == size
