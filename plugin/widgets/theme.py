"""Colours and icons, for light and dark themes."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from qgis.PyQt import sip
from qgis.PyQt.QtGui import QIcon, QPalette
from qgis.PyQt.QtWidgets import QLabel

ICONS = Path(__file__).parents[2] / "icons"
MAP_COLOUR = "#ff8a1f"
HELD_COLOUR = "#f2f2f2"


class Theme(NamedTuple):
    paper: str
    ink: str
    faint: str
    grid: str
    beam: str
    truth: str
    # The first is the main result's; comparisons and held looks take the others in turn.
    series: tuple[str, ...]

    def colour(self, index: int) -> str:
        return self.series[index and 1 + (index - 1) % (len(self.series) - 1)]


LIGHT = Theme(
    "#ffffff",
    "#20262c",
    "#5d6873",
    "#e4e7ea",
    "#8ea3b8",
    "#13854e",
    ("#d95f02", "#1f6fc0", "#a23bb5", "#00929c", "#8a7400", "#d2306b", "#59636e"),
)
DARK = Theme(
    "#232629",
    "#e8eaec",
    "#aab2ba",
    "#3a3f44",
    "#7d93aa",
    "#5fd69a",
    ("#ff9a3d", "#6cb4ff", "#d993f0", "#45d4de", "#e3d052", "#ff7fa6", "#c3cad1"),
)


def theme_of(widget: Any) -> Theme:
    """By the colour of a label's text, which a theme sets in the palette or in its style sheet."""
    probe = QLabel(widget)
    probe.ensurePolished()
    lightness = probe.palette().color(QPalette.ColorRole.WindowText).lightness()
    sip.delete(probe)
    return DARK if lightness > 127 else LIGHT


def icon(name: str) -> QIcon:
    return QIcon(str(ICONS / f"{name}.svg"))
