"""Candidates that were filtered: whole looks may go, but no row of one."""

import shutil

import pytest
from helpers import ROOT, open_layer, read_columns
from qgis.core import QgsProcessingException


@pytest.fixture
def select(run, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "released" / "0.1.0", tmp_path / "release")

    def select(condition):
        layer = open_layer(folder / "candidates.gpkg")
        assert layer.setSubsetString(condition)
        given = {"STACK": folder / "stack.tif", "CANDIDATES": layer, "CRITERION": "BIC"}
        return read_columns(run("selectmodel", **given, OUTPUT="memory:")["OUTPUT"])

    return select


def test_whole_looks_may_be_left_out(select):
    everything, part = select(""), select('"row" < 3')
    assert part["height"].tolist() == everything["height"][everything["row"] < 3].tolist() != []


@pytest.mark.parametrize("condition", ['"rank" = 1', "scatterers = 2", "height > 0", "fid <> 5"])
def test_rows_of_a_look_may_not(select, condition):
    with pytest.raises(QgsProcessingException, match="filtered out"):
        select(condition)
