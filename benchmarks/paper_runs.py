"""The paper's six inversions and their validation, through the Processing algorithms."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsRectangle,
    QgsVectorLayer,
)

from sartomo.benchmarks import paper_twin as twin
from sartomo.processing_provider.base.job import crs_of
from sartomo.solvers.geometry.bounds import height_bound
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.simulation.echoes import WARMEST_DAY

SEED = 1
HEIGHTS = (-30.0, 30.0, 1.0)
SEASONAL = Motion("Seasonal", peak_day=WARMEST_DAY)
# As in the paper, all six share the gate of the single-master stack at 2 dB.
GATE = 3 * height_bound(twin.IMAGES, 2, SEASONAL)
Columns = dict[str, np.ndarray]


class Case(NamedTuple):
    model: str
    method: str

    @property
    def label(self) -> str:
        return f"{self.model} {self.method}"

    @property
    def is_paired(self) -> bool:
        return self.model != "Single-master"


CASES = (
    Case("Single-master", "NLS"),
    Case("Single-master", "L1RLS"),
    Case("Multi-master", "NLS"),
    Case("Multi-master", "BiCRAM"),
    Case("Fake single-master", "NLS"),
    Case("Fake single-master", "L1RLS"),
)


class Repeated(NamedTuple):
    """One case on many draws of the bright and the layover looks."""

    level_1: dict[str, Any]
    # (draws, six looks, 2), from the lowest up; NaN for a scatterer that is absent.
    layover: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """One case on the building, and on the repeats of its layover and bright looks."""

    scatterers: Columns
    seconds: float
    # What Validate heights gave. The matches are under "OUTPUT".
    level_1: dict[str, Any]
    level_2: dict[str, Any]
    level_2_ungated: Columns
    repeated: Repeated
    # The same draws without motion, for NLS.
    at_rest: Repeated | None


def run(name: str, **parameters: Any) -> dict[str, Any]:
    values = {k: str(v) if isinstance(v, Path) else v for k, v in parameters.items()}
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"sartomo:{name}")
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    results, succeeded = algorithm.run({"OUTPUT": "memory:", **values}, context, feedback)
    if not succeeded:
        raise RuntimeError(f"{name} failed: {feedback.textLog()}")
    return {**results, "OUTPUT": context.takeResultLayer(results["OUTPUT"])}


def columns_of(layer: Any) -> Columns:
    cells = zip(*(feature.attributes() for feature in layer.getFeatures()))
    return dict(zip(layer.fields().names(), map(np.array, cells)))


def height_cube(scatterers: Columns, shape: tuple[int, ...]) -> np.ndarray:
    """(rows, cols, 2), from the lowest up; NaN for a scatterer that is absent."""
    cube = np.full((*shape, 2), np.nan)
    cube[scatterers["row"], scatterers["col"], scatterers["rank"] - 1] = scatterers["height"]
    return np.sort(cube)


class Experiment:
    """Writes the stacks and the truth to a folder.

    A second stack holds the six layover and 30 bright looks `repeats` times with new phases and
    noise, because one draw of so few looks cannot rank the methods.
    """

    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, rng = folder, np.random.default_rng(SEED)
        self.building = twin.building(rng)
        chosen = np.hstack([twin.layover_looks(), twin.bright_looks()])
        self.repeats = self.building.repeated(tuple(chosen), repeats)
        self.stack = folder / "building.tif"
        self.building.write(self.stack, rng)
        for name, motion in (("repeats", "Seasonal"), ("at-rest", "None")):
            self.repeats.write(folder / f"{name}.tif", np.random.default_rng(SEED + 1), motion)
        for name, scene in (("building", self.building), ("repeats", self.repeats)):
            rows, cols = np.nonzero(scene.snr_db[0] == twin.BRIGHT_SNR)
            table = np.column_stack([rows, cols, scene.heights[0, rows, cols]])
            path = folder / f"{name}.csv"
            np.savetxt(path, table, "%.8g", ",", header="row,col,height", comments="")
        self.graph = run("buildgraph", STACK=self.stack, STRATEGY="Sequential pairs")["OUTPUT"]

    def __call__(self, case: Case) -> Outcome:
        name = case.label.lower().replace(" ", "-")
        # The repeats go first, so that the timed run pays for no imports.
        repeated = self._repeat(case, "repeats")
        start = time.perf_counter()
        found = self._invert(case, self.stack)
        seconds = time.perf_counter() - start

        def validate(**more: Any) -> dict[str, Any]:
            results = run("validate", ESTIMATES=found, TRUTH=self.folder / "building.csv", **more)
            return {**results, "OUTPUT": columns_of(results["OUTPUT"])}

        outline = QgsRectangle(0, -twin.GRID.rows, twin.GRID.cols, 0)
        line = QgsGeometry.fromPolylineXY([QgsPointXY(*point) for point in twin.FACADE_LINE])
        facade = {
            "FACADE": _layer("LineString", line),
            "FOOTPRINT": _layer("Polygon", QgsGeometry.fromRect(outline)),
        }
        return Outcome(
            columns_of(found),
            seconds,
            validate(REPORT=self.folder / f"{name}-level-1.html"),
            validate(**facade, GATE=GATE, REPORT=self.folder / f"{name}-level-2.html"),
            validate(**facade)["OUTPUT"],
            repeated,
            self._repeat(case, "at-rest") if case.method == "NLS" else None,
        )

    def _repeat(self, case: Case, name: str) -> Repeated:
        found = self._invert(case, self.folder / f"{name}.tif")
        cube = height_cube(columns_of(found), self.repeats.heights.shape[1:])
        level_1 = run("validate", ESTIMATES=found, TRUTH=self.folder / "repeats.csv")
        return Repeated(level_1, cube[:, : len(twin.SEPARATIONS)])

    def _invert(self, case: Case, stack: Path) -> Any:
        seasonal = {"MOTION": SEASONAL.model, "PEAK_DAY": SEASONAL.peak_day}
        return run(
            "invert",
            STACK=stack,
            DATA_MODEL=case.model,
            METHOD=case.method,
            CRITERION="BIC",
            MAX_SCATTERERS=2,
            THREADS=1,
            **dict(zip(("HEIGHT_MIN", "HEIGHT_MAX", "HEIGHT_STEP"), HEIGHTS)),
            **({"GRAPH": self.graph, "MOTION": "None"} if case.is_paired else seasonal),
        )["OUTPUT"]


def _layer(kind: str, geometry: Any) -> Any:
    layer, feature = QgsVectorLayer(kind, kind, "memory"), QgsFeature()
    layer.setCrs(crs_of(twin.GRID))
    feature.setGeometry(geometry)
    layer.dataProvider().addFeature(feature)
    return layer
