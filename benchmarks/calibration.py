"""The figures of docs/calibration.md and docs/selection.md, through the Processing algorithms."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback, QgsVectorLayer

import sartomo
from sartomo.benchmarks import calibration_scenes as scenes
from sartomo.benchmarks.pages import markdown, publish
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps.simulate import Scene, Simulation
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack
from sartomo.stack.storage.writer import write_stack

SIZE, SEEDS = 256, (1, 2, 3)
REACHES = (5, 10, 20)
# Pixels to a resolution cell, and the Hamming coefficient.
RESPONSES = ((1.1, 1.0), (1.2, 0.75), (1.5, 1.0), (2.0, 0.6), (2.0, 1.0), (3.0, 1.0))
TWIN = munich_twin()
FOUND = ("Singles found", "Doubles found")


class Score(NamedTuple):
    singles: float
    doubles: float
    # The error (m) of height differences within each of `REACHES`.
    errors: np.ndarray


def run(name: str, output: Path, **parameters: Any) -> str:
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"sartomo:{name}")
    feedback = QgsProcessingFeedback()
    if not algorithm.run({**parameters, "OUTPUT": str(output)}, QgsProcessingContext(), feedback)[
        1
    ]:
        raise RuntimeError(feedback.textLog())
    return str(output)


def columns(path: str, *names: str) -> list[np.ndarray]:
    features = list(QgsVectorLayer(path).getFeatures())
    return [np.array([feature[name] for feature in features]) for name in names]


def save(images: np.ndarray, path: Path) -> str:
    stack = Stack(Header(TWIN), Grid(*images.shape[1:]), lambda w: images[(..., *w.slices)])
    return write_stack(stack, path, Monitor()).path


def invert(town: scenes.Town, haze: np.ndarray | None, folder: Path) -> np.ndarray:
    """(2, rows, cols) heights, lowest first. With `haze`, the stack gets it and is calibrated."""
    stack = save(town.images * (1 if haze is None else np.exp(1j * haze)), folder / "raw.tif")
    if haze is not None:
        stack = run("calibrate", folder / "calibrated.tif", STACK=stack)
    looks = run("selectlooks", folder / "looks.gpkg", STACK=stack)
    found = run("invert", folder / "found.gpkg", STACK=stack, LOOKS=looks)
    rank, row, col, height = columns(found, "rank", "row", "col", "height")
    heights = np.full(town.heights.shape, np.nan)
    heights[rank - 1, row, col] = height
    return np.sort(heights, axis=0)


def score(town: scenes.Town, heights: np.ndarray) -> Score:
    errors = [scenes.difference_error(town.heights, heights, reach) for reach in REACHES]
    return Score(*scenes.detection_rates(town.heights, heights), np.array(errors))


def simulator_screens(size: int, seed: int) -> np.ndarray:
    """What `ATMOSPHERE=1.5` adds in Simulate stack."""
    clear, hazy = (Simulation(Scene(size, size, seed, atmosphere=rms)).stack() for rms in (0, 1.5))
    wrapped = np.angle(hazy.read(hazy.grid.window) / clear.read(clear.grid.window))
    return np.unwrap(np.unwrap(wrapped, axis=1), axis=2)


def atmosphere_table(folder: Path) -> None:
    towns = [scenes.town(SIZE, seed) for seed in SEEDS]
    clear = [invert(town, None, folder) for town in towns]
    base = _mean([score(*pair) for pair in zip(towns, clear)])
    rows = [["None", *_percent(base[:2]), *(f"{error:.2f} m" for error in base.errors)]]
    kinds = {"The simulator's": [simulator_screens(SIZE, seed) for seed in SEEDS]}
    for length in (80, 40, 20):
        hazes = [scenes.screens(len(TWIN), SIZE, length, seed) for seed in SEEDS]
        kinds[f"Correlated over {length} pixels"] = hazes
    for name, hazes in kinds.items():
        found = _mean([score(t, invert(t, haze, folder)) for t, haze in zip(towns, hazes)])
        best = _mean([score(t, h + scenes.leak(haze)) for t, h, haze in zip(towns, clear, hazes)])
        errors = (f"{own:.2f} m ({left:.2f})" for own, left in zip(found.errors, best.errors))
        rows.append([name, *_percent(found[:2]), *errors])
    header = ["Screens", *FOUND, *(f"Error within {reach} pixels" for reach in REACHES)]
    publish("calibration.md", "heights", markdown(header, rows))


def downtown_table(folder: Path) -> None:
    towns = [scenes.streets(SIZE // 2, seed, 0.004, 0.1) for seed in SEEDS]
    hazes = [scenes.screens(len(TWIN), SIZE // 2, 20, seed) for seed in SEEDS]
    kinds = {
        "None, and not calibrated": [None] * len(SEEDS),
        "None, but calibrated": [0 * haze for haze in hazes],
        "Correlated over 20 pixels": hazes,
    }
    rows = []
    for name, each in kinds.items():
        found = [invert(town, haze, folder) for town, haze in zip(towns, each)]
        rates = [scenes.detection_rates(town.heights, h) for town, h in zip(towns, found)]
        rows.append([name, *_percent(np.mean(rates, axis=0))])
    publish("calibration.md", "downtown", markdown(["Screens", *FOUND], rows))


def _percent(values: Any) -> list[str]:
    return [f"{100 * value:.1f} %" for value in values]


def _mean(scores: list[Score]) -> Score:
    return Score(*(np.mean(column, axis=0) for column in zip(*scores)))


def selection_table(folder: Path) -> None:
    rows = []
    for response in RESPONSES:
        kept, double, ghosts = [], [], {"Keep": 0, "Auto": 0}
        for seed in SEEDS:
            targets = scenes.point_targets(SIZE, seed, *response)
            stack = save(targets.images, folder / "raw.tif")
            for mode in ghosts:
                looks = run("selectlooks", folder / "looks.gpkg", STACK=stack, GHOSTS=mode)
                found, count = scenes.count_ghosts(targets.positions, *columns(looks, "row", "col"))
                ghosts[mode] += count
            kept += list(found)
            double += list(found[targets.is_double])
        shares = np.mean(kept), np.mean(double), 1 - ghosts["Auto"] / ghosts["Keep"]
        window = "None" if response[1] == 1 else f"Hamming {response[1]}"
        rows.append([f"{response[0]:g}", window, str(len(kept)), *_percent(shares)])
    header = ["Pixels to a resolution cell", "Window", "Targets", "Kept", "Doubles kept"]
    publish("selection.md", "lobes", markdown([*header, "Ghosts removed"], rows))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        application = QgsApplication([], False)
        application.initQgis()
        plugin = sartomo.classFactory(None)
        plugin.initProcessing()
        selection_table(Path(folder))
        atmosphere_table(Path(folder))
        downtown_table(Path(folder))
        plugin.unload()
        application.exitQgis()


if __name__ == "__main__":
    main()
