"""The whole job in the toolbox, against the simulator's truth and against the single steps."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import open_layer, read_columns
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
)

from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.same_scene import origin_of
from sartomo.stack.storage.stack import open_stack
from sartomo.stack.storage.writer import write_stack

FILES = {"OUTPUT": "p.gpkg", "CALIBRATED": "c.tif", "AMPLITUDE": "a.tif", "REPORT": "r.html"}


@pytest.fixture(scope="module")
def town(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    files = {"OUTPUT": folder / "stack.tif", "TRUTH": folder / "truth.gpkg"}
    return run("simulatestack", ROWS=64, COLS=64, SNR=18, ATMOSPHERE=0.8, **files)


@pytest.fixture(scope="module")
def whole(run, town, tmp_path_factory):
    folder, feedback, steps = tmp_path_factory.mktemp("whole"), QgsProcessingFeedback(), []
    feedback.progressChanged.connect(steps.append)
    files = {name: folder / file for name, file in FILES.items()}
    return {**run("reconstruct", feedback, INPUT=town["OUTPUT"], **files), "progress": steps}


def test_a_sound_stack_ends_on_the_terrain_and_is_good(town, whole):
    points, truth = read_columns(whole["OUTPUT"]), read_columns(town["TRUTH"])
    heights = dict(zip(zip(truth["row"], truth["col"]), truth["height"]))
    alone = points["scatterers"] == 1
    true = [heights.get(look, np.nan) for look in zip(points["row"][alone], points["col"][alone])]
    assert len(points["z"]) > 0.9 * len(truth["row"])
    assert np.nanmedian(np.abs(points["z"][alone] - true)) < 0.5
    assert (whole["VERDICT"], whole["FINDINGS"]) == ("Good", "")
    assert "Verdict: Good" in whole["log"]
    assert ".partial" not in whole["log"]


def test_the_outputs_belong_together(whole):
    layer, amplitude = open_layer(whole["OUTPUT"]), QgsRasterLayer(whole["AMPLITUDE"])
    assert origin_of(read_record(layer)).path == whole["CALIBRATED"]
    assert layer.renderer().type() == "RuleRenderer"
    assert layer.crs() == amplitude.crs()
    assert amplitude.extent().contains(layer.extent().center())
    page = Path(whole["REPORT"]).read_text(encoding="utf-8").split("Details")[0]
    for text in ("Verdict: Good", "<img", f"{layer.featureCount():,}", "doubles", "±"):
        assert text in page
    assert not list(Path(whole["OUTPUT"]).parent.glob(".*"))


def test_one_bar_runs_forward_to_the_end(whole):
    assert whole["progress"] == sorted(whole["progress"])
    assert whole["progress"][-1] == 100


def test_the_single_steps_give_the_same_points(run, whole):
    stack = whole["CALIBRATED"]
    looks = run("selectlooks", STACK=stack, OUTPUT="memory:")["OUTPUT"]
    found = run("invert", STACK=stack, LOOKS=looks, OUTPUT="memory:")["OUTPUT"]
    placed = run("geocode", STACK=stack, INPUT=found, TIE="Terrain", OUTPUT="memory:")["OUTPUT"]
    expected, points = read_columns(placed), read_columns(whole["OUTPUT"])
    for name in ("x", "y", "z", "h_stdev"):
        np.testing.assert_allclose(points[name], expected[name], rtol=0, atol=1e-3)


def test_a_calibrated_stack_is_used_as_it_is_in_part_and_with_series(run, whole):
    given = {"INPUT": QgsRasterLayer(whole["CALIBRATED"]), "EXTENT": "0,32,-40,0"}
    result = run("reconstruct", **given, TIMESERIES=True, CRS="EPSG:4326", OUTPUT="memory:")
    points, layer = read_columns(result["OUTPUT"]), result["OUTPUT"]
    assert read_record(layer)["stack"] == whole["CALIBRATED"]
    assert (points["row"].max(), points["col"].max()) == (39, 31)
    np.testing.assert_allclose(points["x"], points["longitude"])
    dates = open_stack(whole["CALIBRATED"]).header.acquisitions.dates
    assert np.nanmedian(np.abs(points[f"D{max(dates):%Y%m%d}"].astype(float))) < 1


def test_a_known_height_is_obeyed(run, town):
    truth = read_columns(town["TRUTH"])
    look = np.flatnonzero((truth["scatterers"] == 1) & (truth["row"] > 30))[0]
    place, height = f"{truth['x'][look]},{truth['y'][look]}", float(truth["height"][look] + 30)
    given = {"INPUT": town["OUTPUT"], "REFERENCE": place, "REFERENCE_HEIGHT": height}
    points = read_columns(run("reconstruct", **given, OUTPUT="memory:")["OUTPUT"])
    here = (points["row"] == truth["row"][look]) & (points["col"] == truth["col"][look])
    assert points["z"][here] == pytest.approx([height], abs=0.5)


def test_a_stack_without_a_place_gives_points_in_radar_geometry(run, whole, tmp_path):
    stack = open_stack(whole["CALIBRATED"])
    fields = {name: field for name, field in stack.fields.items() if name != "latitude"}
    path = write_stack(replace(stack, fields=fields), tmp_path / "bare.tif", Monitor()).path
    result = run("reconstruct", INPUT=path, OUTPUT="memory:", REPORT=tmp_path / "r.html")
    points = read_columns(result["OUTPUT"])
    np.testing.assert_array_equal(points["x"], points["col"] + 0.5)
    assert "in radar geometry" in result["log"]
    assert "latitude" in result["log"].lower()


@pytest.mark.parametrize("percent", [10, 60, 90])
def test_cancelling_leaves_nothing(run, town, tmp_path, percent):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda done: done > percent and feedback.cancel())
    files = {name: tmp_path / file for name, file in FILES.items()}
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("reconstruct", feedback, INPUT=town["OUTPUT"], **files)
    assert not list(tmp_path.iterdir())


def test_the_points_are_loaded_over_the_picture(provider, whole, tmp_path, monkeypatch):
    import processing

    # Newer QGIS asks the window for its layer tree, which pytest-qgis's stand-in lacks.
    monkeypatch.setattr("processing.gui.Postprocessing.iface", None, raising=False)
    project, context = QgsProject.instance(), QgsProcessingContext()
    context.setProject(project)
    files = {"OUTPUT": "a.gpkg", "AMPLITUDE": "b.tif", "CALIBRATED": "c.tif"}
    outputs = {
        name: QgsProcessingOutputLayerDefinition(str(tmp_path / file), project)
        for name, file in files.items()
    }
    given = {"INPUT": whole["CALIBRATED"], **outputs}
    processing.runAndLoadResults("sartomo:reconstruct", given, QgsProcessingFeedback(), context)
    shown = [Path(node.layer().source()).name for node in project.layerTreeRoot().findLayers()]
    ticked = [node.isVisible() for node in project.layerTreeRoot().findLayers()]
    project.clear()
    assert (shown, ticked) == (list(files.values()), [True, True, False])
