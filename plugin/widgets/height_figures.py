"""Drawing a profile and a transect. Height is upright in both."""

from __future__ import annotations

import numpy as np

from ...solvers.geometry.lengths import metres
from ..analysis.results import Profile, Trace, Transect
from .plot import MARKERS, Plot
from .theme import DARK

LAYOVER_COLOUR = "#f0509b"


def height_text(height: float, deviation: float) -> str:
    digits = next((n for n in range(1, 5) if not deviation < 0.95 * 10**-n), 5)
    # Adding 0 turns −0 into 0.
    return f"{round(height, digits) + 0:.{digits}f} ± {deviation:.{digits}f} m".replace("-", "−")


def draw_profile(plot: Plot, profile: Profile, held: list[Trace]) -> None:
    axes, theme, traces = plot.axes, plot.theme, profile.with_held(held)
    plot.begin("Amplitude", profile.main.kind.label)
    heights, beam = profile.main.explained.beam
    area = axes.fill_betweenx(heights, beam, color=theme.beam, alpha=0.4, linewidth=0)
    plot.keys.append((area, "Beamforming"))
    largest = max(
        np.nanmax(values, initial=1e-30)
        for values in (
            *(trace.explained.beam[1] for _, trace in traces),
            *(trace.explained.scatterers["amplitude"] for _, trace in traces),
            *(curve.amplitudes for curve in profile.spectra if curve.has_scale),
        )
    )
    for index, (label, trace) in enumerate(traces):
        _trace(plot, trace, label if len(traces) > 1 else "Selected", index, largest)
    for index, curve in enumerate(profile.spectra, len(traces)):
        scale = 1 if curve.has_scale else largest / np.nanmax(curve.amplitudes, initial=1e-30)
        (line,) = axes.plot(
            curve.amplitudes * scale, curve.heights, color=theme.colour(index), linewidth=1.5
        )
        plot.keys.append((line, curve.label + ("" if curve.has_scale else " (scaled)")))
    plot.largest = largest
    if len(profile.truth):
        style = {"colors": theme.truth, "linestyles": [(0, (4, 3))], "linewidths": 1.1}
        lines = axes.hlines(profile.truth, 0, 4 * largest, gid="truth", zorder=1.5, **style)
        plot.keys.append((lines, "True height"))
    ends = [trace.explained.beam[0][[0, -1]] for _, trace in traces]
    plot.span = np.min(ends), np.max(ends)
    axes.set_ylim(plot.span)
    # Beside comparisons, the labels stand clear of every curve.
    _labels(plot, profile.main, largest if len(traces) > 1 else 0)
    _scale_bar(plot, profile.main, theme.faint)


def _trace(plot: Plot, trace: Trace, label: str, index: int, largest: float) -> None:
    axes, colour, found = plot.axes, plot.theme.colour(index), trace.explained.scatterers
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
        plot.keys.append((stems, "Before selection"))
    plot.keys.append((dots, label))


def _labels(plot: Plot, trace: Trace, least: float) -> None:
    found = trace.explained.scatterers
    order = np.argsort(found["height"])
    for position, index in enumerate(order):
        # The lowest label hangs below its stem, so that a close pair stays legible.
        is_below = position == 0 and len(order) > 1
        plot.axes.annotate(
            height_text(found["height"][index], found["h_stdev"][index]),
            (max(found["amplitude"][index], least), found["height"][index]),
            xytext=(8, -3 if is_below else 3),
            textcoords="offset points",
            va="top" if is_below else "bottom",
            color=plot.theme.colour(0) if least else plot.theme.ink,
            fontsize=plot.size,
            fontweight="bold",
            zorder=6,
        )


def _scale_bar(plot: Plot, trace: Trace, colour: str) -> None:
    """In the right-hand corner that is farther from the scatterers."""
    axes, length = plot.axes, trace.inversion.rayleigh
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
        f"Resolution\n{metres(length)}",
        transform=across,
        ha="right",
        va="top" if is_on_top else "bottom",
        color=colour,
        fontsize=plot.size,
        clip_on=True,
    )


def draw_transect(plot: Plot, transect: Transect) -> None:
    axes, curve, along = plot.axes, transect.background, transect.distances
    plot.begin("Distance along the line (pixels)", transect.kind.label)
    half_look, half_step = (along[1] - along[0]) / 2, (curve.heights[1] - curve.heights[0]) / 2
    low, high = curve.heights[[0, -1]]
    left, right = -half_look, along[-1] + half_look
    # The slice is dark in either theme, as a radar image is.
    axes.set_facecolor("black")
    axes.grid(False)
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
    (shade,) = axes.plot([], [], "s", color=plot.theme.beam)
    plot.keys.append((shade, curve.label))
    found, truth = transect.scatterers, transect.truth
    size = 5.5 if len(along) < 120 else 3.5
    for chosen, colour, label in (
        (found["scatterers"] == 1, DARK.series[0], "Single scatterer"),
        (found["scatterers"] > 1, LAYOVER_COLOUR, "Layover"),
    ):
        places = along[found["look"][chosen]], found["height"][chosen]
        style = {"color": colour, "markeredgecolor": "black", "markeredgewidth": 0.5}
        (dots,) = axes.plot(*places, "o", markersize=size, gid="scatterers", zorder=3, **style)
        plot.keys.append((dots, label))
    if len(truth["look"]):
        places = along[truth["look"]], truth["height"]
        style = {"color": "#27b86d", "markeredgewidth": 1.5}
        (ticks,) = axes.plot(*places, "_", markersize=1.7 * size, gid="truth", **style)
        plot.keys.append((ticks, "True height"))
    margin, marked = transect.inversion.rayleigh, np.concatenate([found["height"], truth["height"]])
    # A tower may stand out of the heights that the looks share.
    for height in found["height"][(found["height"] < low) | (found["height"] > high)]:
        low, high = min(low, height - margin), max(high, height + margin)
    plot.span = low, high
    # A volume may lie beyond its few scatterers, so a tomogram keeps all heights in view.
    if len(found["height"]) and not transect.is_tomogram:
        low, high = np.clip([marked.min() - margin, marked.max() + margin], low, high)
    axes.set(xlim=(left, right), ylim=(low, high))
