"""Stores this version's interface and small files in tests/released/: `make freeze`."""

from __future__ import annotations

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

import sartomo

RELEASED = Path(__file__).resolve().parents[1] / "tests" / "released"
STEPS = {
    "simulatestack": {"ROWS": 16, "COLS": 16, "SNR": 20, "OUTPUT": "stack.tif"},
    "buildgraph": {"STACK": "stack.tif", "OUTPUT": "graph.csv"},
    "invert": {
        "STACK": "stack.tif",
        "GRAPH": "graph.csv",
        "MOTION": "Linear",
        "CRITERION": "BIC",
        "EXTENT": "0,8,-8,0",
        "OUTPUT": "scatterers.gpkg",
        "CANDIDATES": "candidates.gpkg",
    },
    "reconstruct": {
        "INPUT": "stack.tif",
        "MOTION": "Linear",
        # Without this, a simulated stack would count as calibrated.
        "REFERENCE_HEIGHT": 0,
        "TIMESERIES": True,
        "OUTPUT": "points.gpkg",
        "CALIBRATED": "calibrated.tif",
        "AMPLITUDE": None,
        "REPORT": None,
    },
}


def interface(provider: Any) -> list[str]:
    """A line for each algorithm's parameters, options and outputs."""
    lines = []
    for algorithm in provider.algorithms():
        name = algorithm.id()
        lines += [f"{name} gives {output.name()}" for output in algorithm.outputDefinitions()]
        for parameter in algorithm.parameterDefinitions():
            takes = f"{name} takes {parameter.name()}"
            lines.append(f"{takes} as {parameter.type()}")
            if parameter.type() == "enum":
                lines += [f"{takes} = {n} {text}" for n, text in enumerate(parameter.options())]
    return sorted(lines)


def main() -> None:
    application = QgsApplication([], False)
    application.initQgis()
    plugin = sartomo.classFactory(None)
    plugin.initProcessing()
    registry, folder = application.processingRegistry(), RELEASED / sartomo.__version__
    folder.mkdir(parents=True)
    os.chdir(folder)
    lines = interface(registry.providerById("sartomo"))
    Path("interface.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    for name, parameters in STEPS.items():
        algorithm = registry.createAlgorithmById(f"sartomo:{name}")
        algorithm.run(parameters, QgsProcessingContext(), QgsProcessingFeedback(), {}, False)
    for package in folder.glob("*.gpkg"):
        forget_folder(package, folder)
    plugin.unload()
    application.exitQgis()


def forget_folder(package: Path, folder: Path) -> None:
    """The record holds the stack's path, which means nothing on another computer."""
    with closing(sqlite3.connect(package, isolation_level=None)) as database:
        prefix = json.dumps(f"{folder}{os.sep}").strip('"')
        database.execute("UPDATE gpkg_metadata SET metadata = replace(metadata, ?, '')", [prefix])
        database.execute("VACUUM")


if __name__ == "__main__":
    main()
