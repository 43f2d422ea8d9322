"""Data models: how observations follow from the signal m = Σ γ·exp(j·phase) in each image.

Arrays are (images or observations, looks); stacks of them have further axes in front. Each model
has a least-squares residual, and a *lifted* form that is linear once the heights are fixed.
"""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from ..geometry.graph import Graph
from ..numerics.blas import product
from ..numerics.phasors import unit
from ..numerics.small_systems import leading_factor, power

SINGLE_MASTER = "Single-master"
MULTI_MASTER = "Multi-master"
FAKE_SINGLE_MASTER = "Fake single-master"
PAIR_LIKELIHOOD = "Pair likelihood"
TINY = 1e-12


class DataModel:
    """The single-master model, observation = m, and the interface of the others."""

    name = SINGLE_MASTER
    # The phase common to all scatterers of a look cannot be observed.
    has_gauge = False
    # The observations are products of two images.
    is_quadratic = False
    # The pairs, in the models that have them.
    graph: Any = None

    def __init__(self, images: np.ndarray) -> None:
        # The acquisitions behind the rows of m.
        self.images = images
        self.observations = len(images)
        # How many independent real numbers a look holds.
        self.freedom = 2 * len(images)

    def rows(self, values: np.ndarray) -> np.ndarray:
        """The phase rates of the rows of m, from those of the acquisitions."""
        return values[self.images]

    def observe(self, images: np.ndarray) -> np.ndarray:
        """The observations, from all acquisitions. 0 marks a missing one."""
        return images[self.images]

    def predict(self, signal: np.ndarray) -> np.ndarray:
        """The observations that m would give without noise."""
        return signal

    def align(self, observed: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The observations without their nuisance phases, to be compared with `predict`."""
        return observed

    def linearise(self, changes: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """How changes of m, (n, rows, looks), change the prediction. May overwrite them."""
        return changes

    def back_project(self, residuals: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The adjoint of `linearise`."""
        return residuals

    def noise_gain(self, signal: np.ndarray) -> np.ndarray:
        """Each residual's variance per unit of noise variance in m, to first order."""
        return np.ones(signal.shape, dtype=np.float32)

    def lift(self, observed: np.ndarray) -> np.ndarray:
        return observed

    def basis(self, steering: np.ndarray) -> np.ndarray:
        """Columns whose real combinations give `lift`, for steering (scatterers, rows, looks)."""
        return np.concatenate([steering, 1j * steering])

    def amplitudes(self, weights: np.ndarray) -> np.ndarray:
        """γ (scatterers, looks) from the weights of `basis`."""
        real, imaginary = np.split(weights, 2)
        return real + 1j * imaginary

    def beam_inputs(self, values: np.ndarray) -> np.ndarray:
        """The observations as the one-scatterer estimator correlates them."""
        return values

    def beam(self, matched: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """|γ|² of one scatterer, (looks, grid). `matched` holds each grid point's inputs."""
        return power(product(inputs.T.conj(), matched)) / len(inputs) ** 2


class FakeSingleMaster(DataModel):
    """Interferograms taken for images with the pairs' baselines. It lacks the cross terms."""

    name = FAKE_SINGLE_MASTER
    is_quadratic = True

    def __init__(self, graph: Graph) -> None:
        self.graph, self.images, self.observations = graph, graph.images, len(graph)
        parts = graph.parts(graph.images[-1] + 1)[graph.images]
        self.freedom = min(2 * len(graph), 2 * len(parts) - len(set(parts)))

    def rows(self, values: np.ndarray) -> np.ndarray:
        return self.graph.differences(values)

    def observe(self, images: np.ndarray) -> np.ndarray:
        return self.graph.interferograms(images)


class MultiMaster(DataModel):
    """observation = m[secondary]·conj(m[reference]), cross terms included."""

    name = MULTI_MASTER
    has_gauge = True
    is_quadratic = True

    def __init__(self, graph: Graph) -> None:
        self.graph, self.observations = graph, len(graph)
        self.freedom = FakeSingleMaster(graph).freedom
        self.reference: Any
        self.secondary: Any
        if graph.is_disjoint:
            # Slices spare a copy in every iteration.
            self.images = np.concatenate([graph.reference, graph.secondary])
            self.reference, self.secondary = slice(len(graph)), slice(len(graph), None)
        else:
            self.images = graph.images
            self.reference = np.searchsorted(self.images, graph.reference)
            self.secondary = np.searchsorted(self.images, graph.secondary)

    def observe(self, images: np.ndarray) -> np.ndarray:
        return self.graph.interferograms(images)

    def predict(self, signal: np.ndarray) -> np.ndarray:
        return self._products(signal, signal)

    def _products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first[..., self.secondary, :] * second[..., self.reference, :].conj()

    def linearise(self, changes: np.ndarray, signal: np.ndarray) -> np.ndarray:
        result = self._products(changes, signal)
        result += self._products(signal, changes)
        return result

    def back_project(self, residuals: np.ndarray, signal: np.ndarray) -> np.ndarray:
        sides = [residuals.conj() * signal[self.secondary], residuals * signal[self.reference]]
        parts = np.concatenate(sides, axis=-2)
        if isinstance(self.reference, slice):
            return parts
        incidence = np.eye(len(self.images), dtype=signal.dtype)
        incidence = incidence[np.concatenate([self.reference, self.secondary])]
        return product(parts.swapaxes(-1, -2), incidence).swapaxes(-1, -2)

    def noise_gain(self, signal: np.ndarray) -> np.ndarray:
        strength = power(signal)
        return strength[self.reference] + strength[self.secondary]

    def _lifted(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._products(first, second)

    def basis(self, steering: np.ndarray) -> np.ndarray:
        """The weights are each |γ|², then Re and Im of each γₖ·conj(γₗ)."""
        columns = [self._lifted(one, one) for one in steering]
        for one, other in combinations(steering, 2):
            forward, backward = self._lifted(one, other), self._lifted(other, one)
            columns += [forward + backward, 1j * (forward - backward)]
        return np.stack(columns)

    def amplitudes(self, weights: np.ndarray) -> np.ndarray:
        count = round(len(weights) ** 0.5)
        outer = np.zeros((count, count, weights.shape[-1]), np.result_type(weights, np.complex64))
        outer[range(count), range(count)] = weights[:count]
        crosses = weights[count::2] + 1j * weights[count + 1 :: 2]
        for (one, other), cross in zip(combinations(range(count), 2), crosses):
            outer[one, other], outer[other, one] = cross, cross.conj()
        return leading_factor(outer)

    def beam(self, matched: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The paper's closed form. Where it is negative, the best amplitude is 0."""
        return product(inputs.T.conj(), matched).real / len(inputs)


class PairLikelihood(MultiMaster):
    """Both images of each disjoint pair: observation = m·exp(jφ), with a free φ per pair."""

    name = PAIR_LIKELIHOOD
    is_quadratic = False

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.observations, self.freedom = 2 * len(graph), 3 * len(graph)

    def observe(self, images: np.ndarray) -> np.ndarray:
        pairs = self._paired(images[self.images])
        return (pairs * (pairs != 0).all(axis=0)).reshape(self.observations, -1)

    def _paired(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-2], 2, len(self.graph), values.shape[-1])

    def predict(self, signal: np.ndarray) -> np.ndarray:
        return signal

    def align(self, observed: np.ndarray, signal: np.ndarray) -> np.ndarray:
        match = self._paired(signal * observed.conj())
        # A pair that is at right angles to the model has no best phase; any will do.
        turn = unit(match[0] + match[1] + TINY)
        return (self._paired(observed) * turn).reshape(observed.shape)

    def linearise(self, changes: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """Without the part that turns both images of a pair, since φ absorbs it."""
        pairs, strength = self._paired(signal), self._paired(power(signal))
        direction = pairs * (1j / np.sqrt(strength[0] + strength[1] + TINY))
        paired = self._paired(changes)
        along = paired * direction.conj()
        along = along[:, :1] + along[:, 1:]
        along.imag = 0
        paired -= along * direction
        return paired.reshape(changes.shape)

    def back_project(self, residuals: np.ndarray, signal: np.ndarray) -> np.ndarray:
        return residuals

    def noise_gain(self, signal: np.ndarray) -> np.ndarray:
        # φ takes one of a pair's four real numbers.
        return np.full(signal.shape, 0.75, dtype=np.float32)

    def lift(self, observed: np.ndarray) -> np.ndarray:
        return self._lifted(observed, observed)

    def _lifted(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """All that does not depend on φ: the interferograms, and the two intensities."""
        intensities = first * second.conj()
        intensities *= 0.5**0.5
        # Summed over the scatterers they are real, so two fit in one complex number.
        packed = intensities[..., self.reference, :] + 1j * intensities[..., self.secondary, :]
        return np.concatenate([self._products(first, second), packed], axis=-2)

    def beam_inputs(self, values: np.ndarray) -> np.ndarray:
        return self._products(values, values)
