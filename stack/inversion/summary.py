"""What the log says of an inversion, before and after."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from ...solvers.inversion.inverter import Inversion
from ..monitor import Monitor
from ..storage.stack import Stack


def report_plan(inversion: Inversion, monitor: Monitor) -> None:
    settings, graph = inversion.settings, inversion.model.graph
    used = f"{len(graph)} pairs" if graph else f"{len(inversion.model.images)} bands"
    monitor.info(
        f"{settings.method}, data model {settings.data_model}, on {used}. Heights from "
        f"{settings.height_min:g} to {settings.height_max:g} m in steps of "
        f"{settings.height_step:g} m. Resolution (Rayleigh): {inversion.rayleigh:.2f} m."
    )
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
    scatterers = sum(order * counts[str(order)] for order in (1, 2, 3))
    if counts["at_edge"] > 0.02 * scatterers:
        monitor.warn(
            f"{counts['at_edge']:,} scatterers lie at the very end of the height range, and are "
            "probably beyond it. Widen the range."
        )
    if counts["steady"] >= 10 and counts["steady_unfit"] > counts["steady"] / 2:
        monitor.warn(
            f"The stack looks uncalibrated: of {counts['steady']:,} looks with a steady amplitude, "
            f"{counts['steady_unfit']:,} fit no height. Run 'Calibrate phases' (sartomo:calibrate) "
            "with the Atmosphere method first. If you did, try a motion model or a wider range."
        )
    elif stack.header.calibration is None:
        monitor.info(
            "No reference point is recorded for this stack. Unless its phases were calibrated "
            "elsewhere, heights have an unknown offset: run 'Calibrate phases' first."
        )
