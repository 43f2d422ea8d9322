"""A chunk of points: equally long arrays by field name, and a few names that no field has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

# The coordinates. NaN where a point has none.
X, Y, Z = "$x", "$y", "$z"
# (points, fields) of Python values that a copy carries along unread. They fill its first fields.
OWN = "$own"
MOST_POINTS, MOST_CELLS = 50_000, 500_000


def chunk_size(fields: int) -> int:
    """A time series has hundreds of fields, and each cell is a Python object for a while."""
    return max(1, min(MOST_POINTS, MOST_CELLS // max(fields, 1)))


def in_order(columns: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    """The column for each of these fields."""
    own = list(columns[OWN].T) if OWN in columns else []
    return [*own, *(columns[name] for name in names[len(own) :])]
