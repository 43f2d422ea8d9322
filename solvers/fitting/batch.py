"""A batch of looks as the estimators see it, and scatterers fitted to it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.phasors import phasors
from .data_models import DataModel


@dataclass(frozen=True, eq=False)
class Batch:
    """Observations (observations, looks) of unit mean power, as complex64.

    A scatterer's parameters are its height, counted from the middle of the search range, and its
    motion. Each has a phase rate, (rows of the signal, 1 or looks), and lies within ± its limit.
    """

    model: DataModel
    observed: np.ndarray
    rates: tuple[np.ndarray, ...]
    limits: np.ndarray
    # False where an observation is missing; None if none is.
    present: np.ndarray | None = None

    def __len__(self) -> int:
        return self.observed.shape[1]

    @property
    def samples(self) -> np.ndarray:
        """How many observations each look has."""
        if self.present is None:
            return np.full(len(self), len(self.observed))
        return self.present.sum(axis=0)

    def take(self, looks: np.ndarray) -> Batch:
        return replace(
            self,
            observed=self.observed.take(looks, axis=1),
            rates=tuple(r if r.shape[1] == 1 else r.take(looks, axis=1) for r in self.rates),
            present=None if self.present is None else self.present.take(looks, axis=1),
        )

    def phases(self, parameters: np.ndarray) -> np.ndarray:
        """(scatterers, rows, looks), from parameters (scatterers, parameters, looks)."""
        phase = self.rates[0] * parameters[:, :1]
        for index, rate in enumerate(self.rates[1:], 1):
            phase += rate * parameters[:, index, None]
        return phase

    def steering(self, parameters: np.ndarray) -> np.ndarray:
        return phasors(self.phases(parameters))

    def shifted(self, offsets: np.ndarray) -> Batch:
        """The looks with each scatterer's parameters less `offsets` (parameters, 1 or looks)."""
        turn = self.model.predict(self.steering(-offsets[None].astype(np.float32))[0])
        return replace(self, observed=self.observed * turn)

    def clipped(self, parameters: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(parameters, -self.limits[:, None]), self.limits[:, None])

    def masked(self, values: np.ndarray) -> np.ndarray:
        """Zero, in place, the rows of missing observations."""
        if self.present is not None:
            values *= self.present
        return values

    def residual(self, signal: np.ndarray) -> np.ndarray:
        return self.masked(self.model.align(self.observed, signal) - self.model.predict(signal))


@dataclass(eq=False)
class Fit:
    """The same number of scatterers in each look of a batch."""

    # (scatterers, parameters, looks)
    parameters: np.ndarray
    # γ, (scatterers, looks)
    amplitudes: np.ndarray
    # The residual sum of squares; inf where the estimator found no such scatterers.
    cost: np.ndarray
    converged: np.ndarray
    # Which of the estimator's starts led here.
    start: np.ndarray

    def take(self, looks: np.ndarray) -> Fit:
        return Fit(*(values.take(looks, axis=-1) for values in vars(self).values()))

    def put(self, looks: np.ndarray, other: Fit) -> None:
        for values, new in zip(vars(self).values(), vars(other).values()):
            values[..., looks] = new

    def improve(self, other: Fit) -> None:
        """Adopt another fit to the same looks, where it is better."""
        better = np.flatnonzero(other.cost < self.cost)
        self.put(better, other.take(better))

    def signal(self, batch: Batch) -> np.ndarray:
        return (batch.steering(self.parameters) * self.amplitudes[:, None]).sum(axis=0)
