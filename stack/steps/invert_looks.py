"""Inverting a few pixels of a stack, as the dock does."""

from __future__ import annotations

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.estimators.base import Check
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.inverter import Explained, Inversion
from ...solvers.inversion.scatterers import Table
from ...solvers.inversion.settings import Settings
from ..calibration.reference import lost_motion
from ..storage.fields import on_nodes, sample
from ..storage.grid import Window
from ..storage.stack import Stack


def inversion_for(stack: Stack, graph: Graph | None, settings: Settings) -> Inversion:
    header, kz = stack.header, stack.fields.get("kz")
    samples = on_nodes(kz, stack.grid, 5, 9).values if kz else None
    try:
        inversion = Inversion(
            header.acquisitions,
            graph,
            settings,
            header.pairs,
            header.own_kz,
            header.reference_height,
            None if samples is None else samples.reshape(len(samples), -1),
        )
    except SartomoError as error:
        raise SartomoError(f"{stack.path}: {error}") from None
    if lost := lost_motion(header, settings.motion):
        inversion.warnings.append(
            f"Calibration removed {' and '.join(lost)} motion with the atmosphere, wherever it is "
            "smooth in space, so only differences between neighbours are left. Calibrate the "
            f"raw stack with the motion '{settings.motion.model}'."
        )
    return inversion


def explain_look(
    stack: Stack, inversion: Inversion, row: int, col: int, check: Check = lambda: None
) -> Explained | None:
    """One pixel's inversion in full; None where it has too little data."""
    window, kz = Window(row, col, 1, 1), stack.fields.get("kz")
    return inversion.explain(stack.read(window)[:, 0, 0], kz and kz(window)[:, 0, 0], check)


def invert_pixels(
    stack: Stack,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    check: Check = lambda: None,
) -> Table:
    """The scatterers of some pixels. `look` is the pixel's position in `rows` and `cols`."""
    kz = stack.fields.get("kz")
    values = sample(stack.read, rows, cols)
    table = inversion(values, kz and sample(kz, rows, cols), check=check).scatterers
    return {**table, "row": rows[table["look"]], "col": cols[table["look"]]}


def beam_pixels(
    stack: Stack,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    check: Check = lambda: None,
) -> tuple[np.ndarray, np.ndarray]:
    """Heights, and each pixel's beamforming curve under the inversion's data model."""
    kz = stack.fields.get("kz")
    return inversion.beams(sample(stack.read, rows, cols), kz and sample(kz, rows, cols), check)
