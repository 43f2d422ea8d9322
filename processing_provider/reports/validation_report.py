"""What a comparison says: in the log, and in the report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.validation.comparison import Comparison
from ...solvers.validation.error_statistics import accuracy
from ...stack.reports.page import Report, new_figure

STATISTICS = ("Min", "Max", "Mean", "Median", "SD", "MAD", "NMAD", "RMSE")
ORDERS = ("Empty", "Single", "Double", "Triple")
PLOTTED_POINTS = 20_000
# Above this leave-one-out RMSE (m), the true points do not lie on one upright facade.
ROUGH_FACADE = 1.0


def findings(result: Comparison) -> list[str]:
    rules, compared = result.rules, result.count + result.gated
    lines = [f"{result.paired:,} of {result.estimates:,} estimates were matched {result.method}."]
    if compared < result.paired:
        lines.append(
            f"{result.paired - compared:,} of those are left out, since their look has several "
            "estimated or true scatterers."
        )
    if rules.removed is not None:
        lines.append(f"A constant offset of {result.offset:+.2f} m was removed.")
    if rules.gate:
        lines.append(
            f"The gate of ±{rules.gate:.3g} m dropped {result.gated:,} of {compared:,} "
            f"matches ({result.gated / compared:.1%}). Gating flatters the statistics."
        )
    else:
        lines.append("There is no gate, so 0 matches were dropped.")
    if result.leave_one_out is not None:
        own = accuracy(result.leave_one_out)
        lines.append(
            f"The interpolated truth has a leave-one-out error of {own.sd:.3f} m (SD) and "
            f"{own.mad:.3f} m (MAD)."
        )
    if result.with_bars:
        covered = result.covered / result.with_bars
        lines.append(
            f"±1.96 × {rules.stdev_field} covers {covered:.1%} of the errors, before any gate."
        )
    return lines


def warnings(result: Comparison) -> list[str]:
    lines = []
    if result.offset_is_suspect:
        remedy = " Convert one, or turn on REMOVE_OFFSET." if result.rules.removed is None else ""
        lines.append(
            f"The estimates have an offset of {result.offset:+.2f} m from the truth. The two may "
            "use different vertical datums, such as the ellipsoid, sea level or a reference "
            f"point.{remedy}"
        )
    if result.leave_one_out is not None and accuracy(result.leave_one_out).rmse > ROUGH_FACADE:
        lines.append(
            "The true heights do not follow the distance to the facade line. Check the line, and "
            "that the truth holds points of this facade only."
        )
    return lines


def metres(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}" if np.isfinite(value) else "–"


def write_report(path: Path, estimates: str, truth: str, result: Comparison) -> None:
    report, matches = Report("Height validation"), result.matches
    report.paragraph(f"Estimates: {estimates}")
    report.paragraph(f"Truth: {truth}")
    for text in warnings(result):
        report.warning(text)
    report.paragraph(" ".join(findings(result)))
    report.heading("Error (estimate minus truth), in metres")
    report.table(("", "Count", *STATISTICS), _statistics(result))
    report.paragraph(
        "SD is the sample standard deviation. MAD is the median absolute deviation from the "
        "median. NMAD is 1.4826 × MAD: it equals the SD for normal errors, and ignores outliers."
    )
    figure = new_figure(9, 3.9)
    left, right = figure.subplots(1, 2)
    _draw_histogram(left, result)
    draw_heights(
        right, matches.truths, np.add(matches.truths, matches.errors, dtype="f4"), matches.kept
    )
    report.figure(figure, "Histogram of the errors, and estimated against true height")
    report.heading("Scatterers")
    report.table(
        ("Estimated look", "Looks", "Scatterers"),
        [
            (_order(order), f"{-(-count // order):,}", f"{count:,}")
            for order, count in enumerate(result.by_order)
            if count or order in (1, 2)
        ],
    )
    if result.detections:
        _add_detections(report, *result.detections, result.rules.gate)
    report.save(path)


def _order(order: int) -> str:
    return ORDERS[order] if order < len(ORDERS) else f"{order} scatterers"


def _statistics(result: Comparison) -> list[tuple[str, ...]]:
    matches = result.matches
    groups = {"Within the gate" if result.rules.gate else "All matches": matches.kept}
    if result.rules.doubles:
        groups["of which single"] = matches.kept & matches.is_single
        groups["of which in layover"] = matches.kept & ~matches.is_single
    if result.gated:
        groups["Without the gate"] = np.ones_like(matches.kept)
    return [
        (name, f"{members.sum():,}", *map(metres, accuracy(matches.errors[members])))
        for name, members in groups.items()
        if members.any()
    ]


def _add_detections(report: Report, orders: np.ndarray, counts: np.ndarray, gate: float) -> None:
    report.heading("Found, missed and false scatterers")
    limit = f"within ±{gate:.3g} m" if gate else "at any height, since there is no gate"
    report.paragraph(
        f"A true scatterer is found if an estimate of its look is paired with it, {limit}. "
        "Other estimates are false. This holds only if the truth lists every scatterer, and all "
        "its looks were inverted."
    )
    estimated = [f"Estimated {_order(order).lower()}" for order in range(orders.shape[1])]
    rows = [(_order(order), *(f"{n:,}" for n in row)) for order, row in enumerate(counts)]
    rows.append(("All", *(f"{n:,}" for n in counts.sum(axis=0))))
    report.table(("True look", "Found", "Missed", "False"), rows)
    report.paragraph("Looks, by their true and their estimated number of scatterers:")
    report.table(
        ("True look", *estimated),
        [
            (_order(true), *(f"{n:,}" if true or found else "–" for found, n in enumerate(row)))
            for true, row in enumerate(orders)
        ],
    )


def _draw_histogram(axes: Any, result: Comparison) -> None:
    errors, stats = result.matches.errors[result.matches.kept], result.statistics
    # A few outliers would squeeze everything else into one bar.
    spread = errors[:: len(errors) // PLOTTED_POINTS + 1]
    reach = max(6 * stats.nmad, np.percentile(np.abs(spread - stats.median), 90), 0.01)
    low, high = max(stats.min, stats.median - reach), min(stats.max, stats.median + reach)
    bins = int(np.clip(2 * np.sqrt(len(errors)), 8, 60))
    counts, edges = np.histogram(errors, bins, (low - 1e-3, high + 1e-3))
    width = edges[1] - edges[0]
    axes.bar(edges[:-1], counts / len(errors) / width, width, align="edge", color="#5c93c9")
    axes.axvline(0, color="black", linewidth=0.8)
    beyond = len(errors) - counts.sum()
    note = f"; {beyond:,} lie beyond this range" if beyond else ""
    axes.set(xlabel=f"Error (m){note}", ylabel="Density (1/m)", title="Normalised histogram")


def draw_heights(axes: Any, truths: np.ndarray, estimates: np.ndarray, kept: np.ndarray) -> None:
    """Estimated against true height, with gated points in grey."""
    count = min(len(truths), PLOTTED_POINTS)
    shown = np.random.default_rng(0).choice(len(truths), count, replace=False)
    for members, colour, label in ((~kept, "#b0b0b0", "Gated"), (kept, "black", "Used")):
        chosen = shown[members[shown]]
        if len(chosen):
            size = 9 if count < 1000 else 2
            axes.scatter(truths[chosen], estimates[chosen], size, colour, linewidths=0, label=label)
    middle = float(truths[0])
    axes.axline((middle, middle), slope=1, color="#e2663f", linewidth=0.8)
    title = f"{count:,} of the matches" if count < len(truths) else "Estimate against truth"
    axes.set(xlabel="True height (m)", ylabel="Estimated height (m)", title=title)
    if not kept.all():
        axes.legend(loc="lower right", markerscale=2)
