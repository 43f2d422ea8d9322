"""Inverting a few pixels of a stack, as the dock does."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...solvers.estimators.base import Check
from ...solvers.inversion.inverter import Explained, Inversion
from ...solvers.inversion.scatterers import Table
from ..storage.fields import sample
from ..storage.stack import Stack
from .planning import look_sources


def explain_look(
    stack: Stack, inversion: Inversion, row: int, col: int, check: Check = lambda: None
) -> Explained | None:
    """One pixel's inversion in full; None where it has too little data."""
    values, kz, typical = _looks(stack, np.array([row]), np.array([col]))
    return inversion.explain(values, kz, check, typical)


def invert_pixels(
    stack: Stack,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    check: Check = lambda: None,
) -> Table:
    """The scatterers of some pixels. `look` is the pixel's position in `rows` and `cols`."""
    values, kz, typical = _looks(stack, rows, cols)
    table = inversion(values, kz, False, check, typical).scatterers
    return {**table, "row": rows[table["look"]], "col": cols[table["look"]]}


def beam_pixels(
    stack: Stack,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    check: Check = lambda: None,
) -> tuple[np.ndarray, np.ndarray]:
    """Heights, and each pixel's beamforming curve under the inversion's data model."""
    values, kz, typical = _looks(stack, rows, cols)
    return inversion.beams(values, kz, check, typical)


def _looks(stack: Stack, rows: np.ndarray, cols: np.ndarray) -> list[Any]:
    return [source and sample(source, rows, cols) for source in look_sources(stack)]
