"""The GeoPackages that we fill ourselves, against those that QGIS fills."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from helpers import open_layer, read_columns
from osgeo_utils.samples import validate_gpkg
from qgis.core import QgsFeature, QgsFeatureRequest, QgsGeometry, QgsPoint, QgsRectangle

from sartomo.processing_provider.outputs import vector_files as outputs

NAME = "it's ä 100%.gpkg"


@pytest.fixture
def both(run, tmp_path, monkeypatch, request):
    def truth(folder):
        path = tmp_path / folder / getattr(request, "param", NAME)
        return run("simulatestack", OUTPUT=tmp_path / folder / "s.tif", TRUTH=path)["TRUTH"]

    ours = truth("ours")
    monkeypatch.setattr(outputs, "is_plain", lambda fields: False)
    return ours, truth("theirs")


def test_content_index_and_structure_equal_those_of_a_sink(both):
    ours, theirs = map(read_columns, both)
    assert len(ours["x"]) > 5000
    for name in theirs:
        np.testing.assert_array_equal(ours[name], theirs[name])
    layers, box = list(map(open_layer, both)), QgsFeatureRequest(QgsRectangle(20, -50, 40, -30))
    assert layers[0].extent() == layers[1].extent()
    found, expected = (sorted(feature.id() for feature in each.getFeatures(box)) for each in layers)
    assert found == expected != []
    schemas = []
    for path in both:
        with closing(sqlite3.connect(path)) as database:
            schemas.append(sorted(database.execute("SELECT name, sql FROM sqlite_master")))
    assert schemas[0] == schemas[1]


# GDAL 3.10's validator fails on a quote in the name.
@pytest.mark.parametrize("both", ["plain.gpkg"], indirect=True)
def test_the_file_meets_the_standard_as_well_as_that_of_a_sink(both):
    problems = [validate_gpkg.check(path, abort_at_first_error=False) for path in both]
    assert problems[0] == problems[1]


def test_the_file_can_be_edited(both):
    layer = open_layer(both[0])
    feature, count = QgsFeature(layer.fields()), layer.featureCount()
    feature.setGeometry(QgsGeometry(QgsPoint(900, 900, 1)))
    assert layer.dataProvider().addFeature(feature)
    near = QgsFeatureRequest(QgsRectangle(899, 899, 901, 901))
    assert [found.id() for found in open_layer(both[0]).getFeatures(near)] == [count + 1]
