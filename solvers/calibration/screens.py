"""A phase screen per band: what height and motion leave of the network's phases, smoothed.

The screens thus hold nothing that looks like height or like the model's motion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.motion import Axis
from ..numerics.phasors import angles, phasors
from ..numerics.smoothing import Plate
from .false_heights import likely_errors, street_ripples
from .motion_terms import Histories, slow_shapes
from .network import Network, Progress
from .phase_model import PhaseModel

FOLDS = 5
# So many bands are enough to choose the stiffness.
TRIAL_BANDS = 12


class Screens(NamedTuple):
    # (nodes, bands) in rad. The phase to remove is this plus `offset`.
    nodes: np.ndarray
    offset: np.ndarray
    # Of each band: how well the points fit one scatterer, with `offset` alone removed, and with a
    # screen removed that was made without them.
    before: np.ndarray
    after: np.ndarray
    # Of each point: its height and motion, and its `likely_errors`.
    parameters: np.ndarray
    errors: np.ndarray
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

    trial_bands = slice(0, None, -(-model.bands // TRIAL_BANDS))

    def misfit(nodes: np.ndarray, bands: slice) -> np.ndarray:
        return model.aligned(wrapped[held_out, bands] * phasors(-(unseen @ nodes)))

    def score(exponent: float) -> float:
        progress(min(0.1 * len(scores), 0.7))
        errors = misfit(plate.fit(residuals[:, trial_bands], trained, 10**exponent), trial_bands)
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
    tested = misfit(plate.fit(residuals, weights * ~held_out, 10**exponent), slice(None))
    progress(0.9)
    nodes = plate.fit(residuals, weights, 10**exponent)
    totals = weights[held_out] @ np.abs(tested)
    # A band that none of these points has cannot be judged, and is not called bad.
    before, after = (
        np.divide(weights[held_out] @ fit.real, totals, np.ones(len(totals)), where=totals > 0)
        for fit in (model.aligned(wrapped[held_out]), tested)
    )
    histories = Histories(model, network, plate.at_points @ nodes)
    shapes = slow_shapes(histories, model)
    errors = likely_errors(model, plate.at_points @ nodes, shapes)
    false_height, slow_nodes, shapes = _slow_motion(model, nodes, shapes)
    heights = parameters[:, 0] - plate.at_points @ false_height
    false_height += street_ripples(network, plate, 10**exponent, heights, errors)
    false_height -= plate.at_points[reference] @ false_height
    nodes += np.outer(false_height, model.centred(model.kz))
    parameters[:, 0] -= plate.at_points @ false_height
    return Screens(
        nodes, offset, before.clip(0), after.clip(0), parameters, errors, slow_nodes, shapes
    )


def _slow_motion(
    model: PhaseModel, nodes: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the nodes, the false height (m) and the size (rad) of each shape; and the shapes anew.

    Fitted without these shapes, heights have taken the part of them that follows the baselines,
    and must give it back. The model's motion keeps its part, so the shapes lose that.
    """
    if not shapes.size:
        return np.zeros(len(nodes)), nodes[:, :0], shapes
    whole = model.extended([Axis("slow", shape, 0, 0) for shape in shapes.T])
    parameters = whole.regress_in_atmosphere(model.kz, nodes)
    parts = model.regress_in_atmosphere(model.kz, model.centred(model.in_bands(shapes).T))
    left = shapes - model.image_rates[:, 1:] @ parts[:, 1:].T
    return -parameters[:, 0], parameters[:, len(model.axes) :], left
