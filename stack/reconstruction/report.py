"""The report of the whole job: one page to hand on, and then the details."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...solvers.geometry.lengths import metres
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.scatterers import Table, joined
from ..monitor import Monitor
from ..reports.page import Report, new_figure
from ..reports.parts import add_log, add_verdict, images_of, plot_dates
from ..steps.geocode import TERRAIN, Geocoding
from ..storage.projection import system
from ..storage.stack import Stack

MOST_POINTS = 60_000
SHOWN = ("height_agl", "h_stdev", "abs_stdev", "velocity", "v_stdev")
ORDERS = ("Pixels with a single scatterer", "Pixels with two (doubles)", "Pixels with three")


@dataclass
class Overview:
    """What the report shows, with a random sample of the `total` points."""

    source: str
    stack: Stack
    inversion: Inversion
    # Looks by their number of scatterers.
    counts: Counter[str]
    total: int
    geocoding: Geocoding | None
    written: int = 0
    samples: list[Table] = field(default_factory=list)

    def add(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, table: Table) -> None:
        chosen = np.random.default_rng(self.written).random(len(x)) < MOST_POINTS / self.total
        columns = {"x": x, "y": y, "z": z, **{name: table[name] for name in SHOWN if name in table}}
        self.samples.append({name: column[chosen] for name, column in columns.items()})
        self.written += len(x)


def save_report(path: Path, overview: Overview, monitor: Monitor) -> None:
    source = Path(os.path.abspath(overview.source))
    report = Report(f"Heights from {Path(source.parent.name, source.name)}")
    points = joined(overview.samples) if overview.written else {}
    add_verdict(report, monitor)
    try:
        report.figure(_figure(overview, points), "A map of heights, and dates against baselines")
    except ModuleNotFoundError:
        monitor.warn("The report has no figures, since the Python package matplotlib is missing.")
    report.facts([*_counts(overview), *_precision(overview, points), *_setting(overview)])
    report.paragraph("Precisions and errors are one standard deviation, as the points state them.")
    report.heading("Details", on_new_page=True)
    report.paragraph(f"Made from {source} by SAR Tomography {__version__}.")
    add_log(report, monitor)
    report.table(
        ["Image", "Wavenumber (rad/m)", "Quality", "Used"],
        (
            [
                image["name"],
                f"{image['kz']:+.4f}",
                "" if image["quality"] is None else f"{image['quality']:.2f}",
                "yes" if image["used"] else "no",
            ]
            for image in images_of(overview.stack.header)
        ),
    )
    report.save(path)


def _counts(overview: Overview) -> list[tuple[str, str]]:
    header = overview.stack.header
    images, dates = images_of(header), header.acquisitions.dates
    used = f"{len(dates)}" + (f" of {len(images)}" if len(images) > len(dates) else "")
    if header.acquisitions.has_dates:
        used += f", from {min(dates)} to {max(dates)}"
    if header.pairs:
        used += f", in {len(header.pairs)} interferograms"
    orders = ORDERS[: overview.inversion.search.orders]
    looks = [(name, f"{overview.counts[str(n)]:,}") for n, name in enumerate(orders, 1)]
    return [("Images", used), ("Points", f"{overview.written:,}"), *looks]


def _precision(overview: Overview, points: Table) -> list[tuple[str, str]]:
    facts = []
    for name, label, unit in (
        ("h_stdev", "Precision among neighbours", "m"),
        ("abs_stdev", "Whole error of absolute heights", "m"),
        ("v_stdev", "Precision of velocities", "mm/year"),
    ):
        if len(values := _known(points, name)):
            usual, most = map(_rounded, np.percentile(values, [50, 90]))
            text = f"±{usual} {unit} typically, ±{most} {unit} or better for 9 in 10"
            facts.append((label, text))
    resolution = f"{metres(overview.inversion.rayleigh)} in height (Rayleigh)"
    return [*facts, ("Resolution", resolution)]


def _setting(overview: Overview) -> list[tuple[str, str]]:
    geocoding, motion = overview.geocoding, overview.inversion.settings.motion.model
    facts = [("Motion", "None estimated" if motion == "None" else f"{motion}, toward the sensor")]
    if geocoding is None or not overview.written:
        return [*facts, ("Heights count from", "The reference point. They are not geocoded.")]
    tie = "the terrain model" if geocoding.record["tie"] == TERRAIN else "the reference point"
    return [
        *facts,
        ("Vertical datum", f"{geocoding.record['vertical_datum']}; tied to {tie}"),
        ("Coordinates", system(geocoding.crs).GetName()),
    ]


def _known(points: Table, name: str) -> np.ndarray:
    values = points.get(name, np.empty(0))
    return values[np.isfinite(values)]


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")


def _figure(overview: Overview, points: Table) -> Any:
    maps = []
    if len(_known(points, "height_agl")):
        maps.append(("height_agl", "Height above the ground (m)", "viridis"))
    elif points:
        maps.append(("z", "Height (m)", "viridis"))
    if len(_known(points, "velocity")):
        maps.append(("velocity", "Velocity toward the sensor (mm/year)", "RdYlBu"))
    figure = new_figure(9.5, 6.1 if len(maps) > 1 else 4.6)
    if len(maps) > 1:
        cells = figure.add_gridspec(2, 2, height_ratios=[5, 3])
        *places, dates = cells[0, 0], cells[0, 1], cells[1, :]
    else:
        cells = figure.add_gridspec(1, 2, width_ratios=[3, 2])
        *places, dates = cells[0], cells[1]
    for place, (name, title, colours) in zip(places, maps):
        _plot_map(figure.add_subplot(place), overview, points, name, title, colours)
    stack = overview.stack
    plot_dates(figure.add_subplot(dates), stack.header, stack.fields.get("incidence"))
    return figure


def _plot_map(
    axes: Any, overview: Overview, points: Table, name: str, title: str, colours: str
) -> None:
    low, high = np.percentile(_known(points, name), [1, 99])
    order = np.argsort(points[name])
    size = np.clip(60_000 / len(order), 0.8, 14)
    if name == "velocity":
        high = max(-low, high, 2)
        low, order = -high, np.argsort(np.abs(points[name]))
    x, y, values = (points[key][order] for key in ("x", "y", name))
    dots = axes.scatter(x, y, size, values, cmap=colours, vmin=low, vmax=high, linewidths=0)
    axes.figure.colorbar(dots, ax=axes, shrink=0.85, extend="both")
    crs = system(overview.geocoding.crs if overview.geocoding else overview.stack.grid.crs)
    if crs.IsGeographic() or crs.IsProjected():
        stretch = 1 / np.cos(np.radians(np.median(y))) if crs.IsGeographic() else 1
        axes.set_aspect(stretch, "datalim")
    else:
        title += ", in radar geometry"
    axes.set(title=title, facecolor="0.93")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=8)
    axes.tick_params("y", labelrotation=90)
