"""The phases of one scatterer, and how the dates' atmosphere enters them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import SartomoError
from ..geometry.acquisitions import Acquisitions
from ..geometry.graph import Graph
from ..geometry.motion import MOTIONS, Axis, Motion
from ..geometry.resolution import ambiguity, rayleigh
from ..numerics.phasors import phasors

# Neighbours mostly differ by less than this height (m), unless the baselines say otherwise.
HEIGHT_LIMIT = 60.0
# The variance of the errors that a band has to itself, over that of one date's atmosphere.
OWN_ERROR = 0.01
# The phases that a motion model must leave free, for noise to be told from it.
LEAST_FREEDOM = 3
# Over fewer days, the seasons look like a trend.
SEASONS_SPAN = 300


class TooFewImages(SartomoError):
    pass


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """φ = kz·height + Σ rate·motion in each band (rad), plus a constant if the bands are images.

    Parameters are ordered as `axes`, height first, whose rates are given for each acquisition.
    """

    acquisitions: Acquisitions
    pairs: Graph | None
    axes: list[Axis]

    @classmethod
    def of(cls, acquisitions: Acquisitions, pairs: Graph | None, motion: Motion) -> PhaseModel:
        paired = pairs is not None
        kz = acquisitions.kz if pairs is None else pairs.differences(acquisitions.kz)
        width = rayleigh(kz, paired)
        limit = min(max(HEIGHT_LIMIT, width / 4), 20 * width, ambiguity(kz, paired) / 2)
        height = Axis("height", acquisitions.kz, -limit, limit)
        model = cls(acquisitions, pairs, [height, *motion.axes(acquisitions)])
        if model.freedom < 1:
            raise TooFewImages(
                f"{len(kz)} {'interferograms' if pairs else 'images'} are too few to tell the "
                "atmosphere from height and motion. Use a simpler motion model, or the method "
                "'Reference point'."
            )
        return model

    def extended(self, axes: list[Axis]) -> PhaseModel:
        return replace(self, axes=[*self.axes, *axes])

    def in_bands(self, values: np.ndarray) -> np.ndarray:
        """(bands, ...) from phases or rates (acquisitions, ...)."""
        return values if self.pairs is None else self.pairs.differences(values)

    @property
    def paired(self) -> bool:
        return self.pairs is not None

    @cached_property
    def kz(self) -> np.ndarray:
        """Of each band, at the scene's centre."""
        return self.in_bands(self.acquisitions.kz)

    @property
    def image_rates(self) -> np.ndarray:
        """(acquisitions, parameters)"""
        return np.array([axis.rates for axis in self.axes]).T

    @property
    def bands(self) -> int:
        return len(self.kz)

    @cached_property
    def independent_bands(self) -> int:
        """How many phases of a look are free: a loop of interferograms adds none."""
        images = len(self.acquisitions)
        return images - (1 if self.pairs is None else len(np.unique(self.pairs.parts(images))))

    @property
    def freedom(self) -> int:
        """How many of these there are beyond the parameters."""
        return self.independent_bands - len(self.axes)

    @cached_property
    def exposure(self) -> np.ndarray:
        """(dates, bands): the phase that 1 rad of each date's atmosphere adds, `centred`."""
        images = self.acquisitions
        days = images.days if images.has_dates else np.arange(len(images))
        return self.centred(self.in_bands((days[:, None] == np.unique(days)).astype(float)).T)

    @cached_property
    def whitening(self) -> np.ndarray:
        """(bands, n): phases @ this are n values in which the atmosphere is white."""
        _, sizes, directions = np.linalg.svd(self.exposure, full_matrices=False)
        return directions[sizes > 1e-6].T / sizes[sizes > 1e-6]

    def rates(self, kz: np.ndarray) -> np.ndarray:
        """(..., bands, parameters) for kz (..., bands)."""
        rates = np.empty((*kz.shape, len(self.axes)), dtype=np.float32)
        rates[...] = self.in_bands(self.image_rates)
        rates[..., 0] = kz
        return self.centred(rates.swapaxes(-1, -2)).swapaxes(-1, -2)

    def predicted(self, kz: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """(points, bands) from (points, parameters)."""
        motion = parameters[:, 1:] @ self.rates(self.kz)[:, 1:].T
        return self.centred(kz).astype(np.float32) * parameters[:, :1] + motion

    def centred(self, phases: np.ndarray) -> np.ndarray:
        """Unwrapped phases (..., bands) without the constant that the model leaves free."""
        return phases if self.paired else phases - phases.mean(axis=-1, keepdims=True)

    def aligned(self, residuals: np.ndarray) -> np.ndarray:
        """Phasors (..., bands) without that constant."""
        if self.paired:
            return residuals
        return residuals * phasors(-np.angle(residuals.sum(axis=-1, keepdims=True)))

    def regress(self, kz: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Least-squares (points, parameters) of unwrapped phases (points, bands)."""
        rates = self.rates(kz).swapaxes(-1, -2)
        return _solved(rates, rates, phases)

    def regress_in_atmosphere(self, kz: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The same, weighted so that the least of the dates' atmosphere passes for parameters.

        Interferograms share the atmosphere of their dates, and so do the images of a bistatic pair.
        The bands' covariance is Eᵀ·E + OWN_ERROR·I, with the `exposure` E.
        """
        shared = self.exposure
        if not self.paired and len(shared) == self.bands:
            return self.regress(kz, phases)
        rates = self.rates(kz).swapaxes(-1, -2).astype(float)
        # The inverse of that covariance, by the matrix inversion lemma.
        inner = np.linalg.inv(shared @ shared.T + OWN_ERROR * np.eye(len(shared)))
        flat = rates.reshape(-1, rates.shape[-1])
        weighted = (flat - flat @ shared.T @ inner @ shared) / OWN_ERROR
        return _solved(weighted.reshape(rates.shape), rates, phases)


def possible_terms(model: PhaseModel) -> dict[str, list[Axis]]:
    """The kinds of motion that these acquisitions can show, with rates for each acquisition."""
    images, spare = model.acquisitions, model.independent_bands - 1 - LEAST_FREEDOM
    span, temperatures = np.ptp(images.days), images.temperatures
    is_possible = {
        "Linear": span > 0 and spare >= 1,
        "Seasonal": span >= SEASONS_SPAN and spare >= 6,
        "Thermal": temperatures is not None and np.ptp(temperatures) > 1e-9 and spare >= 4,
    }
    names = [name for name, possible in is_possible.items() if possible and images.wavelength]
    terms = {MOTIONS[name][0]: Motion(name).axes(images) for name in names}
    # Pairs of one date see no motion.
    return {term: axes for term, axes in terms.items() if model.in_bands(axes[0].rates).any()}


def _solved(weighted: np.ndarray, rates: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """(points, parameters) from the normal equations. Rates are (..., parameters, bands)."""
    normal = weighted.astype(float) @ rates.swapaxes(-1, -2) + 1e-9 * np.eye(rates.shape[-2])
    if rates.ndim == 2:
        return phases @ np.linalg.solve(normal, weighted).T.astype("f4")
    return np.linalg.solve(normal, weighted @ phases[..., None])[..., 0].astype("f4")
