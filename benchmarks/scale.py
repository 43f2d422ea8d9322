"""Time and memory of each step, on a scene and on one ten times as large: `make scale`.

It needs 12 GB in the temporary folder. An argument sets the side of the smaller scene.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from sartomo.benchmarks.case import HEIGHTS
from sartomo.benchmarks.pages import hardware, markdown, publish
from sartomo.benchmarks.processes import Usage, qgis_process
from sartomo.benchmarks.scale_input import write_gamma


def measure(side: int) -> dict[str, Usage]:
    usages = {}

    def step(name: str, **parameters: Any) -> None:
        usages[name] = qgis_process(name, **parameters)
        print(side, name, usages[name], flush=True)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        raw, stack, truth, graph, points = (
            folder / file for file in ("raw.tif", "stack.tif", "t.gpkg", "g.csv", "p.gpkg")
        )
        step("importstack", INPUT=write_gamma(folder / "gamma", side, side), OUTPUT=raw)
        shutil.rmtree(folder / "gamma")
        step("simulatestack", ROWS=side, COLS=side, ATMOSPHERE=1, OUTPUT=raw, TRUTH=truth)
        step("calibrate", STACK=raw, OUTPUT=stack)
        step("selectlooks", STACK=stack, OUTPUT=folder / "looks.gpkg")
        qgis_process("buildgraph", STACK=stack, OUTPUT=graph)
        heights = {key.upper(): value for key, value in HEIGHTS.items()}
        step(
            "invert", STACK=stack, GRAPH=graph, DATA_MODEL="Multi-master", OUTPUT=points, **heights
        )
        step("geocode", STACK=stack, INPUT=points, OUTPUT=folder / "geocoded.gpkg")
        step("validate", ESTIMATES=points, TRUTH=truth, REPORT=folder / "report.html")
    return usages


def main() -> None:
    side = int(sys.argv[1]) if sys.argv[1:] else 1000
    sides = (64, side, round(side * 10**0.5))
    tiny, small, large = map(measure, sides)
    rows = [
        [
            f"`{name}`",
            *(
                f"{run[name].seconds:.0f} s, {run[name].megabytes:.0f} MB"
                for run in (tiny, small, large)
            ),
        ]
        for name in tiny
    ]
    table = markdown(["", *(f"31 × {n:,} × {n:,}" for n in sides)], rows)
    publish("performance.md", "scale", f"{table}\nMeasured on: {hardware()}.\n")


if __name__ == "__main__":
    main()
