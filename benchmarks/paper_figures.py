"""The counterparts of the paper's plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sartomo.benchmarks import paper_twin as twin
from sartomo.benchmarks.paper_admm import Convergence
from sartomo.benchmarks.paper_runs import CASES, GATE, HEIGHTS, SEASONAL, Outcome, height_cube
from sartomo.benchmarks.paper_tables import LOOKS, TRUE_LAYOVER
from sartomo.processing_provider.reports.validation_report import draw_heights
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.inversion.inverter import Inversion
from sartomo.solvers.inversion.settings import Settings
from sartomo.stack.reports.page import new_figure

# For the two algorithms of a data model, and for the three data models.
COLOURS = ("#2a4fa2", "#e2663f", "#3a9d5d")


def profiles(looks: np.ndarray, graph: Graph) -> Any:
    """The six looks, (images, 6), before and after model selection, as the dock shows them."""
    figure = new_figure(10, 8)
    grid = figure.subplots(6, 3, sharex=True, sharey="row")
    for index, case in enumerate(CASES):
        motion = Motion() if case.is_paired else SEASONAL
        settings = Settings(case.method, case.model, *HEIGHTS, 2, motion, "BIC")
        inversion = Inversion(twin.IMAGES, graph if case.is_paired else None, settings)
        colour, size = COLOURS[index % 2], (9, 4)[index % 2]
        for axes, values in zip(grid[:, index // 2], looks.T):
            explained = inversion.explain(values)
            heights, amplitudes = explained.spectrum
            axes.vlines(heights, 0, amplitudes, colour, linewidth=1)
            found = explained.scatterers["height"], explained.scatterers["amplitude"]
            axes.plot(*found, "o", color=colour, markersize=size, mfc="none", label=case.method)
        grid[0, index // 2].set_title(case.model)
        grid[0, index // 2].legend(loc="upper right", fontsize=7)
        grid[-1, index // 2].set_xlabel("Height (m)")
    for row, name, truths in zip(grid, LOOKS, TRUE_LAYOVER):
        row[0].set_ylabel(
            f"{name}: {np.ptp(truths) / twin.RAYLEIGH:.2f} × Rayleigh\nAmplitude", size=8
        )
        row[0].set_ylim(0, 1.1 * row[0].get_ylim()[1])
        for axes in row:
            for height in truths:
                axes.axvline(height, color="grey", linestyle=":", zorder=0)
    return figure


def maps(scene: twin.Scene, outcomes: Sequence[Outcome]) -> Any:
    """Singles, and the higher scatterer of doubles."""
    truth = np.sort(np.where(np.isfinite(scene.snr_db), scene.heights, np.nan).transpose(1, 2, 0))
    cubes = [truth, *(height_cube(outcome.scatterers, truth.shape[:2]) for outcome in outcomes)]
    titles = ["Truth", *(f"{case.model}\n{case.method}" for case in CASES)]
    figure = new_figure(11, 3.0)
    grid = figure.subplots(2, len(cubes), subplot_kw={"xticks": [], "yticks": []})
    for (above, below), cube, title in zip(grid.T, cubes, titles):
        singles = np.where(np.isnan(cube[..., 1]), cube[..., 0], np.nan)
        above.set_title(title, size=9)
        for axes, heights in ((above, singles), (below, cube[..., 1])):
            image = axes.imshow(heights, vmin=-15, vmax=15, interpolation="nearest")
    grid[0, 0].plot(*twin.bright_looks()[::-1], "r+", markersize=4)
    grid[1, 0].plot(*twin.layover_looks()[::-1], "r+", markersize=4)
    grid[0, 0].set_ylabel("Singles")
    grid[1, 0].set_ylabel("Doubles, higher")
    figure.colorbar(image, ax=grid, label="Height (m)", extend="both", pad=0.01)
    return figure


def histograms(outcomes: Sequence[Outcome]) -> Any:
    figure = new_figure(10, 5)
    grid = figure.subplots(2, 2, sharex="col", sharey="col")
    for level, column in enumerate(grid.T):
        errors = [(o.level_1, o.level_2)[level]["OUTPUT"]["error"] for o in outcomes]
        edges = np.histogram_bin_edges(np.concatenate(errors), (9, 17)[level])
        for first, (axes, title) in enumerate(zip(column, ("NLS", "L1RLS and BiCRAM"))):
            models = [case.model for case in CASES[::2]]
            axes.hist(errors[first::2], edges, density=True, color=COLOURS, label=models)
            axes.set(title=f"Level {level + 1}: {title}", ylabel="Density (1/m)")
        column[-1].set_xlabel("Error (m)")
    grid[0, 1].legend(fontsize=8)
    return figure


def facade(outcomes: Sequence[Outcome]) -> Any:
    figure = new_figure(10, 6)
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, case, outcome in zip(grid.T.flat, CASES, outcomes):
        matches = outcome.level_2_ungated
        draw_heights(axes, matches["truth"], matches["estimate"], abs(matches["error"]) <= GATE)
        axes.set(title=case.label, xlabel="Facade height (m)")
        axes.label_outer()
    return figure


def convergence(admm: dict[str, Convergence]) -> Any:
    figure = new_figure(7, 4)
    axes = figure.subplots()
    least = min(ours.objective.min() for ours in admm.values())
    for name, ours in admm.items():
        excess = np.maximum(ours.objective / least - 1, 1e-12)
        axes.loglog(ours.steps, excess, "--" if "Relax" in name else "-", label=name)
    axes.set(xlabel="Iterations", ylabel="Objective above its least value (relative)")
    axes.set_ylim(bottom=1e-10)
    axes.legend()
    return figure
