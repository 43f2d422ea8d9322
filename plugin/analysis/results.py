"""What the dock shows of a look, or of a line of looks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...solvers.inversion.inverter import Explained, Inversion
from ...solvers.inversion.scatterers import Table
from .comparisons import Setup


class Look(NamedTuple):
    row: int
    col: int

    def __str__(self) -> str:
        return f"row {self.row}, column {self.col}"


class Trace(NamedTuple):
    """One look under one inversion."""

    look: Look
    setup: Setup
    inversion: Inversion
    explained: Explained

    @property
    def label(self) -> str:
        return label_of(self.inversion)


class Curve(NamedTuple):
    label: str
    heights: np.ndarray
    # (heights,), or (looks, heights) behind a transect.
    amplitudes: np.ndarray
    # MUSIC's values are no amplitudes.
    has_scale: bool = True


class Places(NamedTuple):
    """Where a look's points lie in the geocoded layer. In a large layer they come late."""

    points: list[Any]


@dataclass(frozen=True)
class Profile:
    main: Trace
    truth: np.ndarray
    notes: tuple[str, ...]
    overlays: tuple[Trace, ...] = ()
    spectra: tuple[Curve, ...] = ()


@dataclass(frozen=True)
class Transect:
    """Tables have `look`, the position in `rows`, `cols` and `distances` (pixels)."""

    setup: Setup
    inversion: Inversion
    rows: np.ndarray
    cols: np.ndarray
    distances: np.ndarray
    background: Curve
    is_tomogram: bool
    scatterers: Table
    truth: Table
    notes: tuple[str, ...]


def label_of(inversion: Inversion) -> str:
    return f"{inversion.settings.method}, {inversion.settings.data_model.lower()}"
