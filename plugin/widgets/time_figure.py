"""Drawing the displacements of some looks' scatterers over time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...stack.history.histories import Histories
from ..analysis.results import Profile, Trace
from .plot import MARKERS, Plot


def series_of(profile: Profile, held: list[Trace]) -> Iterator[tuple[str, Trace, Histories, int]]:
    """Each scatterer that has a series, from the top of each look: its label, and its index."""
    for name, trace in profile.with_held(held):
        if isinstance(trace.history, Histories):
            found = trace.explained.scatterers
            for index in np.argsort(-found["height"]).tolist():
                label = f"{found['height'][index]:.1f} m".replace("-", "−")
                yield (
                    label if trace is profile.main else f"{name}: {label}",
                    trace,
                    trace.history,
                    index,
                )


def draw_series(plot: Plot, profile: Profile, held: list[Trace]) -> None:
    """Dots are measured, lines are the fitted motion, and bars are ± one standard deviation."""
    from matplotlib import dates

    axes, ends = plot.axes, []
    plot.begin("", "Toward sensor (mm)", "mm")
    for number, (label, _, history, index) in enumerate(series_of(profile, held)):
        days, colour = dates.date2num(history.dates), plot.theme.colour(number)
        measured, model, stdev = (
            each[index] for each in (history.measured, history.model, history.stdev)
        )
        axes.plot(days, model, color=colour, linewidth=1.2, gid="model")
        spread = measured - stdev, measured + stdev
        axes.vlines(days, *spread, colors=colour, linewidths=0.8, alpha=0.6, gid="error bars")
        marker, size = MARKERS[number % len(MARKERS)], 4 if len(days) < 60 else 2.5
        (dots,) = axes.plot(days, measured, marker, color=colour, markersize=size, gid="measured")
        plot.keys.append((dots, label))
        ends.append([days[[0, -1]], (np.nanmin([model, spread[0]]), np.nanmax([model, spread[1]]))])
    low, high = np.min(ends, axis=(0, 2)), np.max(ends, axis=(0, 2))
    margin = np.maximum((0.03, 0.08) * (high - low), 0.5)
    limits = np.column_stack([low - margin, high + margin]).tolist()
    plot.span = tuple(limits[1])
    axes.set(xlim=limits[0], ylim=limits[1])
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set_major_locator(locator)
    formats = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%S"]
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator, formats=formats, zero_formats=formats, show_offset=False
        )
    )
