"""Looks whose kz is so alike that one search grid serves them all.

A look's group depends on its own kz alone, so results do not depend on how a scene is tiled.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.blas import product

# The RMS phase error (rad) at the ends of the height range, for each way in which kz varies.
PHASE_ERROR = 0.04


class KzGroups:
    """Rounds kz in the principal axes of its variation, of which a scene has only a few."""

    def __init__(self, kz: np.ndarray, samples: np.ndarray | None, half_range: float) -> None:
        self._kz = kz
        changes = np.zeros((len(kz), 1)) if samples is None else samples - kz[:, None]
        changes = np.nan_to_num(changes)
        quantum = PHASE_ERROR * np.sqrt(12 * len(kz)) / half_range
        self._axes = quantum * np.linalg.eigh(changes @ changes.T)[1]
        self._duals = self._axes.T / quantum**2
        self._hash = np.random.default_rng(0).integers(2**40, size=len(kz))

    def kz(self, group: tuple[int, ...]) -> np.ndarray:
        return self._kz + self._axes @ group

    def __call__(self, kz: np.ndarray, looks: int) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
        """Each group and its looks, for kz (images, looks), or (images, 1) for all alike."""
        steps = np.rint(product(self._duals, kz - self._kz[:, None])).astype(np.int64)
        labels = np.broadcast_to(self._hash @ steps, looks)
        order = np.argsort(labels, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            if len(members):
                yield tuple(steps[:, members[0] % steps.shape[1]].tolist()), members
