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
