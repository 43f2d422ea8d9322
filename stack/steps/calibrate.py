"""Calibrating a stack's phases, from one file to another."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...solvers.calibration.network import TooFewPoints
from ...solvers.calibration.phase_model import TooFewImages
from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import AUTO_MOTION, MOTION_CHOICES
from ...solvers.numerics.phasors import phasors, unit
from ..calibration import findings
from ..calibration.atmosphere import Atmosphere, estimate_atmosphere
from ..calibration.brightness import Brightness
from ..calibration.dates import Dates
from ..calibration.record import TYPICAL, error_record, slow_motion_record, typical_record
from ..calibration.reference import Reference, band_kz, calibrated, reference_look, steadiest
from ..calibration.slow_motion import SLOW_MOTION
from ..inversion.planning import with_survey
from ..monitor import Monitor
from ..storage.fields import Field
from ..storage.grid import Window
from ..storage.rasters import RasterWriter, streaming_windows
from ..storage.stack import Stack
from ..storage.writer import write_stack

ATMOSPHERE, REFERENCE_POINT = METHODS = ("Atmosphere", "Reference point")
UNEVEN_DB = 3.0


class Calibration(NamedTuple):
    # As written. Its header records what was done.
    stack: Stack
    # Of the bands that were kept, before calibration.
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
    equalise: bool | None = False,
    screens_path: str | Path | None = None,
) -> Calibration:
    """Write the calibrated stack to `path`.

    `pixel` is the reference point's row and column, chosen if None, and `height` its known height
    (m). `motion` is one of `MOTION_CHOICES`. Doubts go to `monitor.find`, and dates that cannot be
    used are left out. With `equalise` None, the dates are made equally bright if they are uneven.
    """
    for kind, value, choices in (("method", method, METHODS), ("motion", motion, MOTION_CHOICES)):
        if value not in choices:
            raise SartomoError(f"Unknown {kind} '{value}'. Choose from: {', '.join(choices)}.")
    if height is None and (stack.header.calibration or {}).get("known_height"):
        monitor.warn(
            f"The stack had a known height ({stack.header.reference_height:g} m), which is "
            "lost now. To keep it, give the reference point and its height again."
        )
    if pixel is None and height is not None:
        monitor.warn("The known height goes to a point that was chosen for you. Pick yours.")
    earlier = len(monitor.findings)
    monitor.stage(0, 0.1)
    dates = Dates(Brightness.measure(stack, monitor))
    dates.leave_out_far(monitor)
    atmosphere = None
    with monitor.part(0.1, 0.7):
        reference = Reference(pixel and (int(pixel[0]), int(pixel[1])), height)
        if method == ATMOSPHERE:
            result, atmosphere = _remove_atmosphere(dates, reference, motion, monitor)
        else:
            result = _refer_to_point(dates, reference, monitor)
    findings.judge_geometry(result, monitor)
    record = {**(result.header.calibration or {}), "findings": monitor.findings[earlier:]}
    result = replace(result, header=replace(result.header, calibration=record))
    with monitor.part(0.7, 0.75):
        result = with_survey(_levelled(result, dates.brightness, equalise, monitor), monitor)
    monitor.stage(0.75, 0.9)
    result = write_stack(result, path, monitor)
    monitor.stage(0.9, 1)
    if atmosphere and screens_path:
        with RasterWriter(screens_path, stack.grid, result.header.band_names, np.float32) as raster:
            for window in monitor.track(streaming_windows(stack.grid, stack.bands)):
                raster.write(window, atmosphere(window))
    return Calibration(result, dates.brightness, atmosphere)


def _remove_atmosphere(
    dates: Dates, reference: Reference, motion: str, monitor: Monitor
) -> tuple[Stack, Atmosphere]:
    try:
        atmosphere = estimate_atmosphere(dates, reference, motion, monitor)
    except TooFewPoints as error:
        raise SartomoError(f"{dates.stack.path}: {error}") from None
    stack, reference = dates.stack, reference._replace(pixel=atmosphere.pixel)
    if motion == AUTO_MOTION:
        findings.explain_motion(atmosphere, monitor)
    findings.judge_screens(stack, atmosphere, monitor)
    findings.judge_reference(stack, atmosphere, monitor)
    findings.judge_heights(atmosphere, monitor)
    record = {
        "method": ATMOSPHERE,
        "motion": atmosphere.motion,
        "auto": motion == AUTO_MOTION,
        "points": len(atmosphere.network.part),
        "coherence": round(float(atmosphere.screens.after.mean()), 3),
        **error_record(atmosphere),
        **dates.record(),
    }
    typical = {TYPICAL: typical_record(stack, atmosphere)}
    stack = _with_fields(stack, record, atmosphere.pixel, atmosphere, typical)
    return calibrated(stack, atmosphere.correction, reference, record, monitor), atmosphere


def _refer_to_point(dates: Dates, reference: Reference, monitor: Monitor) -> Stack:
    """The stack with one look's phases removed everywhere, less those of its known height.

    A network serves to choose and to judge the look, where the stack can have one.
    """
    record: dict[str, Any] = {"method": REFERENCE_POINT}
    try:
        atmosphere = estimate_atmosphere(dates, reference, AUTO_MOTION, monitor)
    except (TooFewPoints, TooFewImages):
        atmosphere = None
    stack = dates.stack
    pixel = atmosphere.pixel if atmosphere else reference.pixel
    pixel = pixel or steadiest(dates.brightness, monitor)
    lift = phasors(band_kz(stack, *np.array(pixel)[:, None])[0] * (reference.height or 0))
    turn = (unit(reference_look(stack, pixel)).conj() * lift)[:, None, None]
    if atmosphere:
        findings.judge_reference(stack, atmosphere, monitor)
        findings.judge_heights(atmosphere, monitor)
        record.update(error_record(atmosphere))
        # A double's own phases would print its second scatterer into every look.
        if atmosphere.network.points.is_double[atmosphere.reference]:
            turn = atmosphere.correction(Window(*pixel, 1, 1))
    else:
        findings.judge_lone_reference(dates.brightness, pixel, monitor)
    record.update(dates.record())
    stack = _with_fields(stack, record, pixel, None, {})
    return calibrated(stack, lambda _: turn, reference._replace(pixel=pixel), record, monitor)


def _with_fields(
    stack: Stack,
    record: dict[str, Any],
    pixel: tuple[int, int],
    atmosphere: Atmosphere | None,
    added: dict[str, Field],
) -> Stack:
    """The stack with these fields and its slow motion, whose shapes go into `record`."""
    fields = {name: f for name, f in stack.fields.items() if name not in (TYPICAL, SLOW_MOTION)}
    if slow := slow_motion_record(stack, pixel, atmosphere):
        fields[SLOW_MOTION], record[SLOW_MOTION] = slow
    return replace(stack, fields={**fields, **added})


def _levelled(
    stack: Stack, brightness: Brightness, equalise: bool | None, monitor: Monitor
) -> Stack:
    relative = brightness.of_scatterers
    spread = 20 * np.log10(relative.levels.max() / relative.levels.min())
    uneven = f"The dates differ in brightness by {spread:.1f} dB, which can pass for layover."
    if equalise:
        relative = replace(brightness, levels=brightness.levels / brightness.levels.mean())
    elif spread <= UNEVEN_DB:
        return stack
    elif equalise is None:
        monitor.info(f"{uneven} They were made equally bright.")
    else:
        monitor.warn(
            f"{uneven} Consider the advanced option 'Make all dates equally bright' (EQUALISE)."
        )
        return stack
    return replace(stack, read=lambda window: relative.equalised(stack.read(window)))
