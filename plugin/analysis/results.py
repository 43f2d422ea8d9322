"""What the dock shows of a look, or of a line of looks. Heights are of the kind that it shows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...solvers.inversion.inverter import Explained, Inversion
from ...solvers.inversion.scatterers import Table
from ...stack.history.histories import Histories
from .comparisons import Setup
from .height_kinds import HeightKind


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
    kind: HeightKind
    explained: Explained
    # The scatterers as `invert` writes them: with `row`, `col` and its own heights.
    fitted: Table
    # Their displacements, or why there are none. Comparisons have neither.
    history: Histories | str = ""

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


@dataclass(frozen=True)
class Profile:
    main: Trace
    truth: np.ndarray
    # The geometries of the look's points in the geocoded layer.
    places: list[Any]
    notes: tuple[str, ...]
    overlays: tuple[Trace, ...] = ()
    spectra: tuple[Curve, ...] = ()

    def with_held(self, held: list[Trace]) -> list[tuple[str, Trace]]:
        """What is drawn, with its label, in the order of the theme's colours."""
        main = self.main
        shown = [(trace.label, trace) for trace in (main, *self.overlays)]
        for trace in held:
            differs = trace.label != main.label
            if differs or (trace.look, trace.setup.key) != (main.look, main.setup.key):
                place = f"Held {trace.look.row}, {trace.look.col}"
                shown.append((f"{place}: {trace.label}" if differs else place, trace))
        return shown


@dataclass(frozen=True)
class Transect:
    """Tables have `look`, the position in `rows`, `cols` and `distances` (pixels)."""

    setup: Setup
    inversion: Inversion
    kind: HeightKind
    rows: np.ndarray
    cols: np.ndarray
    distances: np.ndarray
    background: Curve
    is_tomogram: bool
    scatterers: Table
    # As in `Trace`.
    fitted: Table
    truth: Table
    notes: tuple[str, ...]


def label_of(inversion: Inversion) -> str:
    return f"{inversion.settings.method}, {inversion.settings.data_model.lower()}"
