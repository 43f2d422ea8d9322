"""Whether the rows and columns of a layer count the pixels of a given stack.

A layer's record holds a fingerprint of its stack's scene. Calibrating or rebuilding a stack
changes its id and its phases, but not which of two neighbouring pixels is the brighter.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from .grid import Window
from .stack import Stack, is_stack, open_stack

PATCH_SIDE, PATCH_PLACES = 13, (0.25, 0.75)
# Brightnesses that differ by less than this share are equal.
TIE = 1e-3
# Unrelated scenes agree in half of the comparisons. Fewer than this many decide nothing.
LEAST_AGREEMENT, LEAST_COMPARISONS = 0.7, 50


class Mismatch(NamedTuple):
    """Completes "comes from another stack, which ...". If certain, the pixels are not the same."""

    reason: str
    is_certain: bool = False


UNKNOWN = Mismatch("is gone or was replaced")


def stack_record(stack: Stack) -> dict[str, Any]:
    """What every layer records of the stack that it was made from."""
    return {"stack": stack.path, "stack_id": stack.id, "scene": _fingerprint(stack)}


def origin_of(record: Mapping[str, Any]) -> Stack | None:
    """The stack that a layer was made from, unless it is gone or was replaced."""
    path = str(record.get("stack") or "")
    stack = open_stack(path) if path and is_stack(path) else None
    return stack if stack and stack.id == record.get("stack_id") else None


def mismatch(first: Mapping[str, Any], second: Mapping[str, Any]) -> Mismatch | None:
    """Why the stacks of two records may not show the same pixels. No record raises no doubt."""
    if not (first.get("stack_id") and second.get("stack_id")):
        return None
    one, other = _scene_of(first), _scene_of(second)
    if one and other:
        try:
            return _compare(one, other)
        except (LookupError, TypeError, ValueError):  # The record was edited.
            pass
    return None if first["stack_id"] == second["stack_id"] else UNKNOWN


def check_origin(
    record: Mapping[str, Any], label: str, stack: Stack, monitor: Monitor, strict: bool = False
) -> None:
    """Refuse a layer of other pixels. Warn of a doubt, or refuse that too if `strict`."""
    doubt = mismatch(record, stack_record(stack))
    if doubt is None:
        return
    problem = f"{label} comes from {record.get('stack') or 'another stack'}, which {doubt.reason}"
    if doubt.is_certain or (strict and doubt != UNKNOWN):
        raise SartomoError(
            f"{problem}, so it does not fit {stack.path}. Choose the stack that it was made from, "
            "or make it again from this one."
        )
    monitor.warn(f"{problem}. Its points are misplaced unless {stack.path} has the same pixels.")


def _scene_of(record: Mapping[str, Any]) -> Any:
    """Release 0.1.0 recorded no fingerprint."""
    return record.get("scene") or ((origin := origin_of(record)) and _fingerprint(origin))


def _fingerprint(stack: Stack) -> dict[str, Any]:
    grid, dates, steps = stack.grid, stack.header.acquisitions.dates, []
    for down in PATCH_PLACES:
        for across in PATCH_PLACES:
            corner = int(down * grid.rows), int(across * grid.cols)
            patch = grid.window.overlap(Window(*corner, PATCH_SIDE, PATCH_SIDE))
            levels = np.nan_to_num(stack.mean_amplitude(stack.read(patch))).ravel()
            steps.append(
                [levels[1:] > levels[:-1] * (1 + TIE), levels[:-1] > levels[1:] * (1 + TIE)]
            )
    window = stack.header.origin.get("window")
    return {
        "size": [grid.rows, grid.cols],
        "transform": list(grid.transform) if grid.has_crs else None,
        "window": window and list(window),
        "period": [min(dates).isoformat(), max(dates).isoformat()],
        "pattern": base64.b64encode(np.packbits(np.hstack(steps).T.ravel()).tobytes()).decode(),
    }


def _compare(one: Mapping[str, Any], other: Mapping[str, Any]) -> Mismatch | None:
    for key in ("size", "transform", "window"):
        if one[key] and other[key] and not np.allclose(one[key], other[key], rtol=1e-12, atol=0):
            return Mismatch("shows another scene, with other rows and columns", is_certain=True)
    # Stacks of different times may be of different tracks.
    if one["period"][0] > other["period"][1] or other["period"][0] > one["period"][1]:
        return Mismatch("has other dates")
    product = _steps(one["pattern"]) * _steps(other["pattern"])
    compared = np.count_nonzero(product)
    if compared >= LEAST_COMPARISONS and (product > 0).sum() < LEAST_AGREEMENT * compared:
        return Mismatch("shows another scene")
    return None


def _steps(pattern: str) -> np.ndarray:
    """+1, −1 or 0 for each pixel that is brighter than the last, darker, or neither."""
    bits = np.unpackbits(np.frombuffer(base64.b64decode(pattern), np.uint8)).astype(int)
    return bits[::2] - bits[1::2]
