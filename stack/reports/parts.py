"""What the reports of Calibrate phases and of the whole job have in common."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from ..calibration.dates import baselines
from ..monitor import DOUBTFUL, GOOD, UNUSABLE, Monitor
from ..storage.fields import Field
from ..storage.header import Header
from .page import Report

MEANINGS = {
    GOOD: "The checks found nothing wrong.",
    DOUBTFUL: "Read these findings before you use the result.",
    UNUSABLE: "Do not use the result as it is.",
}
LEFT_OUT_COLOUR = "#c0392b"


def add_verdict(report: Report, monitor: Monitor) -> None:
    findings = [finding.text for finding in monitor.worst_first]
    report.verdict(monitor.verdict, MEANINGS[monitor.verdict], findings)


def add_log(report: Report, monitor: Monitor) -> None:
    """All that the log said, but for the findings."""
    findings = {finding.text for finding in monitor.findings}
    for text in monitor.warnings:
        if text not in findings:
            report.warning(text)
    for text in monitor.infos:
        report.paragraph(text)


def images_of(header: Header) -> list[dict[str, Any]]:
    """`name`, `date`, `kz`, `quality` and `used` of each image that calibration was given."""
    images = header.acquisitions
    return (header.calibration or {}).get("dates") or [
        {"name": name, "date": date.isoformat(), "kz": kz, "quality": None, "used": True}
        for name, date, kz in zip(images.names, images.dates, images.kz.tolist())
    ]


def plot_dates(axes: Any, header: Header, incidence: Field | None = None) -> None:
    """Baselines against dates, coloured by quality. Dates that were left out are named."""
    from matplotlib import dates

    images = images_of(header)
    used = np.array([image["used"] for image in images])
    quality = np.array([image["quality"] for image in images], dtype=float)
    y, label = _baselines(header, np.array([image["kz"] for image in images]), incidence)
    x = np.arange(1.0, len(images) + 1)
    if header.acquisitions.has_dates:
        x = dates.date2num([dt.date.fromisoformat(image["date"]) for image in images])
        ticks = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(ticks)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
    else:
        axes.set_xlabel("Image")
    place = {image["name"]: number for number, image in enumerate(images)}
    for pair in header.pairs.pairs if header.pairs else ():
        ends = [place[header.acquisitions.names[end]] for end in pair]
        axes.plot(x[ends], y[ends], color="0.8", linewidth=0.7, zorder=0)
    known = np.isfinite(quality)
    outline = {"edgecolors": "0.2", "linewidths": 0.5}
    axes.scatter(x[~known], y[~known], 40, "0.7", **outline)
    if known.any():
        dots = axes.scatter(
            x[known], y[known], 40, quality[known], cmap="magma_r", vmin=0, vmax=1, **outline
        )
        axes.figure.colorbar(dots, ax=axes, label="Quality (0 is noise)", shrink=0.85)
    if not used.all():
        axes.scatter(x[~used], y[~used], 130, "none", edgecolors=LEFT_OUT_COLOUR, label="Left out")
        axes.legend(loc="best", fontsize=8)
    for number in np.flatnonzero(~used)[:8]:
        axes.annotate(
            images[number]["name"].replace("$", r"\$"),
            (x[number], y[number]),
            xytext=(0, 9),
            textcoords="offset points",
            color=LEFT_OUT_COLOUR,
            fontsize=8,
            ha="center",
        )
    axes.margins(0.1)
    axes.set(ylabel=label, title="Dates and baselines")


def _baselines(header: Header, kz: np.ndarray, incidence: Field | None) -> tuple[np.ndarray, str]:
    if (lengths := baselines(header, kz, incidence)) is not None:
        return lengths, "Perpendicular baseline (m)"
    return kz, "Baseline, as wavenumber (rad/m)"
