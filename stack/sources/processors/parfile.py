"""GAMMA's parameter files, which SNAP's StaMPS export imitates."""

from __future__ import annotations

import datetime as dt
from pathlib import Path

from ...storage.fields import Field
from ...storage.grid import Grid
from ..description import LIGHT_SPEED
from ..reading.files import Files
from ..reading.headers import Entries
from ..viewing.orbits import MAX_VECTORS, StateVectors

SAMPLE_PARTS = {"FCOMPLEX": "f4", "SCOMPLEX": "i2"}
DAY = 86_400


def grid_of(par: Entries) -> Grid:
    return par.grid("azimuth_lines", "range_samples")


def wavelength_of(par: Entries) -> float:
    return LIGHT_SPEED / par.number("radar_frequency", 1e8, 1e11)


def date_of(par: Entries) -> dt.date:
    try:
        return dt.date(*map(int, par.numbers("date", 3, 1, 2200)))
    except ValueError:
        raise par.error("date", "a year, month and day") from None


def state_vectors(par: Entries, date: dt.date | None = None) -> StateVectors:
    first = par.number("time_of_first_state_vector", -DAY, 2 * DAY)
    # Each time counts from midnight, and a pass may cross that.
    first += DAY * round((par.number("start_time", -DAY, 2 * DAY) - first) / DAY)
    interval = par.number("state_vector_interval", 1e-3, 1e3)
    records = [
        [
            first + index * interval,
            *par.numbers(f"state_vector_position_{index + 1}", 3),
            *par.numbers(f"state_vector_velocity_{index + 1}", 3),
        ]
        for index in range(par.integer("number_of_state_vectors", 0, MAX_VECTORS))
    ]
    return StateVectors.of(str(par.path), records, date)


def samples(path: Path, par: Entries, files: Files) -> Field:
    """The complex raster that a parameter file describes."""
    part = SAMPLE_PARTS.get(par.text("image_format").upper())
    if not part:
        raise par.error("image_format", "FCOMPLEX or SCOMPLEX")
    if par.text("image_geometry").upper() not in ("", "SLANT_RANGE"):
        raise par.error("image_geometry", "SLANT_RANGE")
    line_header = par.integer("line_header_size", 0, 10**6) if "line_header_size" in par else 0
    return files.raw(path, grid_of(par), part, 2, line_header)
