"""A phase screen per band: what height and motion leave of the network's phases, smoothed.

The screens thus hold nothing that looks like height or like the model's motion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.motion import Axis
from ..numerics.phasors import angles, phasors
from ..numerics.smoothing import Plate
from .motion_terms import Histories, slow_shapes
from .network import Network, Progress
from .phase_model import PhaseModel

FOLDS = 5


class Screens(NamedTuple):
    # (nodes, bands) in rad. The phase to remove is this plus `offset`.
    nodes: np.ndarray
    offset: np.ndarray
    # Of each band: how well the points fit one scatterer, with `offset` alone removed, and with a
    # screen removed that was made without them.
    before: np.ndarray
    after: np.ndarray
    # Of each point: its height and motion, the screens, and what all these leave (NaN: no data).
    parameters: np.ndarray
    at_points: np.ndarray
    residuals: np.ndarray
    # The part of the screens that is motion: (nodes, shapes) in rad, times (acquisitions, shapes).
    slow_nodes: np.ndarray
    slow_shapes: np.ndarray


def fit_screens(
    network: Network,
    model: PhaseModel,
    plate: Plate,
    reference: int,
    height: float,
    progress: Progress,
) -> Screens:
    """The point `reference` gets `height` (m) and no motion.

    The plate's stiffness is the one with the highest coherence on a fifth of the points, when it is
    fitted to the others. Without an atmosphere that is a constant, so nothing is harmed.
    """
    points = network.points
    offset = np.angle(points.values[reference]) - points.kz[reference] * height
    phases = network.phases - network.phases[reference]
    phases += model.centred(points.kz[reference] * height)
    parameters = model.regress_in_atmosphere(points.kz, phases)
    fitted = model.predicted(points.kz, parameters)
    residuals = phases - fitted
    wrapped = points.values * phasors(-offset - fitted)
    weights = 1 / (points.noise**2 + 0.01)
    held_out = np.random.default_rng(0).permutation(len(weights)) % FOLDS == 0
    trained, unseen = weights * ~held_out, plate.at_points[held_out]

    def misfit(nodes: np.ndarray) -> np.ndarray:
        return model.aligned(wrapped[held_out] * phasors(-(unseen @ nodes)))

    def score(exponent: float) -> float:
        progress(min(0.1 * len(scores), 0.7))
        errors = misfit(plate.fit(residuals, trained, 10**exponent))
        return float(weights[held_out] @ errors.real.mean(axis=1))

    scores: dict[float, float] = {}
    exponent = 0.0
    while untried := [e for e in exponent + np.array([0, -0.75, 0.75]) if e not in scores]:
        for trial in untried:
            scores[trial] = score(trial) if -2.5 < trial < 5 else -np.inf
        exponent = max(scores, key=scores.__getitem__)

    # Unwrap each point again around the screens, and trust it as far as it agrees with them.
    smooth = plate.at_points @ plate.fit(residuals, weights, 10**exponent)
    errors = np.abs(wrapped) * angles(model.aligned(wrapped * phasors(-smooth)))
    residuals = smooth + errors
    weights = 1 / (np.maximum(points.noise**2, (errors**2).mean(axis=1)) + 0.01)
    progress(0.8)
    tested = misfit(plate.fit(residuals, weights * ~held_out, 10**exponent))
    progress(0.9)
    nodes = plate.fit(residuals, weights, 10**exponent)
    totals = weights[held_out] @ np.abs(tested)
    # A band that none of these points has cannot be judged, and is not called bad.
    before, after = (
        np.divide(weights[held_out] @ fit.real, totals, np.ones(len(totals)), where=totals > 0)
        for fit in (model.aligned(wrapped[held_out]), tested)
    )
    smooth = (plate.at_points @ nodes).astype(np.float32)
    of_points = parameters, smooth, np.where(wrapped != 0, residuals - smooth, np.nan)
    nodes, slow = _with_slow_motion(network, model, plate, nodes, reference)
    return Screens(nodes, offset, before.clip(0), after.clip(0), *of_points, *slow)


def _with_slow_motion(
    network: Network, model: PhaseModel, plate: Plate, nodes: np.ndarray, reference: int
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The screens' nodes with all of the motion that the model lacks, and that motion.

    Fitted without it, heights have taken the part of it that happens to follow the baselines.
    """
    smooth, arcs = plate.at_points @ nodes, network.arcs[network.used]
    shapes = slow_shapes(Histories(model, smooth, network.points.position, arcs), model)
    if not shapes.size:
        return nodes, (nodes[:, :0], shapes)
    known = len(model.axes)
    whole = model.extended([Axis("slow", shape, 0, 0) for shape in shapes.T])
    parameters = whole.regress_in_atmosphere(model.kz, nodes)
    parameters -= plate.at_points[reference] @ parameters
    # Heights give their share back. The model's motion keeps its own, so the shapes lose that.
    nodes = nodes - np.outer(parameters[:, 0], model.centred(model.kz)).astype(np.float32)
    shares = model.regress_in_atmosphere(model.kz, model.centred(model.in_bands(shapes).T))
    return nodes, (parameters[:, known:], shapes - model.image_rates[:, 1:] @ shares[:, 1:].T)
