"""The report of Calibrate phases."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.atmosphere import Atmosphere
from ..calibration.brightness import Brightness
from ..monitor import Monitor
from ..storage.stack import Stack
from .page import Report, new_figure
from .parts import add_log, add_verdict, plot_dates

SINGLE, DOUBLE, CUT_OFF = "#1b9e77", "#e7298a", "#7570b3"


def save_report(
    path: Path,
    stack: Stack,
    brightness: Brightness,
    atmosphere: Atmosphere | None,
    monitor: Monitor,
) -> None:
    """The verdict, the network and the dates of the calibrated `stack`, then each band."""
    report = Report(f"Calibration of {Path(brightness.stack.path).name}")
    add_verdict(report, monitor)
    figure = new_figure(9 if atmosphere else 5.5, 4)
    plots = figure.subplots(1, 2 if atmosphere else 1, squeeze=False)[0]
    plot_dates(plots[-1], stack.header, stack.fields.get("incidence"))
    decibels = 20 * np.log10(brightness.levels / np.median(brightness.levels))
    columns = {"Date": stack.header.band_names, "Brightness (dB)": [f"{v:+.1f}" for v in decibels]}
    if atmosphere:
        _plot_points(plots[0], stack, atmosphere)
        screens = atmosphere.screens
        columns["Screen (rad RMS)"] = [f"{value:.2f}" for value in screens.nodes.std(axis=0)]
        columns["Coherence before"] = [f"{value:.2f}" for value in screens.before]
        columns["Coherence after"] = [f"{value:.2f}" for value in screens.after]
    report.figure(figure, "The stable points, and the dates with their baselines and quality")
    add_log(report, monitor)
    report.heading("Each date", on_new_page=True)
    if atmosphere:
        report.paragraph(
            "Coherence runs from 0 for noise to 1 for a perfect fit. It is measured on stable "
            "points that were kept out of the screens."
        )
    report.table(list(columns), zip(*columns.values()))
    report.save(path)


def _plot_points(axes: Any, stack: Stack, atmosphere: Atmosphere) -> None:
    points, main = atmosphere.network.points, atmosphere.network.main
    size = np.clip(8000 / len(main), 0.3, 12)
    kinds = {
        "Singles": (main & ~points.is_double, SINGLE),
        "Doubles": (main & points.is_double, DOUBLE),
        "Cut off": (~main, CUT_OFF),
    }
    for name, (chosen, colour) in kinds.items():
        if chosen.any():
            label = f"{name} ({np.count_nonzero(chosen):,})"
            axes.scatter(points.col[chosen], points.row[chosen], size, colour, lw=0, label=label)
    row, col = atmosphere.pixel
    axes.plot(col, row, "^", color="white", markeredgecolor="black", label="Reference")
    axes.set(xlim=(-1, stack.grid.cols), ylim=(stack.grid.rows, -1), title="Stable points")
    axes.set(xlabel="Column", ylabel="Row")
    legend = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "frameon": False}
    scale = max(1, (12 / size) ** 0.5)
    axes.legend(ncol=4, fontsize=8, markerscale=min(scale, 3), columnspacing=0.5, **legend)
