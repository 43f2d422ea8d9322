"""The report of Build graph: the pairs, and what an inversion with them can do."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.acquisitions import Acquisitions
from ...solvers.geometry.graph import Graph
from ...solvers.geometry.lengths import metres
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.prediction import Geometry, detection_curve, geometry
from ...solvers.inversion.settings import Settings
from ...solvers.numerics.blas import one_blas_thread
from ...stack.monitor import Monitor
from ...stack.reports.page import Report, new_figure
from ...stack.storage.header import Header

SNRS_DB = (6, 10, 15)
# Over wider ranges, a simulation on a stack with long baselines would take minutes.
REACH = 5  # × Rayleigh


def graph_report(header: Header, graph: Graph, summary: str, monitor: Monitor) -> Report:
    report = Report("Graph of image pairs")
    report.paragraph(summary)
    report.figure(_network(header.acquisitions, graph), "The network and its adjacency matrix")
    report.heading("What this graph can do")
    try:
        with one_blas_thread():
            _predict(report, header, graph, monitor)
    except SartomoError as error:
        report.warning(str(error))
        monitor.warn(str(error))
    return report


def _network(acquisitions: Acquisitions, graph: Graph) -> Any:
    from matplotlib.collections import LineCollection
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(9.5, 3.8)
    network, matrix = figure.subplots(1, 2, gridspec_kw={"width_ratios": (5, 3)})
    nodes = np.column_stack([date2num(acquisitions.dates), acquisitions.kz])
    width = 1.2 if len(graph) < 100 else 0.3
    network.add_collection(LineCollection(nodes[np.array(graph.pairs)], linewidths=width))
    is_used = np.isin(np.arange(len(nodes)), graph.images)
    colours = np.where(is_used, "#222222", "white")
    network.scatter(*nodes.T, s=22, c=colours, edgecolors="#222222", zorder=3)
    network.xaxis.set_major_locator(locator := AutoDateLocator())
    network.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    title = "Network" if is_used.all() else "Network (hollow images are unused)"
    network.set(ylabel="Baseline, as kz (rad/m)", title=title)
    adjacency = np.zeros((len(nodes), len(nodes)))
    adjacency[graph.reference, graph.secondary] = 1
    edge = len(nodes) + 0.5
    matrix.imshow(adjacency, cmap="Blues", vmax=1.3, extent=(0.5, edge, edge, 0.5))
    matrix.set(xlabel="Secondary image", ylabel="Reference image", title="Adjacency matrix")
    for axis in (matrix.xaxis, matrix.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _predict(report: Report, header: Header, graph: Graph, monitor: Monitor) -> None:
    def inversion_with(**settings: Any) -> Inversion:
        chosen = Settings(false_alarm=0.01, **settings)
        return Inversion(header.acquisitions, graph, chosen, header.pairs, header.own_kz)

    plain = inversion_with(max_scatterers=1)
    figures, span = geometry(plain), 2 * plain.search.limits[0]
    repeat = metres(plain.ambiguity) if np.isfinite(plain.ambiguity) else "none"
    side_lobe = f"{20 * np.log10(figures.side_lobe):.1f} dB" if figures.side_lobe else "none"
    report.table(
        ["Figure", "Predicted"],
        [
            ["Data model that Auto picks", plain.model.name],
            ["Height resolution (Rayleigh)", metres(plain.rayleigh, 4)],
            ["Height precision of one scatterer at 10 dB", metres(figures.precision)],
            ["Height ambiguity", repeat],
            [f"Highest side lobe within {span:g} m", side_lobe],
        ],
    )
    reach = min(span / 2, REACH * plain.rayleigh)
    inversion = inversion_with(height_min=-reach, height_max=reach)
    for warning in inversion.warnings:
        report.warning(warning)
    curves = {}
    if inversion.search.orders > 1:
        for snr_db in monitor.track(SNRS_DB):
            curves[snr_db] = detection_curve(inversion, snr_db, monitor.check)
    report.figure(_curves(figures, curves), "The height response, and the doubles found")
    if gaps := list(curves.get(SNRS_DB[0], ())):
        report.paragraph(
            "Doubles found, on simulated looks with two equal scatterers and no atmosphere or "
            "motion, at 1 % false alarms. A double is found when both heights are within a quarter "
            "of the resolution, and within half the separation."
        )
        report.table(
            ["Separation (m)", *(f"{gap:.1f}" for gap in gaps)],
            [[f"{db} dB", *(f"{r:.0%}" for r in rates.values())] for db, rates in curves.items()],
        )
    if inversion.search.orders > 1 and not gaps:
        report.warning("The resolution is too coarse to separate scatterers within the heights.")


def _curves(figures: Geometry, curves: dict[int, dict[float, float]]) -> Any:
    figure = new_figure(9.5, 3.2)
    has_rates = any(curves.values())
    lobes, *others = figure.subplots(1, 1 + has_rates, squeeze=False)[0]
    lobes.plot(figures.offsets, figures.response)
    lobes.set(xlabel="Height offset (m)", ylabel="Likeness", title="Response to one scatterer")
    for rates in others:
        for snr_db, curve in curves.items():
            rates.plot(list(curve), [100 * r for r in curve.values()], "o-", label=f"{snr_db} dB")
        rates.set(xlabel="Separation (m)", ylabel="%", title="Doubles found", ylim=(0, 103))
        rates.legend(title="Signal to noise")
    return figure
