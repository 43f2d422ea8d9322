"""The report of Calibrate phases."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...stack.calibration.atmosphere import Atmosphere
from ...stack.monitor import Monitor
from ...stack.steps.calibrate import Calibration
from ...stack.storage.grid import Grid
from ..styles.calibration_layers import ARC_CLASSES
from .page import Report, new_figure


def save_report(path: Path, calibration: Calibration, monitor: Monitor) -> None:
    """The log, and each date's brightness and coherence."""
    _, brightness, atmosphere = calibration
    stack = brightness.stack
    report = Report(f"Calibration of {Path(stack.path).name}")
    for text in monitor.infos:
        report.paragraph(text)
    for text in monitor.warnings:
        report.warning(text)
    decibels = 20 * np.log10(brightness.levels / np.median(brightness.levels))
    columns = {"Date": stack.header.band_names, "Brightness (dB)": [f"{v:+.1f}" for v in decibels]}
    if atmosphere:
        screens = atmosphere.screens
        columns["Screen (rad RMS)"] = [f"{value:.2f}" for value in screens.nodes.std(axis=0)]
        columns["Coherence before"] = [f"{value:.2f}" for value in screens.before]
        columns["Coherence after"] = [f"{value:.2f}" for value in screens.after]
        columns["Verdict"] = ["bad" if bad else "good" for bad in atmosphere.bad_bands]
        report.figure(_figure(stack.grid, atmosphere), "Stable points, and coherence by date")
        report.paragraph(
            "Coherence runs from 0 for noise to 1 for a perfect fit of one scatterer. It is "
            "measured on stable points that were kept out of the screens."
        )
    report.table(list(columns), zip(*columns.values()))
    report.save(path)


def _figure(grid: Grid, atmosphere: Atmosphere) -> Any:
    figure = new_figure(9, 4)
    scene, dates = figure.subplots(1, 2)
    network, screens = atmosphere.network, atmosphere.screens
    main = network.part == np.bincount(network.part).argmax()
    size = np.clip(8000 / len(main), 0.3, 12)
    colours = np.where(main, ARC_CLASSES[0][2], ARC_CLASSES[1][2])
    scene.scatter(network.points.col, network.points.row, size, colours, linewidths=0)
    scene.set(xlim=(-1, grid.cols), ylim=(grid.rows, -1), xlabel="Column", ylabel="Row")
    scene.set_title("Stable points" + ("" if main.all() else " (purple: cut off)"))
    bands = np.arange(1, len(screens.after) + 1)
    dates.plot(bands, screens.before, "o", color="0.6", label="Before")
    dates.plot(bands, screens.after, "o", color=ARC_CLASSES[0][2], label="After")
    dates.set(ylim=(-0.03, 1.03), xlabel="Band", title="Coherence")
    dates.legend()
    return figure
