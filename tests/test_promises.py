"""Scripts and files from every release keep working."""

import shutil

import pytest
from helpers import read_columns

import sartomo
from sartomo.scripts.freeze import RELEASED, STEPS, interface

VERSIONS = sorted(folder.name for folder in RELEASED.iterdir())


def test_this_version_is_frozen():
    assert sartomo.__version__ in VERSIONS, "Run 'make freeze'."


@pytest.mark.parametrize("version", VERSIONS)
def test_no_algorithm_parameter_option_or_output_is_gone(provider, version):
    released = (RELEASED / version / "interface.txt").read_text(encoding="utf-8").splitlines()
    assert set(released) - set(interface(provider)) == set()


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_files_open_whole(run, tmp_path, monkeypatch, version):
    folder = shutil.copytree(RELEASED / version, tmp_path / version)
    monkeypatch.chdir(folder)
    stored = read_columns(folder / "scatterers.gpkg")
    inputs = {"STACK": "stack.tif", "OUTPUT": "TEMPORARY_OUTPUT"}
    assert len(stored["height"]) > 10
    for result in (
        run("invert", **{**STEPS["invert"], **inputs, "CANDIDATES": None}),
        run("selectmodel", CANDIDATES="candidates.gpkg", CRITERION="BIC", **inputs),
        run("geocode", INPUT="scatterers.gpkg", **inputs),
    ):
        found = read_columns(result["OUTPUT"])
        assert set(stored) - {"fid"} <= set(found)
        assert found["height"] == pytest.approx(stored["height"], abs=0.05)


def test_candidates_without_gains_are_selected_as_ideal_ones_with_a_warning(run, tmp_path):
    folder = shutil.copytree(RELEASED / "0.1.0", tmp_path / "0.1.0")
    inputs = {"STACK": folder / "stack.tif", "CANDIDATES": folder / "candidates.gpkg"}
    result = run("selectmodel", OUTPUT="TEMPORARY_OUTPUT", **inputs)
    assert len(read_columns(result["OUTPUT"])["height"]) > 10
    assert "took every scatterer to be ideal" in result["log"]


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_stored_whole_job_opens_whole(run, tmp_path, monkeypatch, version):
    monkeypatch.chdir(shutil.copytree(RELEASED / version, tmp_path / version))
    stored = read_columns("points.gpkg")
    found = read_columns(
        run("reconstruct", INPUT="calibrated.tif", TIMESERIES=True, OUTPUT="again.gpkg")["OUTPUT"]
    )
    series = run("timeseries", STACK="calibrated.tif", INPUT="points.gpkg", OUTPUT="series.gpkg")
    last = max(name for name in stored if name.startswith("D2"))
    assert set(stored) <= set(found)
    assert found["height"] == pytest.approx(stored["height"], abs=0.05)
    assert read_columns(series["OUTPUT"])[last] == pytest.approx(stored[last], abs=0.1)
