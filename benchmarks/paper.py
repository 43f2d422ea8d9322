"""Repeats the paper's experiment on a simulated twin: `make paper`.

Writes build/paper/report.html, and renews the tables of docs/paper.md and their figures.
"""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from qgis.core import QgsApplication

import sartomo
from sartomo.benchmarks import paper_figures as figures
from sartomo.benchmarks import paper_twin as twin
from sartomo.benchmarks.pages import ROOT, markdown, renew
from sartomo.benchmarks.paper_admm import convergence
from sartomo.benchmarks.paper_runs import CASES, GATE, HEIGHTS, Experiment, columns_of
from sartomo.benchmarks.paper_tables import tables
from sartomo.solvers.geometry.graph import Graph
from sartomo.stack.reports.page import Report
from sartomo.stack.storage.stack import open_stack

REPEATS = 25
CAPTIONS = {
    "profiles": "The six layover looks. Stems: before model selection. Circles: after it. "
    "Dotted: the truth.",
    "maps": "Heights of singles and doubles. Crosses mark the bright and the six layover looks.",
    "histograms": "Normalised histograms of the height errors.",
    "facade": "Single scatterers against the facade's height. The gate drops those on the roof.",
    "convergence": "Convergence of L1RLS on look #6.",
}


def repeat_experiment(folder: Path, docs: Path, repeats: int = REPEATS) -> None:
    """Needs a running QGIS with the provider."""
    for path in (folder, docs / "images"):
        path.mkdir(parents=True, exist_ok=True)
    experiment, outcomes = Experiment(folder, repeats), []
    for case in CASES:
        outcomes.append(experiment(case))
        print(f"{case.label}: {outcomes[-1].seconds:.2f} s", flush=True)
    looks = open_stack(experiment.stack).read(twin.GRID.window)[(..., *twin.layover_looks())]
    low, high, step = HEIGHTS
    admm = convergence(looks, twin.IMAGES.kz, np.arange(low, high + step, step))
    pairs = columns_of(experiment.graph)
    graph = Graph.named(zip(pairs["reference"], pairs["secondary"]), twin.IMAGES.names)

    report = Report("The paper's experiment on a simulated twin")
    report.warning(
        "Our data is simulated, since the paper's TerraSAR-X stack is not public. Compare the "
        "findings, not the digits. The paper's numbers are in brackets."
    )
    report.paragraph(f"The gate of Level 2 is ±{GATE:.2f} m. docs/paper.md describes the twin.")
    for name, table in tables(experiment.building, outcomes, admm).items():
        report.heading(table.title)
        report.table(table.header, table.rows)
        renew(docs / "paper.md", name, markdown(table.header, table.rows))
    report.heading("Figures")
    for name, figure in {
        "profiles": figures.profiles(looks, graph),
        "maps": figures.maps(experiment.building, outcomes),
        "histograms": figures.histograms(outcomes),
        "facade": figures.facade(outcomes),
        "convergence": figures.convergence(admm),
    }.items():
        report.paragraph(CAPTIONS[name])
        report.figure(figure, CAPTIONS[name])
        figure.savefig(docs / "images" / f"paper-{name}.png", dpi=85)
    report.save(folder / "report.html")


def main() -> None:
    start, application = time.perf_counter(), QgsApplication([], False)
    application.initQgis()
    plugin = sartomo.classFactory(None)
    plugin.initProcessing()
    repeat_experiment(ROOT / "build" / "paper", ROOT / "docs")
    print(
        f"Wrote build/paper/report.html and docs/paper.md in {time.perf_counter() - start:.0f} s."
    )
    plugin.unload()
    application.exitQgis()


if __name__ == "__main__":
    main()
