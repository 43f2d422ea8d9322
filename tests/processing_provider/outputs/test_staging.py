"""The shared machinery of algorithms, through a small algorithm of its own."""

from functools import partial

import numpy as np
import pytest
from helpers import open_layer, read_columns, save_stack
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
)

from sartomo.processing_provider.base.algorithm import Algorithm
from sartomo.processing_provider.base.job import crs_of
from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.processing_provider.outputs.staging import POINT_Z
from sartomo.processing_provider.styles.layer_styles import style_amplitude, style_heights
from sartomo.solvers.errors import SartomoError
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.storage.writer import write_stack


class Copy(Algorithm):
    NAME, TITLE, GROUP = "copy", "Copy", "prepare"

    def define(self):
        self.add_stack()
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
            "POINTS", {"height": float}, POINT_Z, crs_of(stack.grid), style, record
        )
        heights = np.arange(4.0)
        points.add_points(*stack.grid.centres(heights, heights), heights, {"height": heights})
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
