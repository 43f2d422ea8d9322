"""The simulated city as a stack of any size, made district by district as it is read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import lru_cache

import numpy as np

from ...solvers.geometry.motion import MOTIONS
from ...solvers.numerics.phasors import phasors
from ...solvers.simulation.city import INCIDENCE, SURFACES, City, Scatterers
from ...solvers.simulation.echoes import (
    REACH,
    Turbulence,
    complex_noise,
    echoes,
    focus,
    twin_acquisitions,
)
from ..monitor import Monitor
from ..storage.fields import Field, NodeField
from ..storage.grid import Grid, Window
from ..storage.header import Header
from ..storage.rasters import BLOCK
from ..storage.stack import Stack

TRUTH_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("row", "col", "scatterers", "rank"), int),
    **dict.fromkeys(("height", "amplitude", "snr_db", "velocity", "seasonal", "thermal"), float),
    "surface": str,
}
# The first pixel lies in Munich, seen from a descending pass. Metres per degree are WGS 84's.
LATITUDE, LONGITUDE, LOOK_AZIMUTH = 48.14, 11.56, 280.0
METRES_NORTH, METRES_EAST = 111_193.0, 74_423.0
# Each effect has its own random numbers, so that turning one on changes nothing else.
BUILDINGS, SCATTERERS, ECHOES, NOISE, ATMOSPHERE = range(5)


@dataclass(frozen=True)
class Scene:
    """What to simulate. The noise has unit power."""

    rows: int = 128
    cols: int = 128
    seed: int = 1
    snr_db: float = 10.0
    atmosphere: float = 0.0  # rad RMS
    atmosphere_scale: float = 100.0  # pixels
    side_lobes: bool = False
    motion: str = "None"
    decorrelation: float = 0.0  # days
    bistatic: bool = False


class Simulation:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.grid = Grid(scene.rows, scene.cols)
        self.acquisitions = twin_acquisitions(scene.bistatic)
        # A point response covers several pixels, so those are finer and few hold a scatterer.
        pixel, self._stride = (0.5, 3) if scene.side_lobes else (2.0, 1)
        self._city = City(scene.rows, scene.cols, pixel, self._rng(BUILDINGS))
        self._turbulence = Turbulence(
            self.acquisitions,
            (scene.rows, scene.cols),
            scene.atmosphere,
            scene.atmosphere_scale,
            self._rng(ATMOSPHERE),
        )
        self._sources = lru_cache(maxsize=32 if scene.side_lobes else 0)(self._draw_sources)

    def stack(self) -> Stack:
        header = Header(
            self.acquisitions,
            surface="Ellipsoid",
            vertical_datum="WGS 84 ellipsoid",
            calibration=None if self.scene.atmosphere else {"method": "Simulated"},
            origin={"format": "Simulated", **asdict(self.scene)},
        )
        return Stack(header, self.grid, self._read, self._fields())

    def truth(self, monitor: Monitor) -> Iterator[dict[str, np.ndarray]]:
        """The values of `TRUTH_COLUMNS`, a district at a time."""
        for district in monitor.track(self._districts(self.grid.window)):
            found = self._scatterers(district)
            snr_db = self.scene.snr_db + found.strength
            yield {
                "row": found.row,
                "col": found.col,
                "scatterers": found.in_look,
                "rank": found.rank,
                "height": found.height,
                "amplitude": 10 ** (snr_db / 20),
                "snr_db": snr_db,
                "surface": np.array(SURFACES)[found.surface],
                **{
                    name: np.where(name in MOTIONS[self.scene.motion], getattr(found, name), 0.0)
                    for name in ("velocity", "seasonal", "thermal")
                },
            }

    def _rng(self, purpose: int, row: int = 0, col: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.scene.seed, purpose, row, col])

    def _districts(self, window: Window) -> list[Window]:
        """The whole blocks that hold a window's part of the scene."""
        return [
            Window(tile.row // BLOCK * BLOCK, tile.col // BLOCK * BLOCK, BLOCK, BLOCK)
            for tile in window.overlap(self.grid.window).tiles(BLOCK, BLOCK)
        ]

    def _scatterers(self, district: Window) -> Scatterers:
        rows, cols = np.mgrid[district.overlap(self.grid.window).slices].reshape(2, -1)
        sites = (rows % self._stride == 0) & (cols % self._stride == 0)
        rng = self._rng(SCATTERERS, district.row, district.col)
        return self._city.scatterers(rows[sites], cols[sites], rng, self.scene.side_lobes)

    def _draw_sources(self, district: Window) -> tuple[Scatterers, np.ndarray]:
        """A district's scatterers and their values in the images."""
        scene, found = self.scene, self._scatterers(district)
        rng = self._rng(ECHOES, district.row, district.col)
        signal = echoes(found, self.acquisitions, scene.motion, scene.decorrelation, rng)
        signal *= 10 ** ((scene.snr_db + found.strength[:, None].astype(np.float32)) / 20)
        return found, signal

    def _read(self, window: Window) -> np.ndarray:
        values = np.empty((len(self.acquisitions), window.rows, window.cols), dtype=np.complex64)
        for district in self._districts(window):
            shared = district.overlap(window)
            values[_part(shared, window)] = self._render(district)[_part(shared, district)]
        return values

    def _render(self, district: Window) -> np.ndarray:
        rng = self._rng(NOISE, district.row, district.col)
        image = complex_noise((len(self.acquisitions), BLOCK, BLOCK), rng)
        if self.scene.side_lobes:
            image += self._point_responses(district)
        else:
            found, signal = self._sources(district)
            for rank in np.unique(found.rank):
                chosen = found.rank == rank
                rows, cols = found.row[chosen] - district.row, found.col[chosen] - district.col
                image[:, rows, cols] += signal[chosen].T
        if self.scene.atmosphere:
            pixels = np.arange(BLOCK)
            image *= phasors(self._turbulence(district.row + pixels, district.col + pixels))
        return image

    def _point_responses(self, district: Window) -> np.ndarray:
        reach, parts = district.grown(REACH), []
        for found, signal in map(self._sources, self._districts(reach)):
            near = reach.contains(found.row, found.col)
            rows = found.row + found.row_offset - district.row
            cols = found.col + found.col_offset - district.col
            parts.append((rows[near], cols[near], signal[near]))
        rows, cols, signal = map(np.concatenate, zip(*parts))
        return focus(rows, cols, signal, BLOCK)

    def _fields(self) -> dict[str, Field]:
        rows, cols = np.array([0, self.grid.rows - 1]), np.array([0, self.grid.cols - 1])
        along, across = self._city.pixel * np.array(np.meshgrid(rows, cols, indexing="ij"))
        cos, sin = np.cos(np.radians(LOOK_AZIMUTH)), np.sin(np.radians(LOOK_AZIMUTH))
        north, east = across * cos + along * sin, across * sin - along * cos
        return {
            "latitude": NodeField(rows, cols, LATITUDE + north[None] / METRES_NORTH),
            "longitude": NodeField(rows, cols, LONGITUDE + east[None] / METRES_EAST),
            "height": NodeField.constant(0.0),
            "incidence": NodeField.constant(INCIDENCE),
            "look_azimuth": NodeField.constant(LOOK_AZIMUTH),
        }


def _part(inner: Window, outer: Window) -> tuple[slice, ...]:
    """The index of `inner` in the (bands, rows, cols) of `outer`."""
    moved = inner._replace(row=inner.row - outer.row, col=inner.col - outer.col)
    return (slice(None), *moved.slices)
