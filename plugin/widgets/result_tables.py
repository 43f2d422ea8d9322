"""The scatterers as a table, and the criterion that chose their number."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor, QIcon, QPixmap
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ...solvers.inversion.scatterers import Table
from ...solvers.inversion.settings import FALSE_ALARM_RATE
from ..analysis.results import Trace
from .forms import paragraph
from .theme import Theme

# Each column's heading, format and tooltip. In a narrow dock the last ones give way.
COLUMNS = {
    "height": ("Height", ".2f", "Metres, of the kind that the plot's axis names"),
    "h_stdev": ("±", ".2f", "The height's standard deviation (m)"),
    "velocity": ("mm/yr", ".1f", "Velocity toward the sensor"),
    "seasonal": ("mm", ".1f", "Amplitude of the seasonal motion"),
    "thermal": ("mm/°C", ".2f", "Thermal motion"),
    "snr_db": ("SNR", ".1f", "Signal-to-noise ratio in one image (dB)"),
    "amplitude": ("Ampl.", ".3g", "Amplitude, in the units of the images"),
    "coherence": ("Coh.", ".2f", "Coherence: 1 if the scatterers explain the look perfectly"),
}
KEY_WIDTH, PADDING = 18, 12  # screen pixels


class ResultTables(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.scatterers, self.scores = _Table(), _Table()
        self._caption = paragraph()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.setSpacing(4)
        for widget in (self.scatterers, self._caption, self.scores):
            layout.addWidget(widget)
        layout.addStretch()
        self.clear()

    def clear(self, text: str = "") -> None:
        self.scatterers.hide()
        self.scores.hide()
        self._caption.setText(text)

    def show_traces(self, traces: Sequence[tuple[str, Trace]], theme: Theme) -> None:
        """The first trace is the main result. Rows carry their trace's colour."""
        found: list[Table] = [trace.explained.scatterers for _, trace in traces]
        names = [name for name in COLUMNS if any(name in table for table in found)]
        rows, owners = [], []
        for owner, table in enumerate(found):
            for index in np.argsort(-table["height"]):
                rows.append(
                    [_text(table[n][index], COLUMNS[n][1]) if n in table else "" for n in names]
                )
                owners.append(owner)
        keys = [(theme.colour(index), label) for index, (label, _) in enumerate(traces)]
        self.scatterers.fill([COLUMNS[name][0] for name in names], rows, [keys[n] for n in owners])
        for column, name in enumerate(names, 1):
            self.scatterers.horizontalHeaderItem(column).setToolTip(COLUMNS[name][2])
        self._show_scores([trace for _, trace in traces], keys)

    def _show_scores(self, traces: Sequence[Trace], keys: Sequence[tuple[str, str]]) -> None:
        settings = traces[0].inversion.settings
        is_rate = settings.criterion == FALSE_ALARM_RATE
        name = f"{100 * settings.false_alarm:g} % false alarms" if is_rate else settings.criterion
        self._caption.setText(f"Lowest score wins ({name}):")
        scores = [trace.explained.scores for trace in traces]
        headings = ["None", "One", "Two", "Three"][: max(map(len, scores))]
        self.scores.fill(headings, [[_text(n, ".2f") for n in each] for each in scores], keys)
        for row, each in enumerate(scores):
            winner = self.scores.item(row, 1 + int(each.argmin()))
            font, tint = winner.font(), QColor(keys[row][0])
            font.setBold(True)
            tint.setAlpha(60)
            winner.setFont(font)
            winner.setBackground(tint)


def _text(value: float, form: str) -> str:
    if not np.isfinite(value):
        return "–"
    text = format(value, ".0f" if 999 < abs(value) < 1e7 else form)
    return text.replace("-", "−" if float(text) else "")


class _Table(QTableWidget):
    """As high as its rows. It hides columns rather than cutting a number short."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setShowGrid(False)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.verticalHeader().hide()
        for header in (self.verticalHeader(), self.horizontalHeader()):
            header.setMinimumSectionSize(1)
            header.setHighlightSections(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        self._widths: list[int] = []

    def fill(
        self, headings: list[str], rows: list[list[str]], keys: Sequence[tuple[str, str]]
    ) -> None:
        """Each row starts with its key: a colour, and a label as the tooltip."""
        self.clearContents()
        self.setRowCount(len(rows))
        self.setColumnCount(len(headings) + 1)
        self.setHorizontalHeaderLabels(["", *headings])
        for row, (texts, (colour, label)) in enumerate(zip(rows, keys)):
            swatch = QPixmap(9, 9)
            swatch.fill(QColor(colour))
            items = [QTableWidgetItem(QIcon(swatch), ""), *map(QTableWidgetItem, texts)]
            for column, item in enumerate(items):
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                item.setToolTip(label)
                self.setItem(row, column, item)
        width_of = self.fontMetrics().horizontalAdvance
        columns = zip_longest(headings, *rows, fillvalue="")
        self._widths = [max(map(width_of, texts)) + PADDING for texts in columns]
        heading, body = self.horizontalHeader().sizeHint().height(), self.verticalHeader().length()
        self.setFixedHeight(heading + body + 2 * self.frameWidth())
        self.setVisible(bool(rows))
        self._fit_columns()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_columns()

    def _fit_columns(self) -> None:
        room = self.viewport().width() - KEY_WIDTH
        count = max(sum(end <= room for end in accumulate(self._widths)), 1)
        spare = (room - sum(self._widths[:count])) // count
        self.setColumnWidth(0, KEY_WIDTH)
        for column, width in enumerate(self._widths, 1):
            self.setColumnHidden(column, column > count)
            self.setColumnWidth(column, width + spare)
