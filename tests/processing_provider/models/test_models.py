from pathlib import Path

import numpy as np
import pytest
from helpers import open_layer, qgis_process, read_columns, save_stack, srtm_slope
from qgis.core import QgsProcessingFeedback, QgsProcessingModelAlgorithm, QgsProject

from sartomo.processing_provider.models.editable_copy import editable_copy
from sartomo.solvers.geometry.graph import Graph
from sartomo.stack.storage.stack import open_stack

MODELS = {"stacktopoints": "Stack to 3-D points", "comparewithtruth": "Compare with ground truth"}


@pytest.fixture(scope="module")
def city(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    scene = {"ROWS": 96, "COLS": 96, "ATMOSPHERE": 1.0, "SIDE_LOBES": True}
    return run("simulatestack", OUTPUT=folder / "city.tif", TRUTH=folder / "truth.gpkg", **scene)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_listed_and_fits_its_algorithms(provider, name):
    model = provider.algorithm(name).create()
    assert isinstance(model, QgsProcessingModelAlgorithm)
    assert (model.id(), model.displayName()) == (f"sartomo:{name}", MODELS[name])
    assert model.validate() == (True, [])
    for step in model.childAlgorithms().values():
        for key, (source,) in step.parameterSources().items():
            theirs, ours = step.algorithm().parameterDefinition(key), model.parameterDefinition(key)
            assert theirs is not None, key
            assert source.staticValue() in (None, theirs.defaultValue()), key
            if ours and ours.type() == "enum":
                assert set(ours.options()) <= set(theirs.options())


def test_the_points_load_styled(provider, city, tmp_path, monkeypatch):
    import processing

    # Newer QGIS asks the window for its layer tree, which pytest-qgis's stand-in lacks.
    monkeypatch.setattr("processing.gui.Postprocessing.iface", None, raising=False)
    outputs = {
        "calibrate:Calibrated": str(tmp_path / "c.tif"),
        "geocode:Points": "TEMPORARY_OUTPUT",
    }
    processing.runAndLoadResults("sartomo:stacktopoints", {"STACK": city["OUTPUT"], **outputs})
    try:
        (points,) = QgsProject.instance().mapLayersByName("Points")
        assert points.renderer().type() == "RuleRenderer"
        assert points.crs().authid() == "EPSG:32632"
        assert points.featureCount() > 0.7 * open_layer(city["TRUTH"]).featureCount()
    finally:
        QgsProject.instance().clear()


def test_the_comparison_runs_in_qgis_process_with_the_models_defaults(city, tmp_path):
    outputs = {"validate:Matches": tmp_path / "m.gpkg", "validate:Report": tmp_path / "r.html"}
    done = qgis_process("comparewithtruth", STACK=city["OUTPUT"], TRUTH=city["TRUTH"], **outputs)
    assert "The graph is single-master" in done.stdout
    errors = read_columns(outputs["validate:Matches"])["error"]
    assert abs(np.median(errors)) < 0.01
    # 1 rad of atmosphere passes for 1.9 m RMS of height, and the city's heights vary by 9 m.
    assert errors.std() < 3
    assert "NMAD" in Path(outputs["validate:Report"]).read_text()


def test_the_models_own_defaults_can_be_changed(run, city):
    inputs = {"STACK": city["OUTPUT"], "TRUTH": city["TRUTH"], "REFERENCE_HEIGHT": 100}
    options = {
        "CALIBRATION": "Reference point",
        "REMOVE_OFFSET": False,
        "validate:Matches": "TEMPORARY_OUTPUT",
    }
    results = run("comparewithtruth", **inputs, **options)
    assert "stable points" not in results["log"]
    assert np.median(read_columns(results["validate:Matches"])["error"]) > 90


@pytest.mark.parametrize("name", MODELS)
def test_the_modeler_would_rename_no_input_of_a_copy(provider, name):
    copy = editable_copy(provider.algorithm(name))
    assert copy.validate() == (True, [])
    assert copy.create().provider().id() == "model"
    assert copy.parameterDefinition("lowest_height_m").help()
    assert len(copy.parameterComponents()) == len(provider.algorithm(name).parameterComponents())
    if hasattr(copy, "safeName"):
        for key in copy.parameterComponents():
            assert key == copy.safeName(copy.parameterDefinition(key).description()).lower()


@pytest.mark.parametrize("by_position", [False, True])
def test_a_copys_choice_reaches_its_step_even_once_edited(provider, city, by_position):
    import processing

    copy, feedback = editable_copy(provider.algorithm("stacktopoints")), QgsProcessingFeedback()
    choice = copy.parameterDefinition("pairs_of_images")
    choice.setUsesStaticStrings(not by_position)
    value = choice.options().index("Sequential pairs") if by_position else "Sequential pairs"
    outputs = dict.fromkeys(("calibrate:Calibrated", "geocode:Points"), "TEMPORARY_OUTPUT")
    inputs = {"stack": city["OUTPUT"], "pairs_of_images": value}
    processing.run(copy, {**inputs, **outputs}, feedback=feedback)
    assert "The graph is multi-master: 15 pairs" in feedback.textLog()


def test_small_baseline_interferograms_go_through_with_their_own_pairs(run, city, tmp_path):
    stack = open_stack(city["OUTPUT"])
    images, values = stack.header.acquisitions, stack.read(stack.grid.window)
    pairs = Graph.of([(n, n + step) for step in (1, 2) for n in range(31 - step)], images.names)
    bands = values[pairs.secondary] * values[pairs.reference].conj()
    given = {"fields": stack.fields, "pairs": pairs, "surface": stack.header.surface}
    path = save_stack(tmp_path / "pairs.tif", bands[:, :48], images, **given)
    outputs = {"validate:Matches": "TEMPORARY_OUTPUT"}
    truth = read_columns(city["TRUTH"])
    rows = zip(*(truth[name][truth["row"] < 48] for name in ("row", "col", "height")))
    (tmp_path / "t.csv").write_text(
        "row,col,height\n" + "".join(f"{r},{c},{h}\n" for r, c, h in rows)
    )
    result = run("comparewithtruth", STACK=path, TRUTH=tmp_path / "t.csv", **outputs)
    assert "59 pairs" in result["log"]
    assert np.median(np.abs(read_columns(result["validate:Matches"])["error"])) < 2


def test_tartu_follows_srtm(run, shared_data, tmp_path):
    tartu = shared_data / "tartu"
    stack = run("importstack", INPUT=tartu / "snap", OUTPUT=tmp_path / "raw.tif")["OUTPUT"]
    outputs = {"calibrate:Calibrated": tmp_path / "c.tif", "geocode:Points": "TEMPORARY_OUTPUT"}
    points = read_columns(run("stacktopoints", STACK=stack, **outputs)["geocode:Points"])
    points = {name: points[name][points["rank"] == 1] for name in ("row", "col", "height")}
    slope, count = srtm_slope(tartu, *points.values(), stable_only=False)
    assert count > 500
    assert 0.85 < slope < 1.15
