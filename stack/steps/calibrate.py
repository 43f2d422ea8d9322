"""Calibrating a stack's phases, from one file to another."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import AUTO_MOTION, Motion
from ..calibration.atmosphere import Atmosphere, remove_atmosphere
from ..calibration.brightness import Brightness
from ..calibration.reference import Reference, refer_to_point
from ..monitor import Monitor
from ..storage.rasters import RasterWriter, streaming_windows
from ..storage.stack import Stack
from ..storage.writer import write_stack

ATMOSPHERE, REFERENCE_POINT = METHODS = ("Atmosphere", "Reference point")
UNEVEN_DB = 3.0


class Calibration(NamedTuple):
    # As written. Its header records what was done.
    stack: Stack
    # Of the stack that was given.
    brightness: Brightness
    # None with the method "Reference point".
    atmosphere: Atmosphere | None


def calibrate(
    stack: Stack,
    path: str | Path,
    monitor: Monitor,
    *,
    method: str = ATMOSPHERE,
    pixel: tuple[int, int] | None = None,
    height: float | None = None,
    motion: str = AUTO_MOTION,
    equalise: bool = False,
    screens_path: str | Path | None = None,
) -> Calibration:
    """Write the calibrated stack to `path`.

    `pixel` is the reference point's row and column, chosen if None, and `height` its known height
    (m). `motion` is one of `MOTION_CHOICES`. Doubts go to `monitor.find`.
    """
    if method not in METHODS:
        raise SartomoError(f"Unknown method '{method}'. Choose from: {', '.join(METHODS)}.")
    if height is None and (stack.header.calibration or {}).get("known_height"):
        monitor.warn(
            f"The stack had a known height ({stack.header.reference_height:g} m), which is "
            "lost now. To keep it, give the reference point and its height again."
        )
    if pixel is None and height is not None:
        monitor.warn("The known height goes to a point that was chosen for you. Pick yours.")
    reference, model = Reference(pixel, height), Motion(motion.replace(AUTO_MOTION, "None"))
    monitor.stage(0, 0.1)
    brightness = Brightness.measure(stack, monitor)
    atmosphere = None
    if method == ATMOSPHERE:
        result, atmosphere = remove_atmosphere(brightness, reference, model, monitor)
    else:
        monitor.stage(0.1, 0.7)
        result = refer_to_point(brightness, reference, monitor)
    monitor.stage(0.7, 0.9)
    result = write_stack(_levelled(result, brightness, equalise, monitor), path, monitor)
    monitor.stage(0.9, 1)
    if atmosphere and screens_path:
        with RasterWriter(screens_path, stack.grid, stack.header.band_names, np.float32) as raster:
            for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
                raster.write(window, atmosphere(window))
    return Calibration(result, brightness, atmosphere)


def _levelled(stack: Stack, brightness: Brightness, equalise: bool, monitor: Monitor) -> Stack:
    levels = brightness.levels
    if equalise:
        relative = replace(brightness, levels=levels / levels.mean())
        return replace(stack, read=lambda window: relative.equalised(stack.read(window)))
    spread = 20 * np.log10(levels.max() / levels.min())
    if spread > UNEVEN_DB:
        monitor.warn(
            f"The dates differ in brightness by {spread:.1f} dB, which can pass for layover. "
            "Consider the advanced option 'Make all dates equally bright' (EQUALISE)."
        )
    return stack
