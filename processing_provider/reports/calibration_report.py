"""What Calibrate phases takes from the map and shows: its point, layers and report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsLineString,
    QgsLineSymbol,
    QgsRasterShader,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...solvers.calibration.screens import Network
from ...solvers.errors import SartomoError
from ...stack.calibration.atmosphere import Atmosphere
from ...stack.calibration.brightness import Brightness
from ...stack.calibration.reference import nearest_pixel
from ...stack.monitor import Monitor
from ...stack.storage.grid import Grid
from ...stack.storage.stack import Stack
from ..base.frames import is_on_earth
from ..base.job import Job, crs_of
from ..outputs.features import BATCH, FeatureWriter
from .page import Report, new_figure

NETWORK_COLUMNS: dict[str, type] = {"coherence": float, "used": int, "part": int}
SCREEN_COLOURS = {-np.pi: "#2166ac", 0.0: "#f7f7f7", np.pi: "#b2182b"}
ARC_CLASSES = (
    ('"used" = 1 AND "part" = 1', "Used", "#1b9e77"),
    ('"used" = 1 AND "part" > 1', "Used, cut off from the largest part", "#7570b3"),
    ('"used" = 0', "Rejected", "#d95f02"),
)


def picked_pixel(job: Job, name: str, stack: Stack) -> tuple[int, int] | None:
    """The row and column under a point parameter, if it is set."""
    if not job.is_set(name):
        return None
    grid = stack.grid
    point = job.value("Point", name, *([crs_of(grid)] if grid.has_crs else []))
    on_earth = is_on_earth(job.value("PointCrs", name))
    if on_earth and not grid.has_crs and {"latitude", "longitude"} <= stack.fields.keys():
        place = job.value("Point", name, QgsCoordinateReferenceSystem("EPSG:4326"))
        if pixel := nearest_pixel(stack, place.x(), place.y(), job.monitor):
            return pixel
    # QGIS labels a click with the project's CRS, even on a layer in radar geometry.
    rows, cols = grid.pixels(np.array([point.x()]), np.array([point.y()]))
    if not grid.window.contains(rows, cols)[0]:
        raise SartomoError(
            f"The reference point {point.x():.10g},{point.y():.10g} lies outside {stack.path}. "
            "Click it on the amplitude layer, or leave it empty to have one chosen."
            + ("" if grid.has_crs else " To type it, x is column + 0.5 and y is −row − 0.5.")
        )
    return int(rows[0]), int(cols[0])


def write_network(writer: FeatureWriter, grid: Grid, network: Network, monitor: Monitor) -> None:
    """A line per arc. Parts are numbered from 1, by size."""
    x, y = grid.centres(network.points.row, network.points.col)
    number = np.argsort(np.argsort(-np.bincount(network.part))) + 1
    for start in monitor.track(range(0, len(network.arcs), BATCH)):
        batch = slice(start, start + BATCH)
        arcs = network.arcs[batch]
        columns = {
            "coherence": network.coherence[batch],
            "used": network.used[batch].astype(int),
            "part": number[network.part[arcs[:, 0]]],
        }
        lines = map(QgsLineString, x[arcs].tolist(), y[arcs].tolist())
        writer.add(columns, map(QgsGeometry, lines))


def style_network(layer: Any) -> None:
    if not layer.isSpatial():
        return
    root = QgsRuleBasedRenderer.Rule(None)
    for test, label, colour in ARC_CLASSES:
        symbol = QgsLineSymbol.createSimple({"color": colour, "width": "0.15"})
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def style_screens(layer: Any) -> None:
    """The first band, from −π to π."""
    colours = QgsColorRampShader(-np.pi, np.pi)
    colours.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(phase, QColor(colour), f"{phase:.1f} rad")
            for phase, colour in SCREEN_COLOURS.items()
        ]
    )
    shader = QgsRasterShader(-np.pi, np.pi)
    shader.setRasterShaderFunction(colours)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(-np.pi)
    renderer.setClassificationMax(np.pi)
    layer.setRenderer(renderer)


def save_report(
    path: Path,
    stack: Stack,
    brightness: Brightness,
    atmosphere: Atmosphere | None,
    monitor: Monitor,
) -> None:
    """The log, and each date's brightness and coherence."""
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
