"""A simulated counterpart of the paper's building: a six-storey facade with its roof in layover.

The geometry and the numbers of looks are the paper's. Everything else is a round guess.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sartomo.solvers.geometry.resolution import rayleigh
from sartomo.solvers.simulation import scene as simulated
from sartomo.solvers.simulation.city import FACADE, MIN_SEPARATION, ROOF, Scatterers
from sartomo.solvers.simulation.echoes import complex_noise, echoes
from sartomo.solvers.simulation.twin import munich_twin
from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack
from sartomo.stack.storage.writer import write_stack

IMAGES = munich_twin()
RAYLEIGH = rayleigh(IMAGES.kz)
GRID = Grid(22, 27)
ROOF_HEIGHT, GROUND_HEIGHT = 10.0, -11.0
# The facade's top in the image. It is askew, so that each look has its own height.
FACADE_LINE = np.array([[-1.5, 1.0], [0.3, -23.0]])
METRES_PER_PIXEL = 0.75
BRIGHT_ROWS, BRIGHT_COLS = (2, 6, 10, 14, 18), (2, 6, 11, 15, 20, 24)
SEPARATIONS = np.linspace(1.5, 0.8, 6)  # Rayleigh resolutions
BRIGHT_SNR, LAYOVER_SNR, OTHER_SNR = 15.0, 10.0, (0.0, 10.0)  # dB
OCCUPANCY = 0.5
# As in Simulate stack: millimetres of seasonal motion for each metre above the ground.
SWELLING = 0.15


@dataclass(frozen=True)
class Scene:
    """Arrays of (facade and roof, rows, cols). An SNR of −inf is no scatterer."""

    heights: np.ndarray
    snr_db: np.ndarray

    def write(self, path: Path, rng: np.random.Generator, motion: str = "Seasonal") -> None:
        """The stack, with new phases and noise."""
        layer, rows, cols = np.nonzero(np.isfinite(self.snr_db))
        heights = self.heights[layer, rows, cols]
        unused = dict.fromkeys(Scatterers._fields, np.zeros(len(rows)))
        scatterers = Scatterers(**unused)._replace(
            height=heights,
            is_new=np.zeros(len(rows), dtype=bool),
            surface=np.array([FACADE, ROOF])[layer],
            seasonal=SWELLING * (heights - GROUND_HEIGHT),
        )
        signal = echoes(scatterers, IMAGES, simulated.Scene(motion=motion), rng)
        signal *= 10 ** (self.snr_db[layer, rows, cols, None] / 20)
        grid = Grid(*self.heights.shape[1:])
        values = complex_noise((grid.rows, grid.cols, len(IMAGES)), rng)
        np.add.at(values, (rows, cols), signal)
        header = Header(IMAGES, calibration={"method": "Simulated"})
        stack = Stack(header, grid, lambda window: values[window.slices].transpose(2, 0, 1))
        write_stack(stack, path, Monitor())

    def repeated(self, looks: tuple[np.ndarray, np.ndarray], times: int) -> Scene:
        """A scene with these looks in each of its rows."""
        rows, cols = (np.tile(index, (times, 1)) for index in looks)
        return Scene(self.heights[:, rows, cols], self.snr_db[:, rows, cols])


def facade_heights() -> np.ndarray:
    x, y = GRID.centres(*np.indices((GRID.rows, GRID.cols)))
    start, end = FACADE_LINE @ [1, 1j]
    distance = ((x + 1j * y - start) * abs(end - start) / (end - start)).imag
    return ROOF_HEIGHT - METRES_PER_PIXEL * distance


def bright_looks() -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(BRIGHT_ROWS, len(BRIGHT_COLS)), np.tile(BRIGHT_COLS, len(BRIGHT_ROWS))


def layover_looks() -> tuple[np.ndarray, np.ndarray]:
    """The looks whose facade lies closest to each of the separations below the roof."""
    separation = (ROOF_HEIGHT - facade_heights()) / RAYLEIGH
    separation[bright_looks()] = np.inf
    best = np.abs(separation.reshape(-1, 1) - SEPARATIONS).argmin(axis=0)
    return np.divmod(best, GRID.cols)


def building(rng: np.random.Generator) -> Scene:
    facade = facade_heights()
    heights = np.stack([facade, np.full_like(facade, ROOF_HEIGHT)])
    present = rng.random(heights.shape) < OCCUPANCY
    present[1] &= ~present[0] | (ROOF_HEIGHT - facade > MIN_SEPARATION)
    snr_db = np.where(present, rng.uniform(*OTHER_SNR, heights.shape), -np.inf)
    snr_db[(slice(None), *bright_looks())] = [[BRIGHT_SNR], [-np.inf]]
    snr_db[(slice(None), *layover_looks())] = LAYOVER_SNR
    return Scene(heights, snr_db)
