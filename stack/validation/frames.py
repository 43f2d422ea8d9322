"""Bringing estimates and truth into one coordinate system. A CRS is WKT, or empty if unknown."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ...solvers.errors import SartomoError
from ..storage.grid import Grid
from ..storage.projection import Projection, system

# From two CRSs to the PROJ operation that the user prefers between them; empty for the default.
Operations = Callable[[str, str], str]


def is_on_earth(crs: str) -> bool:
    return bool(crs) and Grid(0, 0, crs=crs).has_crs


def transformed(
    label: str,
    x: np.ndarray,
    y: np.ndarray,
    source: str,
    target: str,
    preferred: Operations | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The points of `label` in another CRS. Coordinates without a CRS are taken as they are."""
    if not (source and target) or not (is_on_earth(source) or is_on_earth(target)):
        return x, y
    if is_on_earth(source) != is_on_earth(target):
        raise SartomoError(
            f"Cannot place {label}: one layer is in radar geometry and the other on the map, so "
            "they do not overlap. Geocode the scatterers first, or give the truth 'row' and 'col'."
        )
    try:
        return Projection(source, target, preferred(source, target) if preferred else "")(x, y)
    except SartomoError:
        raise SartomoError(
            f"Cannot transform {label} from {system(source).GetName()} to "
            f"{system(target).GetName()}. Check that each layer's CRS is right, and that the "
            "layers overlap."
        ) from None
