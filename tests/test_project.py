"""Rules that hold for the whole tree."""

import ast
import re
import subprocess
import sys
from collections import Counter

import pytest
from helpers import ROOT

from sartomo.scripts.reference import PAGE, reference

LAYERS = ["solvers", "stack", "processing_provider", "plugin"]
JOBS = sorted(path.parent for layer in LAYERS for path in ROOT.glob(f"{layer}/*/__init__.py"))
# The lowest layer that may import each.
PACKAGES = {
    "osgeo": "stack",
    "qgis": "processing_provider",
    "matplotlib": "stack",
    "qgis.gui": "plugin",
    "qgis.PyQt.QtWidgets": "plugin",
}
NEVER = {"pickle", "shelve", "multiprocessing", "subprocess", "sartomo", "PyQt5", "h5py"}


def imports(path):
    """Each imported module; ours are named from the root."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            yield ".".join([*above, node.module or ""])


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :]
    banned = {*NEVER, *later, *(package for package, first in PACKAGES.items() if first in later)}
    for path in (ROOT / layer).rglob("*.py"):
        for name in imports(path):
            assert not any(f"{name}.".startswith(f"{ban}.") for ban in banned), (path, name)


@pytest.mark.parametrize("package", JOBS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_package_imports_only_what_its_docstring_allows(package):
    docstring = ast.get_docstring(ast.parse((package / "__init__.py").read_text("utf-8")))
    allowed = re.findall(r"\w+", docstring.split("May import:")[1])
    layer = package.parent
    others = {job.name for job in JOBS if job.parent == layer} - {package.name, *allowed}
    for path in package.rglob("*.py"):
        for name in imports(path):
            assert not any(f"{name}.".startswith(f"{layer.name}.{o}.") for o in others), path


def test_no_folder_is_a_heap():
    modules = Counter(path.parent for layer in LAYERS for path in (ROOT / layer).rglob("[!_]*.py"))
    assert not {folder: count for folder, count in modules.items() if count > 15}


def test_the_algorithm_reference_is_current(provider):
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run 'make reference'."
    assert PAGE.read_text(encoding="utf-8").count("\n## ") == len(provider.algorithms())


def test_links_in_the_manual_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    linked = set()
    for page in pages:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = (page.parent / target).resolve() if target else page
            linked.add(path)
            assert path.exists(), (page, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ]
    assert {*pages[1:], *(ROOT / "docs" / "images").iterdir()} <= linked


WITHOUT_SCIPY = """
import os, sys
sys.modules["scipy"] = sys.modules["matplotlib"] = None
from qgis.core import *
application = QgsApplication([], False)
application.initQgis()
import sartomo
plugin = sartomo.classFactory(None)
plugin.initProcessing()
assert "sartomo.plugin.dock.window" not in sys.modules
def run(name, **parameters):
    feedback = QgsProcessingFeedback()
    algorithm = application.processingRegistry().createAlgorithmById(f"sartomo:{name}")
    algorithm.run(parameters, QgsProcessingContext(), feedback)
    print(feedback.textLog(), flush=True)
run("invert", STACK="stack.tif", CRITERION="BIC", OUTPUT="points.gpkg")
run("buildgraph", STACK="stack.tif", OUTPUT="graph.csv", REPORT="report.html")
os._exit(0)
"""


def test_without_scipy_and_matplotlib_the_plugin_loads_and_says_what_to_install(tmp_path):
    import numpy as np
    from cases import SHORT
    from helpers import save_stack

    save_stack(tmp_path / "stack.tif", np.ones((14, 2, 2), complex), SHORT)
    (tmp_path / "sartomo").symlink_to(ROOT)
    command = [sys.executable, "-c", WITHOUT_SCIPY]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "apt install python3-scipy" in log
    assert "apt install python3-matplotlib" in log
