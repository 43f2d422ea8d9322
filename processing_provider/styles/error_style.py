"""How a layer of height errors looks."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGraduatedSymbolRenderer, QgsRendererRange
from qgis.PyQt.QtGui import QColor

from .layer_styles import DIVERGING, breaks_about_zero, marker, sample_values

UNBOUNDED = 1e30


def style_errors(layer: Any) -> None:
    """Seven classes of `error`, symmetric about 0: blue is too low. The outer two are open."""
    limits = breaks_about_zero(sample_values(layer, "error"))
    labels = [
        f"below {limits[0]:g} m",
        *(f"{low:g} to {high:g} m" for low, high in zip(limits, limits[1:])),
        f"above {limits[-1]:g} m",
    ]
    classes = [
        QgsRendererRange(low, high, marker(QColor(colour), None), label)
        for low, high, colour, label in zip(
            [-UNBOUNDED, *limits], [*limits, UNBOUNDED], DIVERGING, labels
        )
    ]
    layer.setRenderer(QgsGraduatedSymbolRenderer("error", classes))
