"""The ZIP and the wheel, each used outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
from helpers import ROOT, read_columns

import sartomo
from sartomo.scripts.make_zip import make_zip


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
    environment["PATH"] = f"/usr/bin:{os.environ['PATH']}"
    program = shutil.which("qgis_process.bin") or "qgis_process"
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


def test_the_wheel_runs_the_manuals_example_without_qgis(tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*pip, tmp_path, ROOT], check=True)
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", page, re.S)[1]
    script = f"""
import sys
sys.modules["qgis"] = sys.modules["osgeo"] = sys.modules["matplotlib"] = None
{example}
from importlib.metadata import version
assert version("sartomo") == sartomo.__version__ and sartomo.__file__.startswith({str(tmp_path)!r})
assert np.abs(np.sort(found["height"]) - [-4, 15]).max() < 0.5
"""
    environment = {**os.environ, "PYTHONPATH": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "sartomo" / "stack" / "cluster.py").exists()
    assert not (tmp_path / "sartomo" / "tests").exists()
