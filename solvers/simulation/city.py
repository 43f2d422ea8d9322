"""A made-up city as a radar sees it: ground, facades and roofs, with layover and shadow.

Rows run along the flight track. Columns run in ground range at height 0, so a point at ground
range x and height h appears at x − h/tan(incidence).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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


class Scatterers(NamedTuple):
    """Scatterers, sorted by look and then by strength.

    `row_offset` and `col_offset` are fractions of a pixel, `strength` is in dB above the scene's
    nominal level, and motion is in mm/year, mm and mm/°C.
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


def terrain(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The height of the ground (m)."""
    return 1.2 * np.sin(along / 70 - 1.8) + 0.8 * np.sin(across / 55 - 2.3)


class City:
    """The buildings of a scene of `rows` × `cols` pixels, each `pixel` metres wide."""

    def __init__(self, rows: int, cols: int, pixel: float, rng: np.random.Generator) -> None:
        self.pixel = pixel
        lots = (int(rows * pixel / LOT_LENGTH) + 1, int(cols * pixel / LOT_WIDTH) + 1)
        self._length = rng.uniform(34, 48, lots)
        self._depth = rng.uniform(14, 22, lots)
        self._tallness = rng.uniform(12, 27, lots)
        self._turn = np.radians(rng.uniform(4, 18, lots)) * rng.choice([-1, 1], lots)
        self._velocity = rng.uniform(-8, 3, lots)

    def scatterers(
        self, rows: np.ndarray, cols: np.ndarray, rng: np.random.Generator, off_centre: bool
    ) -> Scatterers:
        """Draw the scatterers of these looks, in the middle of their pixel or `off_centre`."""
        offsets = rng.uniform(-OFF_CENTRE, OFF_CENTRE, (2, len(rows))) * off_centre
        along = (rows + 0.5 + offsets[0]) * self.pixel
        across = (cols + 0.5 + offsets[1]) * self.pixel
        lot = (along // LOT_LENGTH).astype(int), (across // LOT_WIDTH).astype(int)
        heights, visible = self._surfaces(along, across, lot)
        heights[[GROUND, ROOF]] += rng.normal(0, 0.15, (2, len(rows)))
        present = _thinned(visible, heights, rng)
        is_pole = (rng.random(len(rows)) < POLE_SHARE) & ~visible[1:].any(axis=0)

        surface, look = np.nonzero(present)
        height = heights[surface, look]
        above_ground = height - heights[GROUND, look]
        velocity = np.where(surface == GROUND, 0.0, self._velocity[lot][look])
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
            0.15 * above_ground[order],
            0.012 * above_ground[order],
        )

    def _surfaces(
        self, along: np.ndarray, across: np.ndarray, lot: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """(3, looks): the height at which each surface meets a look's range, and if it is lit."""
        middle = (lot[0] + 0.5) * LOT_LENGTH, lot[1] * LOT_WIDTH + BUILDING_CENTRE
        near, far = middle[1] + self._section(along - middle[0], lot)
        ground = terrain(along, across + terrain(along, across) / SLOPE)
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
