"""The algorithms that the shipped models leave out, as steps of a user's own model."""

import numpy as np
import pytest
from cases import SHORT, looks
from helpers import read_columns, save_raster, save_stack
from osgeo import gdal
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterEnum,
)

Source = QgsProcessingModelChildParameterSource


def run_model(steps, outputs, inputs=()):
    """`steps` maps an algorithm to its values, where (step, output) links two steps."""
    model = QgsProcessingModelAlgorithm("chain")
    parameters = {each.name(): each.defaultValue() for each in inputs}
    for each in inputs:
        model.addModelParameter(each, QgsProcessingModelParameter(each.name()))
    for name, values in steps.items():
        child = QgsProcessingModelChildAlgorithm(f"sartomo:{name}")
        child.setChildId(name)
        for key, value in values.items():
            is_link = isinstance(value, tuple)
            source = Source.fromChildOutput(*value) if is_link else Source.fromStaticValue(value)
            child.addParameterSources(key, [value if isinstance(value, Source) else source])
        if name in outputs:
            output = QgsProcessingModelOutput("result")
            output.setChildId(name)
            output.setChildOutputName(outputs[name][0])
            child.setModelOutputs({"result": output})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    parameters.update({f"{name}:result": str(path) for name, (_, path) in outputs.items()})
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    assert model.run(parameters, context, feedback)[1], feedback.textLog()
    return feedback.textLog()


def test_an_enum_input_of_the_modeler_picks_by_position(provider, tmp_path):
    stack = save_stack(tmp_path / "s.tif", np.ones((14, 2, 2), complex), SHORT)
    choice = QgsProcessingParameterEnum("how", "How", ["Pairs", "Star", "Chain"], defaultValue=2)
    steps = {"buildgraph": {"STACK": stack, "STRATEGY": Source.fromModelParameter("how")}}
    log = run_model(steps, {"buildgraph": ("OUTPUT", tmp_path / "g.gpkg")}, [choice])
    assert "which is 'Chain'" in log
    assert read_columns(tmp_path / "g.gpkg")["days"].tolist() == [24] * 13


def test_a_choice_takes_the_number_that_qgis_process_lists(run, tmp_path):
    stack = save_stack(tmp_path / "s.tif", np.ones((14, 2, 2), complex), SHORT)
    graph = run("buildgraph", STACK=stack, STRATEGY="2", OUTPUT=tmp_path / "g.gpkg")["OUTPUT"]
    assert read_columns(graph)["days"].tolist() == [24] * 13
    for wrong in ("7", "-1", "1,2", True):
        with pytest.raises(QgsProcessingException, match="must be one of"):
            run("buildgraph", STACK=stack, STRATEGY=wrong, OUTPUT="TEMPORARY_OUTPUT")
    # The model lists the options in another order, so a number must not reach its step.
    with pytest.raises(QgsProcessingException, match="STRATEGY"):
        run("stacktopoints", STACK=stack, STRATEGY="1")


def test_build_graph_invert_select_and_tomogram(provider, tmp_path):
    values = looks(np.full((1, 25), 12.0), 30, np.random.default_rng(0), SHORT).reshape(14, 5, 5)
    save_raster(tmp_path / "images.tif", values.astype(np.complex64))
    rows = [f"images.tif,{n + 1},{SHORT.names[n]},{SHORT.kz[n]}" for n in range(14)]
    (tmp_path / "table.csv").write_text("\n".join(["file,band,date,kz", *rows]))
    stack, graph = {"STACK": ("buildstack", "OUTPUT")}, {"GRAPH": ("buildgraph", "OUTPUT")}
    run_model(
        {
            "buildstack": {"TABLE": str(tmp_path / "table.csv")},
            "buildgraph": stack,
            "invert": {**stack, **graph, "CRITERION": "AIC"},
            "selectmodel": {
                **stack,
                **graph,
                "CANDIDATES": ("invert", "CANDIDATES"),
                "CRITERION": "BIC",
                "MAX_SCATTERERS": 1,
            },
            "tomogram": stack,
        },
        {"selectmodel": ("OUTPUT", tmp_path / "p.gpkg"), "tomogram": ("PEAK", tmp_path / "h.tif")},
    )
    assert read_columns(tmp_path / "p.gpkg")["height"] == pytest.approx([12] * 25, abs=0.5)
    assert gdal.Open(str(tmp_path / "h.tif")).ReadAsArray() == pytest.approx(12, abs=1.5)


def test_simulate_invert_and_validate(provider, tmp_path):
    run_model(
        {
            "simulatestack": {"SNR": 25},
            "invert": {"STACK": ("simulatestack", "OUTPUT"), "CRITERION": "BIC"},
            "validate": {"ESTIMATES": ("invert", "OUTPUT"), "TRUTH": ("simulatestack", "TRUTH")},
        },
        {"validate": ("OUTPUT", tmp_path / "matches.gpkg")},
    )
    assert np.std(read_columns(tmp_path / "matches.gpkg")["error"]) < 0.2


def test_import_and_select_looks(provider, shared_data, tmp_path):
    run_model(
        {
            "importstack": {"INPUT": str(shared_data / "tartu" / "snap"), "EXTENT": "0,99,-99,0"},
            "selectlooks": {"STACK": ("importstack", "OUTPUT")},
        },
        {"selectlooks": ("OUTPUT", tmp_path / "looks.gpkg")},
    )
    assert 0 < read_columns(tmp_path / "looks.gpkg")["row"].max() < 99


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_graph_saved_as_a_spreadsheet_feeds_invert(run, tmp_path, suffix):
    values = looks(np.full((1, 4), 12.0), 30, np.random.default_rng(0), SHORT).reshape(14, 2, 2)
    stack = save_stack(tmp_path / "s.tif", values, SHORT)
    graph = run("buildgraph", STACK=stack, OUTPUT=tmp_path / f"g.{suffix}")["OUTPUT"]
    result = run("invert", STACK=stack, GRAPH=graph, CRITERION="BIC", OUTPUT="TEMPORARY_OUTPUT")
    assert "on 7 pairs" in result["log"]
    assert np.median(read_columns(result["OUTPUT"])["height"]) == pytest.approx(12, abs=0.5)
