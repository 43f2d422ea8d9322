"""The frame of the dock's plots: axes, legend and margins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .theme import Theme

MARKERS = "osD^vPX"
# Room to the right of the curves for their labels, in font sizes.
LABEL_ROOM = 10


class Plot:
    """One set of axes on a figure. They are reused, since making axes takes longer than a look."""

    def __init__(self, figure: Any, theme: Theme, font_size: float) -> None:
        self.figure, self.theme, self.size = figure, theme, font_size
        figure.clear()
        figure.set_facecolor(theme.paper)
        self.axes = axes = figure.add_axes((0, 0, 1, 1), axisbelow=True)
        axes.tick_params(colors=theme.faint, labelsize=font_size, length=0)
        axes.locator_params(axis="x", nbins=4)
        axes.locator_params(axis="y", nbins=7, steps=[1, 2, 5, 10])
        for side, spine in axes.spines.items():
            spine.set(color=theme.faint, visible=side in ("left", "bottom"))
        # The legend: artists and their labels.
        self.keys: list[tuple[Any, str]] = []
        self._title = self.unit = ""
        # The whole range of the upright axis; the view may show less.
        self.span = (0.0, 1.0)
        # A profile's largest amplitude; 0 for other plots.
        self.largest = 0.0

    def message(self, text: str) -> None:
        self.begin("", "")
        self.axes.set_axis_off()
        style = {"color": self.theme.faint, "fontsize": self.size + 1, "linespacing": 1.5}
        self.figure.text(0.5, 0.5, _plain(text), ha="center", va="center", **style)

    def begin(self, x_label: str, y_label: str, unit: str = "m") -> None:
        axes = self.axes
        for artist in (*axes.lines, *axes.collections, *axes.images, *axes.texts):
            artist.remove()
        self.figure.texts.clear()
        self.keys, self.largest, self.unit = [], 0.0, unit
        axes.set_axis_on()
        axes.set_facecolor(self.theme.paper)
        axes.grid(axis="y", color=self.theme.grid)
        axes.set_xlabel(x_label, color=self.theme.faint, fontsize=self.size)
        axes.set_ylabel(y_label, color=self.theme.faint, fontsize=self.size)

    def set_title(self, title: str) -> None:
        self._title = title
        style = {"color": self.theme.ink, "fontsize": self.size + 1}
        self.figure.text(0.5, 0.99, _plain(title), ha="center", va="top", **style)

    def arrange(self) -> None:
        """Fit the legend and the margins to the figure. Automatic layout would draw it twice."""
        width, height = self.figure.get_size_inches() * 72 / self.size  # in font sizes
        top = 0.6 + 1.5 * len(self._title.splitlines())
        self.figure.legends.clear()
        if self.keys:
            handles, labels = zip(*self.keys)
            columns = next((n for n in (4, 3, 2) if _legend_width(labels, n) < width), 1)
            self.figure.legend(
                handles,
                labels,
                loc="upper center",
                bbox_to_anchor=(0.5, 1 - (top - 0.6) / height),
                ncol=columns,
                frameon=False,
                fontsize=self.size,
                labelcolor=self.theme.ink,
                handlelength=1.3,
                handletextpad=0.5,
                columnspacing=1.0,
                labelspacing=0.3,
                borderaxespad=0.2,
            )
            top += 0.5 + 1.35 * -(-len(labels) // columns)
        digits = max(len(f"{end:.0f}") for end in self.span)
        left, bottom, right = (
            4.4 + 0.7 * max(digits - 3, 0),
            3.3 if self.axes.get_xlabel() else 2,
            0.8,
        )
        size = max(1 - (left + right) / width, 0.1), max(1 - (bottom + top) / height, 0.1)
        self.axes.set_position((left / width, bottom / height, *size))
        if self.largest:
            self.axes.set_xlim(0, self.largest / max(1 - LABEL_ROOM / (size[0] * width), 0.3))
        # In a low plot the label gets smaller rather than cut off.
        fitting = size[1] * height / (0.55 * len(self.axes.get_ylabel()) + 1e-9)
        self.axes.yaxis.label.set_fontsize(self.size * min(max(fitting + 0.1, 0.75), 1))


def _legend_width(labels: Sequence[str], columns: int) -> float:
    """Roughly, in font sizes."""
    lengths = np.array_split([len(label) for label in labels], columns)
    return sum(2.7 + 0.53 * part.max() for part in lengths if len(part))


def _plain(text: str) -> str:
    """matplotlib would take what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")
