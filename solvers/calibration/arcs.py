"""Height and motion differences between two nearby looks, whose atmosphere cancels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import SartomoError
from ..geometry.acquisitions import Acquisitions
from ..geometry.graph import Graph
from ..geometry.motion import Axis, Motion
from ..geometry.resolution import ambiguity, rayleigh
from ..numerics.blas import product
from ..numerics.phasors import angles, phasors

# Neighbours are taken to differ by at most this height (m), unless the baselines say otherwise.
HEIGHT_LIMIT = 60.0
# The RMS phase (rad) between two nodes of the search grid.
GRID_STEP = 0.7
MAX_GRID_VALUES = 4_000_000
COHERENCE_LIMITS = (0.6, 0.92)
# The variance of the errors that a band has to itself, over that of one date's atmosphere.
OWN_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """The phase of one scatterer in each band: kz·height + motion, plus a constant in images.

    Interferograms (`paired`) have no constant. Parameters are ordered as `axes`, height first.
    """

    axes: list[Axis]
    paired: bool
    # (bands, dates): how often each date's atmosphere is in each band. None if no bands share any.
    exposure: np.ndarray | None = None

    @classmethod
    def of(cls, acquisitions: Acquisitions, pairs: Graph | None, motion: Motion) -> PhaseModel:
        paired = pairs is not None
        kz = acquisitions.kz if pairs is None else pairs.differences(acquisitions.kz)
        width = rayleigh(kz, paired)
        limit = min(max(HEIGHT_LIMIT, width / 4), 20 * width, ambiguity(kz, paired) / 2)
        axes = [Axis("height", acquisitions.kz, -limit, limit), *motion.axes(acquisitions)]
        if pairs is not None:
            axes = [axis._replace(rates=pairs.differences(axis.rates)) for axis in axes]
        dates = np.unique(acquisitions.days)
        exposure = (acquisitions.days[:, None] == dates).astype(np.int8)
        if pairs is not None:
            exposure = pairs.differences(exposure)
        model = cls(axes, paired, exposure if paired or len(dates) < len(kz) else None)
        if model.freedom < 1:
            raise SartomoError(
                f"{len(kz)} {'interferograms' if paired else 'images'} are too few to tell the "
                "atmosphere from height and motion. Use a simpler motion model, or the method "
                "'Reference point'."
            )
        return model

    @property
    def bands(self) -> int:
        return len(self.axes[0].rates)

    @property
    def freedom(self) -> int:
        """How many bands there are beyond the unknowns of a look."""
        return self.bands - len(self.axes) - (not self.paired)

    def rates(self, kz: np.ndarray) -> np.ndarray:
        """(..., bands, parameters) for kz (..., bands)."""
        rates = np.empty((*kz.shape, len(self.axes)), dtype=np.float32)
        rates[...] = np.array([axis.rates for axis in self.axes]).T
        rates[..., 0] = kz
        return self.centred(rates.swapaxes(-1, -2)).swapaxes(-1, -2)

    def centred(self, phases: np.ndarray) -> np.ndarray:
        """Unwrapped phases (..., bands) without the constant that the model leaves free."""
        return phases if self.paired else phases - phases.mean(axis=-1, keepdims=True)

    def aligned(self, residuals: np.ndarray) -> np.ndarray:
        """Phasors (..., bands) without that constant."""
        if self.paired:
            return residuals
        return residuals * phasors(-np.angle(residuals.sum(axis=-1, keepdims=True)))

    def regress(self, kz: np.ndarray, phases: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Least-squares parameters of unwrapped phases (points, bands), from the `used` bands."""
        rates = self.centred(self.rates(kz)[..., used, :].swapaxes(-1, -2))
        return _solved(rates, rates, phases[:, used])

    def regress_in_atmosphere(
        self, kz: np.ndarray, phases: np.ndarray, used: np.ndarray
    ) -> np.ndarray:
        """The same, weighted so that the least of the dates' atmosphere passes for parameters.

        Interferograms share the atmosphere of their dates, and so do the images of a bistatic pair.
        """
        if self.exposure is None:
            return self.regress(kz, phases, used)
        rates = self.centred(self.rates(kz)[..., used, :].swapaxes(-1, -2).astype(float))
        shared = self.centred(self.exposure[used].T.astype(float))
        # The inverse of the bands' covariance, by the matrix inversion lemma.
        inner = np.linalg.inv(shared @ shared.T + OWN_ERROR * np.eye(len(shared)))
        flat = rates.reshape(-1, rates.shape[-1])
        weighted = (flat - flat @ shared.T @ inner @ shared) / OWN_ERROR
        return _solved(weighted.reshape(rates.shape), rates, phases[:, used])

    def unwrap(self, kz: np.ndarray, arcs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unwrapped phases of (arcs, bands) phasors that share one kz, and their misfit.

        A band without data gets the model's phase.
        """
        rates, every = self.rates(kz), np.ones(self.bands, dtype=bool)
        nodes = self._grid()
        steering = phasors(-rates @ nodes.T)
        best = np.empty(len(arcs), dtype=int)
        batch = max(1, 500_000 // len(nodes))
        for start in range(0, len(arcs), batch):
            match = product(arcs[start : start + batch], steering)
            best[start : start + batch] = (match.real if self.paired else abs(match)).argmax(axis=1)
        parameters = nodes[best]
        for _ in range(2):
            residuals = self.aligned(arcs * phasors(-parameters @ rates.T))
            parameters = parameters + self.regress(kz, residuals.imag, every)
        fitted = parameters @ rates.T
        misfit = angles(self.aligned(arcs * phasors(-fitted)))
        return self.centred(fitted + misfit), misfit

    def least_coherence(self) -> float:
        """What an arc must reach: more than 99 % of random phases do, within limits."""
        noise = phasors(np.random.default_rng(0).uniform(-np.pi, np.pi, (500, self.bands)))
        chance = np.percentile(np.cos(self.unwrap(self.axes[0].rates, noise)[1]).mean(axis=1), 99)
        return float(np.clip(chance, *COHERENCE_LIMITS))

    def _grid(self) -> np.ndarray:
        """(nodes, parameters), with a node at zero."""
        spreads = np.sqrt((self.rates(self.axes[0].rates) ** 2).mean(axis=0))
        limits = np.array([axis.high for axis in self.axes])
        steps = GRID_STEP / np.maximum(spreads, 1e-9)
        sides = np.rint(limits / steps).astype(int)
        # Years of dates make the motion axes long, and fast motion between neighbours is rare.
        while np.prod(2.0 * sides + 1) * self.bands > MAX_GRID_VALUES:
            sides[sides.argmax()] -= 1
        values = [step * np.arange(-side, side + 1) for step, side in zip(steps, sides)]
        return np.array(np.meshgrid(*values), dtype=np.float32).reshape(len(values), -1).T


def _solved(weighted: np.ndarray, rates: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """(points, parameters) from the normal equations. Rates are (..., parameters, bands)."""
    normal = weighted.astype(float) @ rates.swapaxes(-1, -2) + 1e-9 * np.eye(rates.shape[-2])
    return (np.linalg.inv(normal) @ (weighted @ phases[..., None]))[..., 0].astype("f4")
