"""Time from a mouse click on the map to the painted profile: `make bench`."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsApplication

from sartomo import classFactory
from sartomo.benchmarks.pages import hardware, markdown, publish
from sartomo.solvers.geometry.strategies import sequential_pairs
from sartomo.solvers.inversion.settings import Settings, to_parameters
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps.simulate import Scene, Simulation
from sartomo.stack.storage.writer import write_stack
from sartomo.tests.dock_driver import Driver, wait_for

CLICKS = 40
# Method and data model.
CASES = (
    ("NLS", "Single-master"),
    ("NLS", "Multi-master"),
    ("NLS", "Pair likelihood"),
    ("BiCRAM", "Multi-master"),
)


def click_time(dock: Any, row: int, col: int) -> float:
    """Milliseconds until the work is done and the figure is drawn and painted."""
    drawn: list[Any] = []
    canvas = dock.panel.view.canvas
    link = canvas.mpl_connect("draw_event", drawn.append)
    start = time.perf_counter()
    dock.click(row, col, wait=False)
    wait_for(lambda: drawn and not dock.explorer.runner.is_busy)
    canvas.repaint()
    seconds = time.perf_counter() - start
    canvas.mpl_disconnect(link)
    if dock.explorer.result is None:
        sys.exit(dock.notes)
    return 1000 * seconds


def measure(folder: Path) -> list[list[str]]:
    stack = write_stack(Simulation(Scene()).stack(), folder / "stack.tif", Monitor())
    images = stack.header.acquisitions
    pairs = [[images.names[n] for n in pair] for pair in sequential_pairs(images).pairs]
    dock, rng, rows = Driver(), np.random.default_rng(0), []
    dock.add(stack.path)
    for method, model in CASES:
        settings = {**to_parameters(Settings()), "METHOD": method, "DATA_MODEL": model}
        graph = None if model == "Single-master" else pairs
        dock.panel.settings.restore({"settings": settings, "pairs": graph})
        first, *times = (
            click_time(dock, *look) for look in rng.integers(128, size=(CLICKS + 1, 2))
        )
        numbers = (first, np.median(times), max(times))
        rows.append([f"{method}, {model.lower()}", *(f"{number:,.0f}" for number in numbers)])
    dock.close()
    return rows


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QgsApplication([], True)
    application.initQgis()
    plugin = classFactory(None)
    plugin.initProcessing()
    with tempfile.TemporaryDirectory() as folder:
        # An empty cache, so that a first click includes the false alarm thresholds.
        os.environ["SARTOMO_CACHE"] = folder
        rows = measure(Path(folder))
    table = markdown(["", "First click (ms)", "Median", "Slowest"], rows)
    note = f"{CLICKS} further clicks on the simulated demo scene, with the default settings."
    publish("performance.md", "dock", f"{table}\n{note} Measured on: {hardware()}.\n")


if __name__ == "__main__":
    main()
