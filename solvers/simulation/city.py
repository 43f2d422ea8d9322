"""A made-up city as a radar sees it: ground, facades and roofs, with layover and shadow.

Rows run along the flight track. Columns run in ground range at height 0, so a point at ground
range x and height h appears at x − h/tan(incidence).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..geometry.motion import MOTIONS
from .scene import Scene

INCIDENCE = 42.0
SLOPE = float(np.tan(np.radians(INCIDENCE)))
SURFACES = ("ground", "facade", "roof", "pole")
GROUND, FACADE, ROOF, POLE = range(4)
# By surface: the share of looks that return an echo, and its mean strength (dB).
OCCUPANCY = np.array([0.45, 0.85, 0.7])
STRENGTH = np.array([-2.0, 2.0, 0.0, 16.0])
STRENGTH_SPREAD = 3.0
POLE_SHARE = 0.01
TRIPLE_SHARE = 0.05
# In pixels. Any farther, and a neighbour of the true pixel would often be the brightest.
OFF_CENTRE = 0.35
# Surfaces that meet, such as a wall and its foot, give one echo.
MIN_SEPARATION = 4.0
# One building stands on each lot. A lot holds its layover and its shadow too (m).
LOT_LENGTH, LOT_WIDTH, BUILDING_CENTRE = 64.0, 85.0, 46.0
# By metre above the ground, up to SWING_HEIGHT: mm with the seasons, and mm/°C.
SEASONAL_SWING, THERMAL_SWING, SWING_HEIGHT = 0.15, 0.012, 40.0
# The bowl's middle and its standard deviation, as shares of the scene's sides.
BOWL_CENTRE, BOWL_WIDTH = (0.65, 0.35), 0.2


class Scatterers(NamedTuple):
    """Scatterers, sorted by look and then by strength.

    `row_offset` and `col_offset` are fractions of a pixel, `strength` is in dB above the scene's
    nominal level, and motion is in mm/year, mm, mm/°C and mm. `is_new` ones are built later.
    """

    row: np.ndarray
    col: np.ndarray
    row_offset: np.ndarray
    col_offset: np.ndarray
    in_look: np.ndarray
    rank: np.ndarray
    surface: np.ndarray
    height: np.ndarray
    strength: np.ndarray
    velocity: np.ndarray
    seasonal: np.ndarray
    thermal: np.ndarray
    step: np.ndarray
    is_new: np.ndarray


def terrain(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The height of the ground (m)."""
    return 1.2 * np.sin(along / 70 - 1.8) + 0.8 * np.sin(across / 55 - 2.3)


def ground_in_look(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The height (m) at which the ground meets the range of a look."""
    return terrain(along, across + terrain(along, across) / SLOPE)


class City:
    """The buildings of a scene. Places are in metres, along and across the track."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene = scene
        self._sides = scene.rows * scene.pixel, scene.cols * scene.pixel
        lots = (int(self._sides[0] / LOT_LENGTH) + 1, int(self._sides[1] / LOT_WIDTH) + 1)
        self._length = rng.uniform(34, 48, lots)
        self._depth = rng.uniform(14, 22, lots)
        self._tallness = rng.uniform(12, 27, lots)
        self._turn = np.radians(rng.uniform(4, 18, lots)) * rng.choice([-1, 1], lots)
        self._velocity = rng.uniform(-8, 3, lots)
        self._is_new = rng.permutation(np.prod(lots)).reshape(lots) < (
            scene.construction * np.prod(lots)
        )
        # The column of the building that each lot belongs to.
        self._owner = np.indices(lots)[1]
        if scene.tower:
            self._raise_tower()

    def _raise_tower(self) -> None:
        """At far range, so that it leans into the scene. It takes the lots that it leans over."""
        row = max(int(self._sides[0] / LOT_LENGTH) - 1, 0) // 2
        col = max(int((self._sides[1] - BUILDING_CENTRE) / LOT_WIDTH), 0)
        self._tallness[row, col], self._is_new[row, col] = self._scene.tower, False
        top = self.corners((row, col))[1].min() - self._scene.tower / SLOPE
        self._owner[row, max(int(top / LOT_WIDTH), 0) :] = col

    def buildings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of those with their middle in the scene: `corners`, the ground there, and tallness."""
        lots = np.indices(self._owner.shape)
        along, across = _middle(lots)
        stands = (self._owner == lots[1]) & (along < self._sides[0]) & (across < self._sides[1])
        lot = np.nonzero(stands)
        return self.corners(lot), terrain(*_middle(lot)), self._tallness[lot]

    def corners(self, lot: Any) -> np.ndarray:
        """(2, 4, buildings): along and across, once round each footprint."""
        lengthwise = np.outer([-0.5, -0.5, 0.5, 0.5], self._length[lot])
        depthwise = np.outer([-0.5, 0.5, 0.5, -0.5], self._depth[lot])
        turned = (lengthwise + 1j * depthwise) * np.exp(-1j * self._turn[lot])
        along, across = _middle(lot)
        return np.array([along + turned.real, across + turned.imag])

    def scatterers(
        self, rows: np.ndarray, cols: np.ndarray, rng: np.random.Generator
    ) -> Scatterers:
        """Draw the scatterers of these looks. With side lobes, they lie off centre."""
        scene = self._scene
        offsets = rng.uniform(-OFF_CENTRE, OFF_CENTRE, (2, len(rows))) * scene.side_lobes
        along = (rows + 0.5 + offsets[0]) * scene.pixel
        across = (cols + 0.5 + offsets[1]) * scene.pixel
        street = (along // LOT_LENGTH).astype(int)
        lot = street, self._owner[street, (across // LOT_WIDTH).astype(int)]
        heights, visible = self._surfaces(along, across, lot)
        heights[[GROUND, ROOF]] += rng.normal(0, 0.15, (2, len(rows)))
        present = _thinned(visible, heights, rng)
        is_pole = (rng.random(len(rows)) < POLE_SHARE) & ~visible[1:].any(axis=0)

        surface, look = np.nonzero(present)
        height = heights[surface, look]
        swinging = np.minimum(height - heights[GROUND, look], SWING_HEIGHT)
        is_built, moves = surface != GROUND, MOTIONS[scene.motion]
        velocity = np.where(is_built & ("velocity" in moves), self._velocity[lot][look], 0.0)
        velocity -= self._bowl(along[look], across[look] + height / SLOPE)
        is_new = is_built & self._is_new[lot][look]
        surface[is_pole[look]] = POLE
        strength = STRENGTH[surface] + STRENGTH_SPREAD * rng.normal(size=len(look)).clip(-2.5, 2.5)
        order = np.lexsort((-strength, look))
        look = look[order]
        return Scatterers(
            rows[look],
            cols[look],
            offsets[0, look],
            offsets[1, look],
            present.sum(axis=0)[look],
            np.arange(len(look)) - np.searchsorted(look, look) + 1,
            surface[order],
            height[order],
            strength[order],
            velocity[order],
            SEASONAL_SWING * swinging[order] * ("seasonal" in moves),
            THERMAL_SWING * swinging[order] * ("thermal" in moves),
            np.where((along < LOT_LENGTH) & (across < LOT_WIDTH), scene.step, 0.0)[look],
            is_new[order],
        )

    def _bowl(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """How fast these places sink (mm/year)."""
        down, out = (
            along / self._sides[0] - BOWL_CENTRE[0],
            across / self._sides[1] - BOWL_CENTRE[1],
        )
        return self._scene.subsidence * np.exp(-(down**2 + out**2) / (2 * BOWL_WIDTH**2))

    def _surfaces(
        self, along: np.ndarray, across: np.ndarray, lot: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """(3, looks): the height at which each surface meets a look's range, and if it is lit."""
        middle = _middle(lot)
        near, far = middle[1] + self._section(along - middle[0], lot)
        ground = ground_in_look(along, across)
        roof = terrain(*middle) + self._tallness[lot]
        facade = (near - across) * SLOPE
        at_ground, at_roof = across + ground / SLOPE, across + roof / SLOPE
        built = near < far
        hidden = built & (at_ground > near) & (at_ground < far + (roof - ground) * SLOPE)
        lit = [
            ~hidden,
            built & (facade > ground) & (facade < roof),
            (at_roof > near) & (at_roof < far),
        ]
        return np.array([ground, facade, roof]), np.array(lit)

    def _section(self, along: np.ndarray, lot: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Where a line of sight enters and leaves a footprint, measured from its middle."""
        cos, sin = np.cos(self._turn[lot]), np.sin(self._turn[lot])
        sides = np.array([[-0.5], [0.5]])
        long_walls = (sides * self._depth[lot] - along * sin) / cos
        end_walls = np.sort((sides * self._length[lot] + along * cos) / sin, axis=0)
        return np.array(
            [np.maximum(long_walls[0], end_walls[0]), np.minimum(long_walls[1], end_walls[1])]
        )


def _middle(lot: Any) -> tuple[np.ndarray, np.ndarray]:
    return (lot[0] + 0.5) * LOT_LENGTH, lot[1] * LOT_WIDTH + BUILDING_CENTRE


def _thinned(visible: np.ndarray, heights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Which of the lit surfaces return an echo."""
    present = visible & (rng.random(visible.shape) < OCCUPANCY[:, None])
    for other in (GROUND, ROOF):
        present[other] &= ~present[FACADE] | (
            np.abs(heights[other] - heights[FACADE]) > MIN_SEPARATION
        )
    chance = rng.random(visible.shape[1])
    crowded = np.flatnonzero(present.all(axis=0) & (chance > TRIPLE_SHARE))
    present[np.where(chance[crowded] > 0.5, GROUND, ROOF), crowded] = False
    return present
