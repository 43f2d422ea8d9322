"""Every pair of grid heights, in one matrix product.

At two fixed heights, each data model's lifted form is linear in four real numbers. With those
four columns orthonormalised once, the energy of a look's projection bounds what the pair explains.
"""

from __future__ import annotations

import numpy as np

from ..fitting.data_models import DataModel
from ..fitting.starts import RIDGE
from ..numerics.blas import product
from ..numerics.phasors import phasors
from ..numerics.small_systems import diagonal, gram

# The bound is much looser for close pairs, so close and far pairs each give a start. Close is
# within this RMS phase (rad).
CLOSE = 1.0


PAIRS_AT_ONCE = 2048
LOOKS_AT_ONCE = 128
# Past this many rows, finding their span takes longer than it saves.
MAX_COMPRESSED_ROWS = 1000


def dictionary_bytes(model: DataModel, heights: int) -> int:
    return heights * (heights - 1) // 2 * 4 * model.observations * 8


class PairSearch:
    def __init__(self, model: DataModel, kz: np.ndarray, heights: np.ndarray) -> None:
        self._model = model
        lower, upper = np.triu_indices(len(heights), 1)
        order = np.argsort(upper - lower, kind="stable")
        self._pairs = heights[np.stack([lower[order], upper[order]])]
        gaps = (upper - lower)[order] * (heights[1] - heights[0]) * kz.std()
        edges = np.unique([0, np.searchsorted(gaps, CLOSE), len(gaps)])
        self._bands = [slice(first, last) for first, last in zip(edges, edges[1:])]
        self._chunks = [
            slice(first, min(first + PAIRS_AT_ONCE, len(gaps)))
            for first in range(0, len(gaps), PAIRS_AT_ONCE)
        ]
        self._columns = [self._orthonormal(kz, self._pairs[:, part]) for part in self._chunks]
        self._span: np.ndarray | None = None
        if len(self._columns[0]) <= MAX_COMPRESSED_ROWS:
            self._compress()

    def _orthonormal(self, kz: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Real (rows, 4 × pairs)."""
        basis = self._model.basis(phasors(kz[:, None] * pairs[:, None]))
        products = gram(basis).astype(float)
        diagonal(products)[:] += RIDGE * basis.shape[1]
        whitening = np.linalg.inv(np.linalg.cholesky(products.transpose(2, 0, 1)))
        real = np.concatenate([basis.real, basis.imag], axis=1).transpose(2, 0, 1)
        columns = whitening.astype(np.float32) @ np.ascontiguousarray(real)
        return np.ascontiguousarray(columns.transpose(2, 1, 0)).reshape(real.shape[2], -1)

    def _compress(self) -> None:
        """A short height range spans far fewer dimensions than there are observations."""
        values, vectors = np.linalg.eigh(sum(product(c, c.T).astype(float) for c in self._columns))
        span = vectors[:, values > 1e-6 * values[-1]].astype(np.float32)
        self._span, self._columns = span, [product(span.T, columns) for columns in self._columns]

    def __call__(self, observed: np.ndarray) -> np.ndarray:
        """The best close and the best far pair, (starts, 2, looks)."""
        lifted = self._model.lift(observed)
        data = np.concatenate([lifted.real, lifted.imag]).T
        data = np.ascontiguousarray(data) if self._span is None else product(data, self._span)
        best = np.empty((len(self._bands), len(data)), dtype=int)
        scores = np.empty((min(LOOKS_AT_ONCE, len(data)), self._pairs.shape[1]), dtype=np.float32)
        for start in range(0, len(data), LOOKS_AT_ONCE):
            block = data[start : start + LOOKS_AT_ONCE]
            score = scores[: len(block)]
            for part, columns in zip(self._chunks, self._columns):
                projection = product(block, columns).reshape(len(block), 4, -1)
                np.einsum("bcp,bcp->bp", projection, projection, out=score[:, part])
            for index, band in enumerate(self._bands):
                best[index, start : start + len(block)] = band.start + score[:, band].argmax(axis=1)
        return self._pairs[:, best].transpose(1, 0, 2)
