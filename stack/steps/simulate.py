"""The simulated city as a stack of any size, made district by district as it is read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache, partial

import numpy as np

from ...solvers.numerics.phasors import phasors
from ...solvers.simulation.city import INCIDENCE, SLOPE, SURFACES, City, Scatterers, ground_in_look
from ...solvers.simulation.echoes import (
    REACH,
    Turbulence,
    complex_noise,
    echoes,
    focus,
    imperfections,
    noise_levels,
    turning_points,
    twin_acquisitions,
)
from ...solvers.simulation.scene import Scene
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
FOOTPRINT_COLUMNS: dict[str, type] = {"true_height": float, "true_ground": float}
# The first pixel lies in Munich, seen from a descending pass. Metres per degree are WGS 84's.
LATITUDE, LONGITUDE, LOOK_AZIMUTH = 48.14, 11.56, 280.0
METRES_NORTH, METRES_EAST = 111_193.0, 74_423.0
# Each effect has its own random numbers, so that turning one on changes nothing else.
BUILDINGS, SCATTERERS, ECHOES, NOISE, ATMOSPHERE, IMPERFECTIONS, DATES = range(7)


class Simulation:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.grid = Grid(scene.rows, scene.cols)
        self.acquisitions = twin_acquisitions(scene.bistatic)
        self.truth_columns = {
            **TRUTH_COLUMNS,
            **({"step": float} if scene.step else {}),
            **({"first_date": str} if scene.construction else {}),
        }
        # A point response covers several pixels, so few of those hold a scatterer.
        self._stride = 3 if scene.side_lobes else 1
        self._city = City(scene, self._rng(BUILDINGS))
        self._noise = noise_levels(self.acquisitions, scene.uneven_dates, self._rng(DATES))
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
        fields: dict[str, Field] = {
            "incidence": NodeField.constant(INCIDENCE),
            "look_azimuth": NodeField.constant(LOOK_AZIMUTH),
        }
        for layer, name in enumerate(("longitude", "latitude", "height")):
            fields[name] = partial(self._ground, layer)
        return Stack(header, self.grid, self._read, fields)

    def truth(self, monitor: Monitor) -> Iterator[dict[str, np.ndarray]]:
        """The values of `truth_columns`, a district at a time."""
        first_dates = np.array([self.acquisitions.dates[0], turning_points(self.acquisitions)[0]])
        for district in monitor.track(self._districts(self.grid.window)):
            found = self._scatterers(district)
            snr_db = self.scene.snr_db + found.strength
            columns = {
                **found._asdict(),
                "scatterers": found.in_look,
                "amplitude": 10 ** (snr_db / 20),
                "snr_db": snr_db,
                "surface": np.array(SURFACES)[found.surface],
                "first_date": first_dates.astype(str)[found.is_new.astype(int)],
            }
            yield {name: columns[name] for name in self.truth_columns}

    def footprints(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """(buildings, 4, 2) corners in longitude and latitude, and `FOOTPRINT_COLUMNS` (m)."""
        corners, ground, tallness = self._city.buildings()
        return np.array(self._degrees(*corners)).T, dict(zip(FOOTPRINT_COLUMNS, (tallness, ground)))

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
        return self._city.scatterers(rows[sites], cols[sites], rng)

    def _draw_sources(self, district: Window) -> tuple[Scatterers, np.ndarray]:
        """A district's scatterers and their values in the images."""
        scene, found = self.scene, self._scatterers(district)
        rng = self._rng(ECHOES, district.row, district.col)
        signal = echoes(found, self.acquisitions, scene, rng)
        if scene.drift or scene.glint:
            rng = self._rng(IMPERFECTIONS, district.row, district.col)
            signal *= imperfections(len(signal), self.acquisitions, scene, rng)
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
        image *= self._noise[:, None, None]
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

    def _ground(self, layer: int, window: Window) -> np.ndarray:
        """A field: the longitude, latitude or height of each pixel's point on the ground."""
        along, across = (np.mgrid[window.slices] + 0.5) * self.scene.pixel
        height = ground_in_look(along, across)
        return (*self._degrees(along, across + height / SLOPE), height)[layer][None]

    def _degrees(self, along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude of places in the city."""
        along, across = along - self.scene.pixel / 2, across - self.scene.pixel / 2
        cos, sin = np.cos(np.radians(LOOK_AZIMUTH)), np.sin(np.radians(LOOK_AZIMUTH))
        north, east = across * cos + along * sin, across * sin - along * cos
        return LONGITUDE + east / METRES_EAST, LATITUDE + north / METRES_NORTH


def _part(inner: Window, outer: Window) -> tuple[slice, ...]:
    """The index of `inner` in the (bands, rows, cols) of `outer`."""
    moved = inner._replace(row=inner.row - outer.row, col=inner.col - outer.col)
    return (slice(None), *moved.slices)
