"""The layers that show a calibration: its network and its screens."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsGeometry,
    QgsLineString,
    QgsLineSymbol,
    QgsRasterShader,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...solvers.calibration.network import Network
from ...stack.monitor import Monitor
from ...stack.reports.calibration import CUT_OFF, DOUBLE, SINGLE
from ...stack.storage.grid import Grid
from ..outputs.features import BATCH, FeatureWriter

NETWORK_COLUMNS: dict[str, type] = {"coherence": float, "used": int, "part": int, "doubles": int}
SCREEN_COLOURS = {-np.pi: "#2166ac", 0.0: "#f7f7f7", np.pi: "#b2182b"}
ARC_CLASSES = (
    ('"used" = 1 AND "part" = 1 AND "doubles" = 0', "Used, between singles", SINGLE),
    ('"used" = 1 AND "part" = 1 AND "doubles" > 0', "Used, to a double", DOUBLE),
    ('"used" = 1 AND "part" > 1', "Used, cut off from the largest part", CUT_OFF),
    ('"used" = 0', "Rejected", "#e6ab02"),
)


def write_network(writer: FeatureWriter, grid: Grid, network: Network, monitor: Monitor) -> None:
    """A line per arc. Parts are numbered from 1, by size.

    `doubles` is 1 if the line starts at a double, 2 if it ends at one, and 3 for both.
    """
    x, y = grid.centres(network.points.row, network.points.col)
    number = np.argsort(np.argsort(-np.bincount(network.part))) + 1
    for start in monitor.track(range(0, len(network.arcs), BATCH)):
        batch = slice(start, start + BATCH)
        arcs = network.arcs[batch]
        columns = {
            "coherence": network.coherence[batch],
            "used": network.used[batch].astype(int),
            "part": number[network.part[arcs[:, 0]]],
            "doubles": network.points.is_double[arcs] @ [1, 2],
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
