"""Towns as geocoded points, made without the radar simulator."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from sartomo.solvers.terrain.cloud import Cloud
from sartomo.solvers.terrain.ground import bare_ground

# The radar looks east-north-east, at an incidence of 38°.
LOOK = np.exp(0.2j) / np.tan(np.radians(38))


@dataclass
class Town:
    """Places are x + iy. `corners` is (buildings, 4), anticlockwise."""

    place: np.ndarray
    z: np.ndarray
    is_ground: np.ndarray
    corners: np.ndarray
    tallness: np.ndarray
    terrain: object

    @property
    def xyz(self):
        return self.place.real, self.place.imag, self.z


def as_cloud(x, y, z):
    stdev = np.zeros(len(z), np.float32)
    return Cloud(np.column_stack([x, y]), np.float32(z), stdev, bare_ground(x, y, z, stdev))


def town(
    seed,
    lots=10,
    lot=60.0,
    hills=4.0,
    slope=0.06,
    noise=0.8,
    outliers=0.02,
    shift=2.0,
    on_ground=15,
    on_facade=40,
    on_roof=10,
    hall=0.0,
):
    """A building on each lot, with about so many points. A hall of this width is in the middle."""
    rng, side = np.random.default_rng(seed), lots * lot
    tilt, waves = slope * np.exp(2j * np.pi * rng.random()), rng.uniform(0, 7, 2)

    def terrain(place):
        bumps = np.sin(place.real / 110 + waves[0]) * np.sin(place.imag / 140 + waves[1])
        return 300 + (place * tilt).real + hills * bumps

    middle = lot * ((np.arange(lots) + 0.5)[:, None] + 1j * (np.arange(lots) + 0.5)).ravel()
    if hall:
        off = middle - side * (1 + 1j) / 2
        middle = middle[np.maximum(abs(off.real), abs(off.imag)) > (hall + lot) / 2]
        middle = np.append(middle, side * (1 + 1j) / 2)
    count = len(middle)
    half = lot * rng.uniform(0.12, 0.3, (2, count))
    turn, tallness = np.exp(2j * np.pi * rng.random(count)), rng.uniform(5, 40, count)
    plenty = rng.uniform(0.5, 1.5, (2, count))
    if hall:
        half[:, -1], turn[-1], tallness[-1] = hall / 2, 1, 8 + hall * slope
        plenty[:, -1] = 3, 3 * (hall / lot) ** 2
    signs = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    local = np.outer(half[0], signs[0]) + 1j * np.outer(half[1], signs[1])
    corners = middle[:, None] + turn[:, None] * local
    top = terrain(middle) + tallness

    street = side * (rng.random(on_ground * lots**2) + 1j * rng.random(on_ground * lots**2))
    near = cKDTree(np.c_[middle.real, middle.imag]).query(np.c_[street.real, street.imag])[1]
    which = np.array([near, np.full(len(street), count - 1)])
    own = (street - middle[which]) / turn[which]
    street = street[((abs(own.real) > half[0, which]) | (abs(own.imag) > half[1, which])).all(0)]

    which = np.repeat(np.arange(count), rng.poisson(on_facade * plenty[0]))
    walls = np.roll(corners, -1, axis=1) - corners
    facing = np.maximum((1j * walls / LOOK).real, 0).cumsum(axis=1)
    wall = (rng.random(len(which))[:, None] * facing[which, -1:] > facing[which]).sum(axis=1)
    along = walls[which, wall]
    facade = corners[which, wall] + along * (rng.random(len(which)) - 0.3j / abs(along))
    up = rng.uniform(np.minimum(terrain(facade), top[which]), top[which])

    which = np.repeat(np.arange(count), rng.poisson(on_roof * plenty[1]))
    own = rng.uniform(-1, 1, (2, len(which))) * half[:, which]
    roof = middle[which] + turn[which] * (own[0] + 1j * own[1])

    place, z = np.concatenate([street, facade, roof]), np.r_[terrain(street), up, top[which]]
    is_wrong = rng.random(len(z)) < outliers
    error = np.where(is_wrong, rng.uniform(-40, 40, len(z)), rng.normal(0, noise, len(z)))
    place = place + error * LOOK + shift * np.exp(2j * np.pi * rng.random())
    is_ground = (np.arange(len(z)) < len(street)) & ~is_wrong
    return Town(place, z + error, is_ground, corners, tallness, terrain)
