"""How footprints with heights look."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsFillSymbol, QgsRuleBasedRenderer

from .layer_styles import STOREYS, VIRIDIS, Scale, classes, ramp, sample_values
from .view3d import extrude


def style_buildings(layer: Any) -> None:
    """Filled by height and extruded. Those without one are outlines, and stay out of 3-D."""
    if not layer.isSpatial():
        return
    heights = sample_values(layer, "bld_height")
    count = max(int(np.searchsorted(STOREYS, heights.max())) if len(heights) else 0, 3)
    scale, colours = Scale("bld_height", "m", STOREYS[1:count], VIRIDIS), ramp(VIRIDIS)
    root = QgsRuleBasedRenderer.Rule(None)
    for index, (test, label) in reversed(list(enumerate(classes(scale), 1))):
        symbol = QgsFillSymbol.createSimple({"outline_color": "#303030", "outline_width": "0.1"})
        symbol.setColor(colours.color(index / count))
        symbol.symbolLayer(0).setRenderingPass(1)
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    outline = QgsFillSymbol.createSimple({"style": "no", "outline_color": "#909090"})
    root.appendChild(
        QgsRuleBasedRenderer.Rule(outline, 0, 0, '"bld_height" IS NULL', "too few points")
    )
    layer.setRenderer(QgsRuleBasedRenderer(root))
    extrude(layer, "ground", "bld_height")
