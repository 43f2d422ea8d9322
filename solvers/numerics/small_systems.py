"""Linear algebra on one small system per look.

The look is the last axis, so each numpy call runs along long rows. LAPACK would be called once
per look, and would raise for the whole batch if one look were singular.
"""

from __future__ import annotations

import numpy as np


def power(values: np.ndarray) -> np.ndarray:
    """|values|², elementwise."""
    return np.square(values.real) + np.square(values.imag)


def energy(values: np.ndarray) -> np.ndarray:
    """Σ|values|² over the rows of a complex (rows, looks)."""
    parts = _parts(values)
    total = np.einsum("mb,mb->b", parts, parts)
    return total[::2] + total[1::2]


def gram(columns: np.ndarray) -> np.ndarray:
    """Re(Cᴴ·C) as (n, n, looks), for complex columns (n, rows, looks)."""
    parts = _parts(columns)
    result = np.empty((len(parts), len(parts), columns.shape[-1]), dtype=parts.dtype)
    for index, column in enumerate(parts):
        total = np.einsum("mb,qmb->qb", column, parts[index:])
        np.add(total[:, ::2], total[:, 1::2], out=result[index, index:])
        result[index + 1 :, index] = result[index, index + 1 :]
    return result


def _parts(values: np.ndarray) -> np.ndarray:
    """Real and imaginary parts, interleaved along the last axis."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """A writable view (n, looks) of the diagonals of (n, n or more, looks)."""
    return np.einsum("iib->ib", matrices[:, : len(matrices)])


def solve(system: np.ndarray) -> np.ndarray:
    """A⁻¹·B for `system` = [A B] of shape (n, n + m, looks), which is overwritten.

    A is positive semi-definite, so Gauss–Jordan needs no pivoting. An unknown that A does not
    determine comes out as 0.
    """
    size = len(system)
    least = diagonal(system) * (4 * np.finfo(system.dtype).eps)
    for index in range(size):
        pivot = system[index, index]
        row = system[index, index + 1 :] / np.where(pivot > least[index], pivot, np.inf)
        system[:, index + 1 :] -= system[:, index, None] * row
        system[index, index + 1 :] = row
    return system[:, size:]


def leading_factor(matrices: np.ndarray) -> np.ndarray:
    """The x (n, looks) whose x·xᴴ is nearest to Hermitian (n, n, looks), up to a phase."""
    vector = np.zeros(matrices.shape[1:], dtype=matrices.dtype)
    if len(matrices) == 1:
        value, vector[0] = matrices[0, 0].real, 1
    elif len(matrices) == 2:
        first, second, cross = matrices[0, 0].real, matrices[1, 1].real, matrices[1, 0]
        value = (first + second) / 2 + np.hypot((first - second) / 2, np.abs(cross))
        vector[0] = np.where(first > second, value - second, cross.conj())
        vector[1] = np.where(first > second, cross, value - first)
    else:
        values, vectors = np.linalg.eigh(matrices.transpose(2, 0, 1))
        value, vector[:] = values[:, -1], vectors[:, :, -1].T
    return vector * np.sqrt(np.maximum(value, 0) / (energy(vector) + 1e-30))
