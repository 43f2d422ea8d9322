"""Referring a stack's phases to one look."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import MOTIONS, Motion
from ..monitor import Monitor
from ..storage.earth import metres_per_degree, wrapped
from ..storage.fields import Field, sample
from ..storage.grid import Grid, Window
from ..storage.header import Header
from ..storage.rasters import streaming_windows
from ..storage.stack import Stack
from .brightness import Brightness

FARTHEST_PIXEL = 50.0  # m


class Reference(NamedTuple):
    """The look that heights and motion count from. Without a pixel, one is chosen."""

    pixel: tuple[int, int] | None = None
    height: float | None = None


def _kept_motion(header: Header, wanted: str) -> tuple[str, ...]:
    kept = MOTIONS.get(str((header.calibration or {}).get("motion", wanted)), MOTIONS[wanted])
    return tuple(term for term in MOTIONS[wanted] if term in kept)


def lost_motion(header: Header, motion: Motion) -> list[str]:
    """The kinds of this motion that calibration has removed with the atmosphere."""
    lost = set(MOTIONS[motion.model]) - set(_kept_motion(header, motion.model))
    return sorted(term.replace("velocity", "linear") for term in lost)


def stable_noise(stack: Stack) -> float:
    """The phase noise (rad) above which a look is more likely clutter or layover than stable.

    Speckle has 0.52, but over few images it is often much steadier by luck.
    """
    return float(np.clip(0.52 - 0.75 / np.sqrt(stack.bands), 0.22, 0.36))


def band_kz(stack: Stack, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """(points, bands): the phase that one metre of height adds at these pixels."""
    header = stack.header
    if "kz" in stack.fields:
        kz = sample(stack.fields["kz"], rows, cols)
        kz = np.where(np.isfinite(kz), kz, header.acquisitions.kz[:, None])
    else:
        kz = np.repeat(header.acquisitions.kz[:, None], len(rows), axis=1)
    return (kz if header.pairs is None else header.pairs.differences(kz)).T


def nearest_pixel(
    stack: Stack, longitude: float, latitude: float, monitor: Monitor
) -> tuple[int, int] | None:
    """The pixel whose latitude and longitude are nearest to a place; None far outside the scene."""
    east, north = metres_per_degree(np.array(latitude))
    best = (FARTHEST_PIXEL, -1, -1)
    for window in stack.grid.window.tiles(512, 512):
        monitor.check()
        x = wrapped(stack.fields["longitude"](window)[0] - longitude) * east
        y = (stack.fields["latitude"](window)[0] - latitude) * north
        distance = np.nan_to_num(np.hypot(x, y), nan=np.inf)
        down, across = np.unravel_index(distance.argmin(), distance.shape)
        best = min(best, (distance.min(), window.row + int(down), window.col + int(across)))
    return best[1:] if best[1] >= 0 else None


def off_centre(grid: Grid, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """From 1 at the centre to 1.7 in a corner: errors grow with distance from the reference."""
    return 1 + np.hypot(rows / grid.rows - 0.5, cols / grid.cols - 0.5)


def calibrated(
    stack: Stack, correction: Field, reference: Reference, record: dict[str, Any], monitor: Monitor
) -> Stack:
    """The stack times `correction`, with a header that says what was done."""
    assert reference.pixel is not None
    row, col = (int(index) for index in reference.pixel)
    known = reference.height is not None
    monitor.info(
        f"The reference point is at row {row}, column {col}. "
        + (f"Its height is {reference.height:g} m." if known else "Heights count from it.")
    )
    # What an earlier calibration removed does not come back.
    if "motion" in record:
        kept = _kept_motion(stack.header, record["motion"])
        record = {**record, "motion": next(name for name in MOTIONS if MOTIONS[name] == kept)}
    elif "motion" in (earlier := stack.header.calibration or {}):
        record = {**record, "motion": earlier["motion"]}
    header = replace(
        stack.header,
        calibration={**record, "row": row, "col": col, "known_height": known},
        reference_height=reference.height or 0.0,
    )
    return Stack(header, stack.grid, lambda w: stack.read(w) * correction(w), stack.fields)


def reference_look(stack: Stack, pixel: tuple[int, int]) -> np.ndarray:
    """The values of a look, which must have data in every band."""
    row, col = pixel
    if not stack.grid.window.contains(np.array(row), np.array(col)):
        raise SartomoError(
            f"The reference point (row {row}, column {col}) lies outside {stack.path}. "
            "Pick another point, or leave it empty to have one chosen."
        )
    look = stack.read(Window(row, col, 1, 1))[:, 0, 0]
    if not look.all():
        raise SartomoError(
            f"The reference point (row {row}, column {col}) has no data in "
            f"{stack.header.band_names[np.abs(look).argmin()]} of {stack.path}. "
            "Pick another point, or leave it empty to have one chosen."
        )
    return look


def _noise_if_complete(brightness: Brightness, values: np.ndarray) -> np.ndarray:
    return np.where(values.all(axis=0), brightness.statistics(values).phase_noise, np.inf)


def no_complete_look(stack: Stack) -> SartomoError:
    return SartomoError(
        f"No stable pixel of {stack.path} has data on every date, so none can be the reference "
        "point. Leave out the dates that miss the scene."
    )


def steadiest(brightness: Brightness, monitor: Monitor) -> tuple[int, int]:
    """The reference point of a stack that has no network to choose it from."""
    stack, best = brightness.stack, (np.inf, 0, 0)
    for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
        rows, cols = np.mgrid[window.slices].reshape(2, -1)
        noise = _noise_if_complete(brightness, stack.read(window)).ravel()
        cost = noise * off_centre(stack.grid, rows, cols)
        index = cost.argmin()
        best = min(best, (cost[index], int(rows[index]), int(cols[index])))
    if best[0] == np.inf:
        raise no_complete_look(stack)
    return best[1:]
