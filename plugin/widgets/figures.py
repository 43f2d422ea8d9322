"""Drawing a profile and a transect with matplotlib. Height is upright in both."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...processing_provider.styles.layer_styles import LAYOVER_COLOUR
from ..analysis.results import Profile, Trace, Transect
from .theme import DARK, Theme

MARKERS = "osD^vPX"
# Room to the right of the curves for a height's label, in font sizes.
LABEL_ROOM = 9


def traces_of(profile: Profile, held: Sequence[Trace]) -> list[tuple[str, Trace]]:
    """What is drawn, with its label, in the order of the theme's colours."""
    shown = [(trace.label, trace) for trace in (profile.main, *profile.overlays)]
    for trace in held:
        differs = trace.label != profile.main.label
        if differs or (trace.look, trace.setup.key) != (profile.main.look, profile.main.setup.key):
            place = f"Held {trace.look.row}, {trace.look.col}"
            shown.append((f"{place}: {trace.label}" if differs else place, trace))
    return shown


def height_text(height: float, deviation: float) -> str:
    digits = 1 if deviation >= 0.095 else 2
    # Adding 0 turns −0 into 0.
    return f"{round(height, digits) + 0:.{digits}f} ± {deviation:.{digits}f} m".replace("-", "−")


class Plot:
    """One set of axes on a figure. They are reused, since making axes takes longer than a look."""

    def __init__(self, figure: Any, theme: Theme, font_size: float) -> None:
        self.figure, self.theme, self._size = figure, theme, font_size
        figure.clear()
        figure.set_facecolor(theme.paper)
        self.axes = axes = figure.add_axes((0, 0, 1, 1), facecolor=theme.paper, axisbelow=True)
        axes.tick_params(colors=theme.faint, labelsize=font_size, length=0)
        axes.locator_params(axis="x", nbins=4)
        axes.locator_params(axis="y", nbins=7, steps=[1, 2, 5, 10])
        axes.grid(axis="y", color=theme.grid)
        for side, spine in axes.spines.items():
            spine.set(color=theme.faint, visible=side in ("left", "bottom"))
        self._keys: list[tuple[Any, str]] = []
        self._title = ""
        # The lowest and highest that were searched; the view may show fewer.
        self.heights = (0.0, 1.0)
        # A profile's largest amplitude; 0 for other plots.
        self._largest = 0.0

    def profile(self, profile: Profile, held: Sequence[Trace]) -> None:
        axes, theme, traces = self.axes, self.theme, traces_of(profile, held)
        self._begin("Amplitude")
        heights, beam = profile.main.explained.beam
        area = axes.fill_betweenx(heights, beam, color=theme.beam, alpha=0.4, linewidth=0)
        self._keys.append((area, "Beamforming"))
        largest = max(
            np.nanmax(values, initial=1e-30)
            for values in (
                *(trace.explained.beam[1] for _, trace in traces),
                *(trace.explained.scatterers["amplitude"] for _, trace in traces),
                *(curve.amplitudes for curve in profile.spectra if curve.has_scale),
            )
        )
        for index, (label, trace) in enumerate(traces):
            self._trace(trace, label if len(traces) > 1 else "Selected", index, largest)
        for index, curve in enumerate(profile.spectra, len(traces)):
            scale = 1 if curve.has_scale else largest / np.nanmax(curve.amplitudes, initial=1e-30)
            (line,) = axes.plot(
                curve.amplitudes * scale, curve.heights, color=theme.colour(index), linewidth=1.5
            )
            self._keys.append((line, curve.label + ("" if curve.has_scale else " (scaled)")))
        self._largest = largest
        if len(profile.truth):
            style = {"colors": theme.truth, "linestyles": [(0, (4, 3))], "linewidths": 1.1}
            lines = axes.hlines(profile.truth, 0, 4 * largest, gid="truth", zorder=1.5, **style)
            self._keys.append((lines, "True height"))
        ends = [trace.explained.beam[0][[0, -1]] for _, trace in traces]
        self.heights = np.min(ends), np.max(ends)
        axes.set_ylim(self.heights)
        # Beside comparisons, the labels stand clear of every curve.
        self._labels(profile.main, largest if len(traces) > 1 else 0)
        self._scale_bar(profile.main, theme.faint)

    def _trace(self, trace: Trace, label: str, index: int, largest: float) -> None:
        axes, colour, found = self.axes, self.theme.colour(index), trace.explained.scatterers
        if index:
            axes.plot(*trace.explained.beam[::-1], color=colour, linewidth=0.9, alpha=0.7)
        heights, amplitudes = trace.explained.spectrum
        shown = amplitudes > 1e-3 * largest
        heights, amplitudes = heights[shown], amplitudes[shown]
        stems = axes.hlines(heights, 0, amplitudes, colors=colour, linewidths=1.3, alpha=0.65)
        on_top = 4 if index else 5
        spread = found["height"] - found["h_stdev"], found["height"] + found["h_stdev"]
        axes.vlines(found["amplitude"], *spread, colors=colour, zorder=on_top, gid="error bars")
        caps = np.tile(found["amplitude"], 2), np.concatenate(spread)
        axes.plot(*caps, "_", color=colour, markersize=12, zorder=on_top)
        (dots,) = axes.plot(
            found["amplitude"],
            found["height"],
            MARKERS[index % len(MARKERS)],
            color=colour,
            markersize=6.5 if index else 5,
            markerfacecolor="none" if index else colour,
            markeredgewidth=1.4,
            zorder=on_top,
            gid="overlay" if index else "scatterers",
        )
        if not index:
            self._keys.append((stems, "Before selection"))
        self._keys.append((dots, label))

    def _labels(self, trace: Trace, least: float) -> None:
        found = trace.explained.scatterers
        order = np.argsort(found["height"])
        for position, index in enumerate(order):
            # The lowest label hangs below its stem, so that a close pair stays legible.
            is_below = position == 0 and len(order) > 1
            self.axes.annotate(
                height_text(found["height"][index], found["h_stdev"][index]),
                (max(found["amplitude"][index], least), found["height"][index]),
                xytext=(8, -3 if is_below else 3),
                textcoords="offset points",
                va="top" if is_below else "bottom",
                color=self.theme.colour(0) if least else self.theme.ink,
                fontsize=self._size,
                fontweight="bold",
                zorder=6,
            )

    def _scale_bar(self, trace: Trace, colour: str) -> None:
        """In the right-hand corner that is farther from the scatterers."""
        axes, length = self.axes, trace.inversion.rayleigh
        low, high = axes.get_ylim()
        margin, heights = 0.03 * (high - low), trace.explained.scatterers["height"]
        is_on_top = high - heights.max(initial=low) > heights.min(initial=high) - low
        foot = high - margin - length if is_on_top else low + margin
        across = axes.get_yaxis_transform()
        axes.plot([0.96] * 2, [foot, foot + length], "_-", color=colour, transform=across)
        # At the bar's outer end, since a long bar's middle is where the heights' labels are.
        axes.text(
            0.93,
            high - margin if is_on_top else low + margin,
            f"Resolution\n{length:.1f} m",
            transform=across,
            ha="right",
            va="top" if is_on_top else "bottom",
            color=colour,
            fontsize=self._size,
            clip_on=True,
        )

    def transect(self, transect: Transect) -> None:
        axes, curve, along = self.axes, transect.background, transect.distances
        self._begin("Distance along the line (pixels)")
        half_look, half_step = (along[1] - along[0]) / 2, (curve.heights[1] - curve.heights[0]) / 2
        low, high = curve.heights[[0, -1]]
        left, right = -half_look, along[-1] + half_look
        # The slice is dark in either theme, as a radar image is.
        axes.imshow(
            curve.amplitudes.T,
            cmap="bone",
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            extent=(left, right, low - half_step, high + half_step),
            vmin=np.nanpercentile(curve.amplitudes, 25),
            vmax=np.nanpercentile(curve.amplitudes, 99.7),
            zorder=1,
        )
        (shade,) = axes.plot([], [], "s", color=self.theme.beam)
        self._keys.append((shade, curve.label))
        found, truth = transect.scatterers, transect.truth
        size = 5.5 if len(along) < 120 else 3.5
        for chosen, colour, label in (
            (found["scatterers"] == 1, DARK.series[0], "Single scatterer"),
            (found["scatterers"] > 1, LAYOVER_COLOUR, "Layover"),
        ):
            places = along[found["look"][chosen]], found["height"][chosen]
            style = {"color": colour, "markeredgecolor": "black", "markeredgewidth": 0.5}
            (dots,) = axes.plot(*places, "o", markersize=size, gid="scatterers", zorder=3, **style)
            self._keys.append((dots, label))
        if len(truth["look"]):
            places = along[truth["look"]], truth["height"]
            style = {"color": "#27b86d", "markeredgewidth": 1.5}
            (ticks,) = axes.plot(*places, "_", markersize=1.7 * size, gid="truth", **style)
            self._keys.append((ticks, "True height"))
        self.heights = low, high
        marked = np.concatenate([found["height"], truth["height"]])
        # A volume may lie beyond its few scatterers, so a tomogram keeps all heights in view.
        if len(found["height"]) and not transect.is_tomogram:
            margin = transect.inversion.rayleigh
            low, high = np.clip([marked.min() - margin, marked.max() + margin], low, high)
        axes.set(xlim=(left, right), ylim=(low, high))

    def message(self, text: str) -> None:
        self._begin("")
        self.axes.set_axis_off()
        style = {"color": self.theme.faint, "fontsize": self._size + 1, "linespacing": 1.5}
        self.figure.text(0.5, 0.5, _plain(text), ha="center", va="center", **style)

    def _begin(self, x_label: str) -> None:
        axes = self.axes
        for artist in (*axes.lines, *axes.collections, *axes.images, *axes.texts):
            artist.remove()
        self.figure.texts.clear()
        self._keys, self._largest = [], 0.0
        axes.set_axis_on()
        axes.set_xlabel(x_label, color=self.theme.faint, fontsize=self._size)
        axes.set_ylabel("Height (m)", color=self.theme.faint, fontsize=self._size)

    def set_title(self, title: str) -> None:
        self._title = title
        style = {"color": self.theme.ink, "fontsize": self._size + 1}
        self.figure.text(0.5, 0.99, _plain(title), ha="center", va="top", **style)

    def arrange(self) -> None:
        """Fit the legend and the margins to the figure. Automatic layout would draw it twice."""
        width, height = self.figure.get_size_inches() * 72 / self._size  # in font sizes
        top = 0.6 + 1.5 * len(self._title.splitlines())
        self.figure.legends.clear()
        if self._keys:
            handles, labels = zip(*self._keys)
            columns = next((n for n in (4, 3, 2) if _legend_width(labels, n) < width), 1)
            self.figure.legend(
                handles,
                labels,
                loc="upper center",
                bbox_to_anchor=(0.5, 1 - (top - 0.6) / height),
                ncol=columns,
                frameon=False,
                fontsize=self._size,
                labelcolor=self.theme.ink,
                handlelength=1.3,
                handletextpad=0.5,
                columnspacing=1.0,
                labelspacing=0.3,
                borderaxespad=0.2,
            )
            top += 0.5 + 1.35 * -(-len(labels) // columns)
        digits = max(len(f"{end:.0f}") for end in self.heights)
        left, bottom, right = 4.4 + 0.7 * max(digits - 3, 0), 3.3, 0.8
        size = max(1 - (left + right) / width, 0.1), max(1 - (bottom + top) / height, 0.1)
        self.axes.set_position((left / width, bottom / height, *size))
        if self._largest:
            self.axes.set_xlim(0, self._largest / max(1 - LABEL_ROOM / (size[0] * width), 0.3))


def _legend_width(labels: Sequence[str], columns: int) -> float:
    """Roughly, in font sizes."""
    lengths = np.array_split([len(label) for label in labels], columns)
    return sum(2.7 + 0.53 * part.max() for part in lengths if len(part))


def _plain(text: str) -> str:
    """matplotlib would take what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")
