"""What the log says of an inversion, before and after."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from ...solvers.geometry.lengths import metres
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.search import RANGES
from ..monitor import Monitor
from ..storage.stack import Stack

# A share of the scatterers, and a number of looks.
PILED, LEAST_BEYOND = 0.02, 3


def report_plan(inversion: Inversion, monitor: Monitor) -> None:
    settings, graph = inversion.search.settings, inversion.model.graph
    used = f"{len(graph)} pairs" if graph else f"{len(inversion.model.images)} bands"
    monitor.info(
        f"{settings.method}, data model {settings.data_model}, on {used}. Heights from "
        f"{settings.height_min:g} to {settings.height_max:g} m in steps of "
        f"{settings.height_step:g} m. Resolution (Rayleigh): {metres(inversion.rayleigh, 4)}."
    )
    if inversion.search.room[:, 0].all():
        monitor.info("That range follows the scene, and steady looks are also sought beyond it.")
    survey = inversion.survey
    if inversion.chose_motion:
        monitor.info(f"Motion: {survey.motion}, since {survey.reason}.")
    if survey.noise:
        monitor.info("The dates are weighted by their quality, and drift is allowed for.")
    for warning in inversion.warnings:
        monitor.warn(warning)


def report_orders(counts: Mapping[str, int], orders: int, monitor: Monitor) -> None:
    parts = ", ".join(f"{order}: {counts[str(order)]:,}" for order in range(orders + 1))
    monitor.info(f"Looks by number of scatterers: {parts}.")


def report_result(
    stack: Stack, inversion: Inversion, counts: Counter[str], monitor: Monitor
) -> None:
    """Log the counts, and warn of what they point to."""
    report_orders(counts, inversion.search.orders, monitor)
    if counts["skipped"]:
        monitor.info(f"Skipped {counts['skipped']:,} looks with no data in over half the images.")
    monitor.info(f"Looks that did not converge: {counts['unconverged']:,}.")
    warned = _report_limits(inversion, counts, monitor)
    record, steady, unfit = stack.header.calibration, counts["steady"], counts["steady_unfit"]
    if steady >= 10 and unfit > steady / 2 and not warned:
        seen = f"of {steady:,} looks with a steady amplitude, {unfit:,} fit no height well"
        if record and "motion" in record:
            monitor.info(
                f"Many looks are barely coherent: {seen}. That is usual in multilooked images; in "
                "others, try another MOTION."
            )
        else:
            monitor.find(
                f"The stack looks uncalibrated: {seen}. Run 'Calibrate phases' "
                "(sartomo:calibrate) with the Atmosphere method first, or try another MOTION."
            )
    elif record is None:
        monitor.info(
            "No reference point is recorded for this stack. Unless its phases were calibrated "
            "elsewhere, heights have an unknown offset: run 'Calibrate phases' first."
        )


def _report_limits(inversion: Inversion, counts: Counter[str], monitor: Monitor) -> bool:
    """Name each limit that holds scatterers back, and what to set. True if there is one."""
    scatterers, warned = sum(order * counts[str(order)] for order in (1, 2, 3)), False
    for name in sorted({end for parameter in inversion.search.names for end in RANGES[parameter]}):
        places = {int(k.split()[2]): n for k, n in counts.items() if k.startswith(f"beyond {name}")}
        beyond, piled = sum(places.values()), counts[f"at {name}"]
        is_open = name in inversion.search.open_ends
        or_empty = "" if name.startswith(("SEASONAL", "THERMAL")) else ", or leave it empty"
        if beyond >= LEAST_BEYOND:
            ends = {"HEIGHT_MIN": min(places), "HEIGHT_MAX": max(places)}
            value = ends.get(name, max(map(abs, places)))
            monitor.warn(
                f"At least {beyond:,} steady looks fit only beyond {name}, so they are missing or "
                f"wrong. Widen the range: set {name} to {value}{or_empty}."
            )
        elif piled > PILED * scatterers:
            monitor.warn(
                f"{piled:,} scatterers lie at the very end of the range that {name} sets, and are "
                f"probably beyond it. Widen the range with {name}{'' if is_open else or_empty}."
            )
        else:
            continue
        warned = True
    return warned
