"""A small simulated scene with its results, and the dock in a window."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from dock_driver import Driver
from helpers import read_columns
from qgis.PyQt.QtWidgets import QFileDialog

# BIC needs no thresholds, which keeps the tests quick.
QUICK = {"CRITERION": "BIC", "HEIGHT_MIN": -20, "HEIGHT_MAX": 40}


@pytest.fixture(scope="session")
def city(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    made = run(
        "simulatestack",
        SNR=20,
        ROWS=24,
        COLS=36,
        OUTPUT=folder / "stack.tif",
        AMPLITUDE=folder / "amplitude.tif",
        TRUTH=folder / "truth.gpkg",
    )
    stack = made["OUTPUT"]
    graph = run(
        "buildgraph", STACK=stack, STRATEGY="Sequential pairs", OUTPUT=folder / "graph.csv"
    )["OUTPUT"]

    def invert(name, **parameters):
        parameters = {"STACK": stack, **QUICK, **parameters}
        return run("invert", OUTPUT=folder / f"{name}.gpkg", **parameters)["OUTPUT"]

    points = invert("points")
    found = read_columns(points)
    is_double = (found["scatterers"] == 2) & (found["rank"] == 2) & (found["h_stdev"] < 0.5)
    doubles = list(zip(found["row"][is_double].tolist(), found["col"][is_double].tolist()))
    assert len(doubles) > 10
    return SimpleNamespace(
        stack=stack,
        amplitude=made["AMPLITUDE"],
        truth=made["TRUTH"],
        graph=graph,
        invert=invert,
        points=points,
        doubles=doubles,
        double=doubles[len(doubles) // 2],
    )


@pytest.fixture(scope="session")
def heights_in():
    """`heights_in(layer, look)` is what a layer holds there, to compare with what is plotted."""
    tables = {}

    def heights_in(path, look):
        table = tables[path] = tables.get(path) or read_columns(path)
        chosen = (table["row"] == look[0]) & (table["col"] == look[1])
        return pytest.approx(np.sort(table["height"][chosen]), abs=0.01)

    return heights_in


@pytest.fixture
def empty_dock(provider, monkeypatch):
    """An error in a slot reaches no caller, so it is collected here."""
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))
    driver = Driver()
    yield driver
    driver.close()
    for error in errors:
        raise error


@pytest.fixture
def dock(empty_dock, city):
    empty_dock.stack = empty_dock.add(city.stack, "stack")
    empty_dock.set(**QUICK)
    return empty_dock


@pytest.fixture
def save_as(monkeypatch):
    def save_as(action, path, kind=""):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), kind))
        action.trigger()

    return save_as


@pytest.fixture(scope="session")
def geocoded(city, run, tmp_path_factory):
    path = tmp_path_factory.mktemp("geocoded") / "points.gpkg"
    return run("geocode", STACK=city.stack, INPUT=city.points, OUTPUT=path)["OUTPUT"]
