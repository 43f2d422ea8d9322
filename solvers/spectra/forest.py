"""The ground under a forest and the height of its canopy, by fitting the covariance.

A tomogram's peaks merge where trees are lower than the resolution, and its upper edge is blurred
by as much. So the covariance R of the images is fitted with a model instead:

    M = p_g·a(g)·a(g)ᴴ + p_v·∫ f(h)·a(h)·a(h)ᴴ dh + p_n·I,    a(h) = exp(+j·kz·h)

The ground is a thin layer at g, and the crowns' profile f a Gaussian above it. The objective is
‖R^−½·(R − M)·R^−½‖², which approaches maximum likelihood with many looks (covariance matching).
The powers are solved for. The heights are tried on a grid, and averaged by their likelihood.
"""

from __future__ import annotations

import numpy as np

from ..geometry.resolution import rayleigh
from .multilook import covariances

# The canopy ends where the crowns' power has fallen to this share of its peak.
THRESHOLD = 0.15
# The grid: heights in a Rayleigh resolution and in all, and widths of the crowns.
STEPS, MAX_HEIGHTS, WIDTHS = 16, 160, 11
# The standard deviation (m) of crowns that fill 50 m.
WIDEST = 15.0
# The ground lies at least this many standard deviations below the crowns' middle.
CLEARANCE = 1.6
# The ground's least share of the crowns' power. A fainter layer is found in any noise.
FAINTEST = 0.05
# A share of the mean power. It keeps the grid's steps from counting as a misfit.
LOADING = 0.005
# The log-likelihood that crowns must add. On bare ground they add about 2.
EVIDENCE = 8.0
# Five real unknowns beside the noise need this many images.
LEAST_IMAGES = 4


class Forest:
    """Fits a ground between `low` and `high` (m). `kz` (rad/m) only sets the grid."""

    def __init__(self, kz: np.ndarray, low: float, high: float, threshold: float) -> None:
        self._resolution = rayleigh(kz)
        # The profile of the tallest crowns reaches beyond their top.
        high += min(self._resolution, high - low) / 2
        count = np.clip(np.ceil((high - low) / self._resolution * STEPS), STEPS, MAX_HEIGHTS)
        self._heights, step = np.linspace(low, high, int(count) + 1), float((high - low) / count)
        crowns = [
            (middle, width)
            for width in np.geomspace(0.6 * step, max(WIDEST, 3 * step), WIDTHS)
            for middle in np.arange(low + CLEARANCE * width, high - width, max(step, width / 5))
        ]
        middles, widths = np.array(crowns).T[:, :, None]
        profiles = np.exp(-0.5 * ((self._heights - middles) / widths) ** 2)
        # (crowns, heights): each candidate's f, and the grounds that may lie under it.
        self._profiles = profiles / profiles.sum(axis=1, keepdims=True)
        self._is_below = self._heights <= middles - CLEARANCE * widths
        self._tops = (middles + widths * np.sqrt(-2 * np.log(threshold)))[:, 0]

    @property
    def candidates(self) -> int:
        return self._profiles.size

    def __call__(self, samples: np.ndarray, kz: np.ndarray) -> np.ndarray:
        """(pixels, 2): the ground's height, and the canopy's above it (m), which is 0 if bare.

        `samples` and `kz` are as for a `Spectrum`. A pixel with too few images gives NaN.
        """
        covariance, has_image, looks, _ = covariances(samples)
        gram, match = self._normal_equations(covariance, has_image, kz)
        # By how much the ground alone lowers the objective, and what the crowns then add.
        own = np.einsum("phh->ph", gram)
        alone = np.maximum(match, 0) ** 2 / own
        mixed = self._profiles @ gram
        crown_own = np.sum(mixed * self._profiles, axis=2, keepdims=True)
        crown_match = (match @ self._profiles.T)[:, :, None]
        own, match, mixed, crown_own, crown_match = (
            each.astype(np.float32)
            for each in (own[:, None], match[:, None], mixed, crown_own, crown_match)
        )
        overlap = mixed / own
        left = crown_match - overlap * match
        crown_power = left / np.maximum(crown_own - overlap * mixed, 1e-6 * crown_own)
        ground_power = match / own - overlap * crown_power
        is_valid = self._is_below & (crown_power > 0) & (ground_power > FAINTEST * crown_power)
        gain = is_valid * (match**2 / own + left * crown_power)

        # The objective times half the number of looks is a log-likelihood.
        best, scale = gain.max(axis=(1, 2)), looks[:, 0] / 2
        weights = np.exp((scale[:, None, None] * (gain - best[:, None, None])).clip(-30))
        # Heights an ambiguity apart fit alike, and must not be averaged.
        first = self._heights[gain.max(axis=1).argmax(axis=1)]
        weights *= (np.abs(self._heights - first[:, None]) < self._resolution)[:, None]
        total = weights.sum(axis=(1, 2))
        ground = weights.sum(axis=1) @ self._heights / total
        canopy = weights.sum(axis=2) @ self._tops / total - ground
        is_bare = scale * (best - alone.max(axis=1)) < EVIDENCE
        bare = np.column_stack([self._heights[alone.argmax(axis=1)], np.zeros(len(ground))])
        found = np.where(is_bare[:, None], bare, np.column_stack([ground, canopy]))
        return np.where(has_image.sum(axis=1, keepdims=True) >= LEAST_IMAGES, found, np.nan)

    def _normal_equations(
        self, covariance: np.ndarray, has_image: np.ndarray, kz: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For thin layers at all heights, with the noise solved for: a matrix and a vector."""
        has_image = has_image | ~has_image.any(axis=1, keepdims=True)
        weight = np.linalg.inv(covariance + LOADING * np.eye(covariance.shape[1]))
        weight *= has_image[:, :, None] & has_image[:, None]
        steering = np.exp(1j * kz[:, :, None] * self._heights)
        weighted = weight @ steering
        products = steering.conj().transpose(0, 2, 1) @ weighted
        gram, match = products.real**2 + products.imag**2, np.einsum("phh->ph", products).real
        with_noise = np.sum(np.abs(weighted) ** 2, axis=1)
        share = with_noise / np.sum(np.abs(weight) ** 2, axis=(1, 2))[:, None]
        gram -= with_noise[:, :, None] * share[:, None]
        return gram, match - share * np.trace(weight, axis1=1, axis2=2).real[:, None]
