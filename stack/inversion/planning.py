"""An inversion for a stack, with what its header and a sample of its looks say."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.fitting.data_models import SINGLE_MASTER
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.settings import Settings
from ...solvers.inversion.survey import SURVEYED, Survey, steadiest
from ...solvers.numerics.blas import one_blas_thread
from ..calibration.reference import lost_motion
from ..monitor import Monitor
from ..storage.fields import node_positions, on_nodes
from ..storage.grid import Window
from ..storage.stack import Stack

# The sample is taken from so many squares along each side of the scene.
SQUARES = 4


def inversion_for(
    stack: Stack, graph: Graph | None, settings: Settings, monitor: Monitor | None = None
) -> Inversion:
    """It depends on the stack and the settings alone, not on which looks are inverted."""
    header, kz = stack.header, stack.fields.get("kz")
    samples = on_nodes(kz, stack.grid, 5, 9).values if kz else None
    lacks_layover = not header.has_amplitudes and settings.max_scatterers > 1
    try:
        inversion = Inversion(
            header.acquisitions,
            graph,
            replace(settings, max_scatterers=1) if lacks_layover else settings,
            header.pairs,
            header.own_kz,
            header.reference_height,
            None if samples is None else samples.reshape(len(samples), -1),
        )
        inversion = inversion.given(_survey(stack, inversion, monitor or Monitor()))
    except SartomoError as error:
        raise SartomoError(f"{stack.path}: {error}") from None
    if lacks_layover:
        inversion.warnings.append(
            "This stack holds phases without amplitudes, so layover cannot be separated: each look "
            "gets one scatterer at most, and 'amplitude' and 'snr_db' tell only how well it fits."
        )
    motion = inversion.settings.motion
    if lost := lost_motion(header, motion):
        inversion.warnings.append(
            f"Calibration removed {' and '.join(lost)} motion with the atmosphere, wherever it is "
            "smooth in space, so only differences between neighbours are left. Calibrate the "
            f"raw stack with the motion '{motion.model}'."
        )
    return inversion


def with_survey(stack: Stack, monitor: Monitor) -> Stack:
    """A newly calibrated stack, whose header now keeps its motion, ranges and noise."""
    record = {k: v for k, v in (stack.header.calibration or {}).items() if k != "survey"}
    stack = replace(stack, header=replace(stack.header, calibration=record))
    try:
        record["survey"] = inversion_for(stack, None, Settings(), monitor).survey.to_json()
    except SartomoError:
        # It cannot be inverted with the defaults, and the inversion will say why.
        monitor.check()
    return stack


def look_sources(stack: Stack) -> tuple[Any, ...]:
    """The fields of values, kz and typical parameters for `Inversion`; the last two may be None."""
    field, origin = stack.fields.get("typical"), np.array([stack.header.reference_height, 0])
    typical = field and (lambda window: field(window) - origin[:, None, None])
    return stack.read, stack.fields.get("kz"), typical


def _survey(stack: Stack, inversion: Inversion, monitor: Monitor) -> Survey:
    header = stack.header
    record = header.calibration or {}
    kept, is_chosen = record.get("motion"), bool(record.get("auto"))
    # Other pairs see less of the motion, and need less of it modelled.
    if inversion.model.name != SINGLE_MASTER and inversion.observer.graph != header.pairs:
        kept, is_chosen = kept and "None", False
    elif "survey" in record:
        try:
            return Survey.from_json(record["survey"], len(header.acquisitions))
        except (LookupError, TypeError, ValueError):
            pass  # Damaged, and quick to make again.
    with one_blas_thread():
        return inversion.survey_of(*_sample(stack, monitor), kept, monitor.check, is_chosen)


def _sample(
    stack: Stack, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The values, kz and typical parameters of steady looks from all over the scene."""
    grid, side = stack.grid, round(SURVEYED**0.5 / SQUARES)
    sources = look_sources(stack)
    parts = []
    for row in side * node_positions(-(-grid.rows // side), SQUARES):
        for col in side * node_positions(-(-grid.cols // side), SQUARES):
            monitor.check()
            window = Window(int(row), int(col), side, side).overlap(grid.window)
            layers = [source(window).reshape(-1, window.size) for source in sources if source]
            chosen = steadiest(layers[0])
            parts.append([each[:, chosen] for each in layers])
    layers = [np.concatenate(each, axis=1) for each in zip(*parts)]
    chosen = steadiest(layers[0])
    taken = (each[:, chosen] for each in layers)
    return next(taken), sources[1] and next(taken), sources[2] and next(taken)
