"""What a calibrated stack keeps of its network, for the steps that follow (docs/formats.md)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...solvers.calibration.false_heights import smooth_error
from ...solvers.geometry.motion import MOTIONS
from ...solvers.numerics.smoothing import local_medians, resampled
from ..storage.fields import Field, NodeField, node_positions
from ..storage.stack import Stack
from .atmosphere import Atmosphere
from .candidates import pixel_sides
from .slow_motion import SLOW_MOTION

TYPICAL, TYPICAL_OF = "typical", 25  # points
# The field `typical` has a node for about this many points, up to a limit.
POINTS_PER_NODE, MOST_NODES = 4, 4000


def error_record(atmosphere: Atmosphere) -> dict[str, Any]:
    distance, stdev = smooth_error(atmosphere.network, atmosphere.screens.errors)
    return {
        "smooth_error": {"distance": distance.round(1).tolist(), "stdev": stdev.round(3).tolist()}
    }


def typical_record(stack: Stack, atmosphere: Atmosphere) -> Field:
    """The field `typical`: the height (m) and the velocity (mm/year) around each pixel."""
    points, grid = atmosphere.network.points, stack.grid
    values = atmosphere.screens.parameters[:, [0, 0]].astype(float)
    is_linear = "velocity" in MOTIONS[atmosphere.motion]
    values[:, 1] = atmosphere.screens.parameters[:, 1] if is_linear else 0
    size, sides = np.array([grid.rows, grid.cols]), pixel_sides(stack)
    step = np.sqrt(np.prod(size * sides) / min(len(points.row) / POINTS_PER_NODE, MOST_NODES))
    rows, cols = map(node_positions, size, np.maximum(size * sides / step, 2).astype(int))
    places = np.stack(np.meshgrid(rows, cols, indexing="ij"), axis=-1) * sides
    typical = local_medians(points.position, values, places, TYPICAL_OF)
    return NodeField(rows, cols, np.moveaxis(typical, -1, 0).round(1))


def slow_motion_record(
    stack: Stack, pixel: tuple[int, int], atmosphere: Atmosphere | None
) -> tuple[Field, list[list[float]]] | None:
    """The field and its shapes: the stack's own, counted from `pixel`, and the atmosphere's."""
    shapes = list((stack.header.calibration or {}).get(SLOW_MOTION) or ())
    earlier = stack.fields.get(SLOW_MOTION) if shapes else None
    fields = [earlier] if isinstance(earlier, NodeField) else []
    if atmosphere and atmosphere.screens.slow_shapes.size:
        rows, cols, screens = atmosphere.node_rows, atmosphere.node_cols, atmosphere.screens
        millimetres = 250 * (stack.header.acquisitions.wavelength or 0) / np.pi * screens.slow_nodes
        fields.append(NodeField(rows, cols, millimetres.T.reshape(-1, len(rows), len(cols))))
        shapes = shapes[: len(shapes) * (len(fields) - 1)] + screens.slow_shapes.T.round(4).tolist()
    if not fields:
        return None
    rows, cols = fields[-1].rows, fields[-1].cols
    values = np.concatenate([resampled(f.values, f.rows, f.cols, rows, cols) for f in fields])
    values = values - resampled(values, rows, cols, *np.array(pixel)[:, None])
    return NodeField(rows, cols, values.astype(float).round(2)), shapes
