"""The shared machinery of algorithms, through a small algorithm of its own."""

import csv
import gc
import os
import sqlite3
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from helpers import open_layer, read_columns, save_stack
from osgeo import ogr, osr
from osgeo_utils.samples import validate_gpkg
from qgis.core import (
    QgsDataSourceUri,
    QgsNullSymbolRenderer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsRectangle,
    QgsRemappingSinkDefinition,
)

from sartomo.processing_provider.base.algorithm import Algorithm
from sartomo.processing_provider.base.job import Job, crs_of
from sartomo.processing_provider.outputs.dressing import Dress
from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.processing_provider.outputs.staging import POINT_Z
from sartomo.processing_provider.styles.layer_styles import style_amplitude, style_heights
from sartomo.solvers.errors import SartomoError
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.staging import Staging
from sartomo.stack.storage.writer import write_stack


class Copy(Algorithm):
    NAME, TITLE, GROUP = "copy", "Copy", "prepare"

    def define(self):
        self.add_stack()
        self.add_source("SOURCE", "Source", "", optional=True)
        self.add_number("SIZE", "Size", "", None, 0, 10)
        self.add_flag("FAIL", "Fail", "")
        self.add_raster_output("COPY", "Copy")
        self.add_raster_output("AMPLITUDE", "Amplitude", optional=True)
        self.add_vector_output("POINTS", "Points")

    def execute(self, job):
        stack, outputs = job.stack(), job.outputs
        amplitude = outputs.raster("AMPLITUDE", style_amplitude)
        write_stack(stack, outputs.required_raster("COPY"), job.monitor, amplitude)
        style, record = partial(style_heights, pixel_size=1), {"kind": "test", "text": "<ä>'"}
        points = outputs.required_features(
            "POINTS", {"height": float, "note": str}, POINT_Z, crs_of(stack.grid), style, record
        )
        heights = np.arange(4.0)
        columns = {"height": heights, "note": ["=1+1", "-2.5", "@a", "b"]}
        points.add_points(*stack.grid.centres(heights, heights), heights, columns)
        if job.flag("FAIL"):
            raise SartomoError("It broke.")


@pytest.fixture
def copy(tmp_path, provider):
    import processing

    values = np.random.default_rng(0).normal(size=(31, 4, 5)) + 1j
    stack = save_stack(tmp_path / "stack.tif", values, munich_twin())

    def copy(context=None, on_finish=None, **changes):
        parameters = {
            "STACK": stack,
            "COPY": str(tmp_path / "copy.tif"),
            "POINTS": str(tmp_path / "points.gpkg"),
        }
        algorithm = Copy().create()
        return processing.run(algorithm, {**parameters, **changes}, on_finish, context=context)

    return copy


@pytest.mark.parametrize("name", ["a.gpkg", "ä b.shp", "a.csv", "table", "TEMPORARY_OUTPUT"])
def test_every_destination_keeps_values_style_and_record(copy, tmp_path, name):
    destination = {
        "table": f"ogr:dbname='{tmp_path / 'many.gpkg'}' table=\"points\" (geom)",
        "TEMPORARY_OUTPUT": name,
    }.get(name, str(tmp_path / name))
    layer = open_layer(copy(POINTS=destination)["POINTS"])
    assert read_columns(layer)["height"].astype(float).tolist() == [0, 1, 2, 3]
    assert read_record(layer)["text"] == "<ä>'"
    assert name == "a.csv" or layer.renderer().type() == "RuleRenderer"
    assert not list(tmp_path.glob(".*"))


def test_a_geopackage_stores_every_named_style(qgis_app, copy, tmp_path):
    def style(layer):
        layer.styleManager().addStyleFromLayer("Plain")
        layer.setRenderer(coloured)

    layer = open_layer(copy()["POINTS"])
    coloured = layer.renderer().clone()
    layer.setRenderer(QgsNullSymbolRenderer())
    assert Dress(style).store(layer)
    assert "Plain" in layer.listStylesInDatabase()[2]
    assert open_layer(layer.source()).renderer().type() == "RuleRenderer"


def test_points_and_amplitude_share_a_crs_and_open_styled(copy, tmp_path):
    results = copy(AMPLITUDE=str(tmp_path / "amplitude.tif"))
    amplitude, points = QgsRasterLayer(results["AMPLITUDE"]), open_layer(results["POINTS"])
    assert amplitude.crs().isValid()
    assert amplitude.crs() == points.crs()
    assert amplitude.extent().contains(points.extent())
    stretch = amplitude.renderer().contrastEnhancement()
    assert 1 < stretch.minimumValue() < stretch.maximumValue() < 2


def test_a_layer_that_processing_loads_is_styled(copy, tmp_path):
    context = QgsProcessingContext()
    path = str(tmp_path / "loaded.gpkg")
    destination = QgsProcessingOutputLayerDefinition(path, QgsProject.instance())
    copy(context, lambda *_: True, POINTS=destination)
    layer = open_layer(path)
    layer.setRenderer(None)
    post_processor = context.layerToLoadOnCompletionDetails(path).postProcessor()
    post_processor.postProcessLayer(layer, context, QgsProcessingFeedback())
    assert layer.renderer().type() == "RuleRenderer"


def test_a_failed_run_leaves_earlier_files_and_nothing_else(copy, tmp_path):
    (tmp_path / "points.gpkg").write_text("earlier")
    with pytest.raises(QgsProcessingException, match="It broke") as error:
        copy(FAIL=True)
    assert "Traceback" not in str(error.value)
    assert [f.name for f in tmp_path.iterdir() if "stack" not in f.name] == ["points.gpkg"]
    assert (tmp_path / "points.gpkg").read_text() == "earlier"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"COPY": "stack.tif"}, "also an input"),
        ({"AMPLITUDE": "copy.tif"}, "two outputs"),
        ({"COPY": "stack.tif/below.tif"}, "Cannot write"),
        ({"COPY": "copy.png"}, "GeoTIFF"),
    ],
)
def test_bad_destinations_are_refused(copy, tmp_path, changes, cause):
    before = (tmp_path / "stack.tif").read_bytes()
    with pytest.raises(QgsProcessingException, match=cause):
        copy(**{name: str(tmp_path / file) for name, file in changes.items()})
    assert (tmp_path / "stack.tif").read_bytes() == before


def table(path, name):
    """As 'Save to GeoPackage…' writes it."""
    uri = QgsDataSourceUri()
    uri.setDatabase(str(path))
    uri.setDataSource("", name, "geom")
    return f"ogr:{uri.uri()}"


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


@pytest.fixture
def package(run, tmp_path):
    """Another program's GeoPackage, with a CRS of its own under the id that ours will want."""
    path, crs = tmp_path / "it's mine.gpkg", osr.SpatialReference()
    crs.ImportFromProj4("+proj=aeqd +lat_0=1 +lon_0=2")
    made = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    for name in ("points", "mine"):
        layer = made.CreateLayer(name, crs, ogr.wkbPoint)
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkt("POINT (7 8)"))
        layer.CreateFeature(feature)
    del layer, made
    yield path
    QgsProject.instance().clear()


def test_a_table_is_replaced_and_its_neighbours_are_left_alone(copy, package):
    shown = QgsProject.instance().addMapLayer(open_layer(package))
    mine = QgsProject.instance().addMapLayer(open_layer(f"{package}|layername=mine"))
    for name in ("Points", "points", "new ä.1"):
        layer = open_layer(copy(POINTS=table(package, name), SOURCE=mine)["POINTS"])
        assert read_columns(layer)["height"].tolist() == [0, 1, 2, 3]
        assert (read_record(layer)["kind"], layer.renderer().type()) == ("test", "RuleRenderer")
        assert "Radar" in layer.crs().toWkt()
        assert len(list(layer.getFeatures(QgsRectangle(0, -2, 2, 0)))) == 2
    assert (shown.featureCount(), read_record(shown)["kind"]) == (4, "test")
    assert (read_columns(mine)["x"].tolist(), read_record(mine)) == ([7], None)
    assert "aeqd" in open_layer(mine.source()).crs().toProj()
    assert not validate_gpkg.check(str(package), abort_at_first_error=False)


def test_a_table_that_is_an_input_or_whose_run_fails_is_untouched(copy, package):
    before = dump(package)
    for source in (str(package), f"{package}|layername=points"):
        with pytest.raises(QgsProcessingException, match="also an input"):
            copy(POINTS=table(package, "POINTS"), SOURCE=source)
    with pytest.raises(QgsProcessingException, match="It broke"):
        copy(POINTS=table(package, "points"), FAIL=True)
    assert dump(package) == before


def test_a_table_in_another_database_survives_a_failed_run(copy, tmp_path):
    destination = table(tmp_path / "base.sqlite", "points")
    source = copy(POINTS=destination)["POINTS"]
    with pytest.raises(QgsProcessingException, match="It broke"):
        copy(POINTS=destination, FAIL=True)
    with pytest.raises(QgsProcessingException, match="also an input"):
        copy(POINTS=destination, SOURCE=source)
    assert read_columns(source)["height"].tolist() == [0, 1, 2, 3]


def test_features_are_appended_only_by_a_run_that_succeeds(copy):
    path = copy()["POINTS"]
    layer, mapping = open_layer(path), QgsRemappingSinkDefinition()
    mapping.setDestinationFields(layer.fields())
    mapping.setDestinationWkbType(layer.wkbType())
    mapping.addMappedField("height", QgsProperty.fromExpression("height + 4"))
    destination = QgsProcessingOutputLayerDefinition(path)
    destination.setRemappingDefinition(mapping)
    with pytest.raises(QgsProcessingException, match="It broke"):
        copy(POINTS=destination, FAIL=True)
    copy(POINTS=destination)
    assert read_columns(path)["height"].tolist() == list(range(8))


def test_a_second_run_to_one_output_is_refused(copy, tmp_path):
    with Staging() as first:
        first.stage(tmp_path / "points.gpkg").write_text("first")
        with pytest.raises(QgsProcessingException, match="Another run is writing"):
            copy()
    assert (tmp_path / "points.gpkg").read_text() == "first"
    assert open_layer(copy()["POINTS"]).featureCount() == 4


@pytest.mark.parametrize("stem", ["v1.2", 'it\'s "a" b', "~x", "~/x", "gpkg (1)"])
def test_odd_names_are_names(copy, tmp_path, monkeypatch, stem):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for suffix in (".gpkg", ".shp", ""):
        results = copy(POINTS=stem + suffix, AMPLITUDE=f"{stem}.tif")
        assert results["POINTS"] == os.path.expanduser(stem) + (suffix or ".gpkg")
        layer = open_layer(results["POINTS"])
        assert (read_record(layer)["kind"], layer.renderer().type()) == ("test", "RuleRenderer")
        assert QgsRasterLayer(results["AMPLITUDE"]).isValid()
    assert not [*tmp_path.glob(".*"), *tmp_path.glob("~")]


def test_processing_loads_a_table_by_its_source(copy, package):
    context = QgsProcessingContext()
    destination = QgsProcessingOutputLayerDefinition(table(package, "t"), QgsProject.instance())
    source = copy(context, lambda *_: True, POINTS=destination)["POINTS"]
    assert list(context.layersToLoadOnCompletion()) == [source] == [f"{package}|layername=t"]


@pytest.mark.parametrize("kilobytes", [20, 90, 100])
def test_a_full_disk_is_a_plain_error(copy, tmp_path, kilobytes):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (kilobytes * 1024, limits[1]))
    message = ""
    try:
        copy()
    except QgsProcessingException as error:
        message = str(error)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "disk is not full" in message
    assert "Traceback" not in message
    assert not (tmp_path / "points.gpkg").exists()


def test_a_failed_run_lets_go_of_its_job_and_so_of_its_files(copy):
    with pytest.raises(QgsProcessingException, match="It broke"):
        copy(FAIL=True)
    gc.collect()
    jobs = [each for each in gc.get_objects() if type(each) is Job]
    assert not [job for job in jobs if job.parameters.get("FAIL")]


def test_formulas_stay_text_in_a_csv_file(copy, tmp_path):
    with open(copy(POINTS=str(tmp_path / "a.csv"))["POINTS"], encoding="utf-8") as file:
        assert [row[1] for row in csv.reader(file)] == ["note", "'=1+1", "-2.5", "'@a", "b"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"SIZE": "-10,5"}, "SIZE.*'-10,5'.*not a finite number"),
        ({"SIZE": "50m"}, "SIZE.*'50m'"),
        ({"SIZE": float("nan")}, "SIZE.*not a finite number"),
        ({"SIZE": QgsProperty.fromExpression("'1,5'")}, "SIZE.*'1,5'"),
        ({"SIZE": 11}, "SIZE.*from 0 to 10"),
        ({"FAIL": "nope"}, "FAIL.*true or false"),
    ],
)
def test_values_that_qgis_would_misread_are_refused(copy, changes, cause):
    with pytest.raises(QgsProcessingException, match=cause):
        copy(**changes)


def test_no_is_false(copy):
    assert copy(FAIL="No", SIZE=" 1e0 ")["POINTS"]
