"""Unwrapping the phase differences of two nearby looks, whose atmosphere cancels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry.resolution import ambiguity, rayleigh
from ..numerics.blas import product
from ..numerics.phasors import angles, phasors
from .phase_model import PhaseModel, possible_terms

# The RMS phase (rad) between two nodes of a search grid.
GRID_STEP = 0.7
MAX_GRID_VALUES = 1_000_000
COHERENCE_LIMITS = (0.5, 0.92)
# An arc this coherent has nothing to gain from a wider search.
CLEAR = 0.85
# What neighbours rarely differ by: m, mm/year, mm and mm/°C.
TALL, FAST = 400.0, 40.0
SLIGHT = {"velocity": 8.0, "seasonal_cos": 5.0, "seasonal_sin": 5.0, "thermal": 0.6}


class Unwrapped(NamedTuple):
    # (arcs, bands) in rad: the phase differences, and the part that the model leaves of them.
    steps: np.ndarray
    misfit: np.ndarray
    coherence: np.ndarray


@dataclass(frozen=True, eq=False)
class Search:
    """A search within the limits of a model's axes."""

    model: PhaseModel

    def __call__(self, kz: np.ndarray, arcs: np.ndarray) -> Unwrapped:
        """Maximise the coherence |Σ a·exp(−jφ)| / Σ|a| of each arc a (arcs, bands) over the model.

        Interferograms have no free constant, so their real part counts. All arcs share one `kz`.
        Magnitudes below 1 draw a band toward the model's phase, which one without data gets.
        """
        model, rates = self.model, self.model.rates(kz)
        steering = phasors(-rates @ self.nodes.T)
        best = np.empty(len(arcs), dtype=int)
        batch = max(1, 200_000 // len(self.nodes))
        for start in range(0, len(arcs), batch):
            match = product(arcs[start : start + batch], steering)
            best[start : start + batch] = (match.real if model.paired else abs(match)).argmax(1)
        parameters = self.nodes[best]
        for _ in range(2):
            residuals = model.aligned(arcs * phasors(-parameters @ rates.T))
            parameters = parameters + model.regress(kz, residuals.imag)
        fitted, weights = parameters @ rates.T, np.abs(arcs)
        residuals = model.aligned(arcs * phasors(-fitted))
        misfit = weights * angles(residuals)
        coherence = residuals.real.sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-9)
        return Unwrapped(model.centred(fitted + misfit), misfit, coherence)

    @cached_property
    def chance(self) -> float:
        """The coherence that 1 % of the arcs between looks of noise reach."""
        shape = len(self.model.acquisitions), 500
        noise = self.model.in_bands(np.random.default_rng(0).uniform(-np.pi, np.pi, shape))
        return float(np.percentile(self(self.model.kz, phasors(noise.T)).coherence, 99))

    @cached_property
    def nodes(self) -> np.ndarray:
        """(nodes, parameters), with a node at zero."""
        steps = grid_steps(self.model)
        sides = np.rint(np.array([axis.high for axis in self.model.axes]) / steps).astype(int)
        # Years of dates make the motion axes long, and fast motion between neighbours is rare.
        while np.prod(2.0 * sides + 1) * self.model.bands > MAX_GRID_VALUES:
            sides[sides.argmax()] -= 1
        values = [step * np.arange(-side, side + 1) for step, side in zip(steps, sides)]
        return np.array(np.meshgrid(*values), dtype=np.float32).reshape(len(values), -1).T


def grid_steps(model: PhaseModel) -> np.ndarray:
    return GRID_STEP / np.maximum(np.sqrt((model.rates(model.kz) ** 2).mean(axis=0)), 1e-9)


class ArcSearch:
    """The search of a model, and wider ones for the arcs that it does not explain.

    Those are for fast motion, for tall buildings and for motion with the seasons. They only unwrap:
    which motion is kept is decided later, for the whole network.
    """

    def __init__(self, model: PhaseModel) -> None:
        self.model, self.first = model, Search(model)
        self.least_coherence = float(np.clip(self.first.chance, *COHERENCE_LIMITS))
        self._wider = [Search(each) for each in _wider_models(model)]
        # Height and velocity hold most of what any of the searches finds.
        still = replace(model, axes=model.axes[:1])
        self.loop_model = still.extended(possible_terms(model).get("velocity", []))

    def __call__(self, kz: np.ndarray, arcs: np.ndarray, promising: np.ndarray) -> Unwrapped:
        """As `Search`. Only `promising` arcs are worth the wider searches."""
        found = self.first(kz, arcs)
        for search in self._wider:
            again = np.flatnonzero(promising & (found.coherence < CLEAR))
            if not len(again) or self.first.chance > CLEAR:
                continue
            wider = search(kz, arcs[again])
            # The log of the likelihood ratio must pay for the nodes that were tried.
            ratio = (1.001 - found.coherence[again]) / (1.001 - wider.coherence)
            gain = search.model.freedom / 2 * np.log(ratio) - np.log(len(search.nodes))
            if gain.max() <= 0 or search.chance > CLEAR:
                continue
            better = (gain > 0) & (wider.coherence > search.chance + 0.05)
            for kept, new in zip(found, wider):
                kept[again[better]] = new[better]
        return found


def _wider_models(model: PhaseModel) -> list[PhaseModel]:
    def limited(model: PhaseModel, limits: dict[str, float]) -> PhaseModel:
        axes = [axis._replace(high=limits.get(axis.name, axis.high)) for axis in model.axes]
        return replace(model, axes=axes)

    still, terms = replace(model, axes=model.axes[:1]), possible_terms(model)
    width, repeat = rayleigh(model.kz, model.paired), ambiguity(model.kz, model.paired)
    models = []
    if "velocity" in terms:
        moving = still.extended(terms["velocity"])
        limit = max(FAST, 6 * grid_steps(moving)[1])
        repeats = ambiguity(model.in_bands(moving.axes[1].rates), model.paired)
        models.append(limited(moving, {"velocity": min(limit, repeats / 2)}))
    if (tall := min(TALL, 100 * width, repeat / 2)) > model.axes[0].high:
        models.append(limited(still, {"height": tall}))
    if swing := terms.get("thermal") or terms.get("seasonal"):
        models.append(limited(still.extended([*terms.get("velocity", []), *swing]), SLIGHT))
    return models
