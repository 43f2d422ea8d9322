"""Copying a layer by columns gives what QGIS shows of it, whichever way it is read."""

import numpy as np
import pytest
from helpers import open_layer
from osgeo import ogr
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsProject

from sartomo.processing_provider.base.algorithm import Algorithm
from sartomo.processing_provider.base.columns import Columns
from sartomo.processing_provider.outputs.features import is_null
from sartomo.processing_provider.outputs.staging import POINT_Z
from sartomo.stack.points.chunks import X, Y, Z

ADDED = {"twice": float}
PLAIN = {"h": (ogr.OFTReal, 1.5), "big": (ogr.OFTInteger64, 2**60 + 1), "t": (ogr.OFTString, "007")}


class Double(Algorithm):
    NAME, TITLE, GROUP = "double", "Double", "results"

    def define(self):
        self.add_source("INPUT", "Points", "")
        self.add_vector_output("OUTPUT", "Points")

    def execute(self, job):
        source, crs = job.columns("INPUT"), job.source("INPUT").sourceCrs()
        output = job.outputs.required_features("OUTPUT", source.fields_with(ADDED), POINT_Z, crs)
        for chunk in source.chunks(["H"], coordinates=True, copy_with=ADDED):
            output.add_points(chunk[X], chunk[Y], chunk[Z], {**chunk, "twice": 2 * chunk["H"]})


def points(path, fields):
    package = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = package.CreateLayer("points", geom_type=ogr.wkbPoint25D)
    for name, (kind, _) in {**fields, "TWICE": (ogr.OFTString, "")}.items():
        layer.CreateField(ogr.FieldDefn(name, kind))
    for number in (3, 5, 8):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetFID(number)
        if number != 5:
            feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POINT Z ({number} 2 1)"))
            for name, (_, value) in fields.items():
                feature[name] = value
        layer.CreateFeature(feature)
    del layer, package
    return open_layer(path)


def rows(layer, names):
    return [
        [
            feature.geometry().isEmpty() or feature.geometry().asWkt(),
            *(None if is_null(feature[n]) else feature[n] for n in names),
        ]
        for feature in open_layer(layer).getFeatures()
    ]


@pytest.fixture
def double(provider):
    import processing

    yield lambda *given: processing.run(Double().create(), dict(zip(("INPUT", "OUTPUT"), given)))[
        "OUTPUT"
    ]
    QgsProject.instance().clear()


@pytest.mark.parametrize("temporary", [False, True])
@pytest.mark.parametrize("more", [{}, {"day": (ogr.OFTDate, "2020-02-29")}])
def test_own_fields_survive(double, tmp_path, monkeypatch, more, temporary):
    layer = points(tmp_path / "in.gpkg", {**PLAIN, **more})
    if not more:
        monkeypatch.delattr(Columns, "_features")
    copy = double(layer, "TEMPORARY_OUTPUT" if temporary else str(tmp_path / "out.gpkg"))
    names = ["fid", *PLAIN, *more]
    assert rows(copy, names) == rows(layer, names)
    assert [row[1] for row in rows(copy, ["twice"])] == [3, None, 3]


@pytest.mark.parametrize("way", ["filter", "selection", "limit", "edit"])
def test_only_what_the_layer_shows_is_read(double, tmp_path, way):
    source = layer = QgsProject.instance().addMapLayer(points(tmp_path / "in.gpkg", PLAIN))
    if way == "filter":
        layer.setSubsetString("fid = 3")
    elif way == "edit":
        layer.startEditing()
        layer.deleteFeatures([5, 8])
    else:
        layer.selectByIds([3])
        limit = 1 if way == "limit" else -1
        source = QgsProcessingFeatureSourceDefinition(layer.id(), way == "selection", limit)
    np.testing.assert_equal([row[1] for row in rows(double(source, "memory:"), ["fid"])], [3])
