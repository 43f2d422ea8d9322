"""Motion beyond the model, which calibration takes out of the phases and keeps with the stack."""

from __future__ import annotations

import numpy as np

from ..storage.fields import sample
from ..storage.stack import Stack

SLOW_MOTION = "slow_motion"


def removed_motion(stack: Stack, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """(points, acquisitions) in mm toward the sensor, to add to what the stack's phases show.

    It is each layer of the field `slow_motion` times that layer's shape in time, from the header.
    """
    shapes = (stack.header.calibration or {}).get(SLOW_MOTION)
    if not shapes or SLOW_MOTION not in stack.fields:
        return np.zeros((len(rows), len(stack.header.acquisitions)))
    return sample(stack.fields[SLOW_MOTION], rows, cols).T @ np.array(shapes)
