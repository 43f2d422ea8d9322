"""The ZIP and the wheel, each used outside the checkout."""

import os
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from helpers import ROOT, open_layer, qgis_program, read_columns, srtm_slope

import sartomo
from sartomo.processing_provider.outputs.layer_record import read_record
from sartomo.scripts.make_zip import make_zip
from sartomo.stack.storage.same_scene import origin_of


def test_the_zip_does_the_main_job_in_a_clean_profile(qgis_app, tmp_path):
    path = make_zip(tmp_path)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path / "profiles" / "default" / "python" / "plugins")
        names = archive.namelist()
    assert path.name == f"sartomo-{sartomo.__version__}.zip"
    assert path.stat().st_size < 25e6
    assert {"sartomo/LICENSE", "sartomo/metadata.txt", "sartomo/icons/sartomo.svg"} <= set(names)
    assert not [name for name in names if re.search(r"\.(sh|pyc)$|/(tests|\.)", name)]

    environment = {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path), "PYTHONPATH": ""}
    program, environment["PATH"] = qgis_program()
    for arguments in (
        "plugins enable sartomo",
        "run sartomo:simulatestack -- SNR=20 OUTPUT=stack.tif TRUTH=truth.gpkg",
        "run sartomo:stacktopoints -- STACK=stack.tif calibrate:Calibrated=c.tif "
        "geocode:Points=points.gpkg",
        "run sartomo:validate -- ESTIMATES=points.gpkg TRUTH=truth.gpkg REMOVE_OFFSET=true "
        "OUTPUT=matches.gpkg",
    ):
        subprocess.run([program, *arguments.split()], cwd=tmp_path, env=environment, check=True)
    errors = read_columns(tmp_path / "matches.gpkg")["error"]
    assert len(errors) > 2000
    assert np.median(np.abs(errors)) < 0.3


def run_in(folder, script, *absent):
    start = f"""
import sys
sys.modules.update(dict.fromkeys({absent!r}))
import sartomo
assert sartomo.__file__.startswith({str(folder)!r})
"""
    environment = {**os.environ, "PYTHONPATH": ""}
    subprocess.run([sys.executable, "-c", start + script], cwd=folder, env=environment, check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*pip, folder, ROOT], check=True)
    assert not (folder / "sartomo" / "tests").exists()
    return folder


def example(number):
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", page, re.S)[number]


def test_the_wheel_inverts_arrays_with_numpy_and_scipy_alone(wheel):
    checks = """
from importlib.metadata import version
assert version("sartomo") == sartomo.__version__
assert np.abs(np.sort(found["height"]) - [-4, 15]).max() < 0.5
"""
    run_in(wheel, example(1) + checks, "qgis", "osgeo", "matplotlib")


def test_the_wheel_takes_tartu_to_points_that_know_their_stack(qgis_app, wheel, shared_data):
    script = example(0).replace('"tartu/snap"', repr(str(shared_data / "tartu" / "snap")))
    run_in(wheel, script, "qgis", "matplotlib")
    layer = open_layer(wheel / "tartu.gpkg")
    assert origin_of(read_record(layer)).header.calibration
    assert layer.crs().authid() == "EPSG:32635"
    points = read_columns(layer)
    points = [points[name][points["rank"] == 1] for name in ("row", "col", "height")]
    slope, count = srtm_slope(shared_data / "tartu", *points, stable_only=False)
    assert count > 500
    assert 0.85 < slope < 1.15
    assert "Verdict" in (wheel / "tartu.html").read_text(encoding="utf-8")
