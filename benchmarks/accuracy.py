"""Detection, height errors, false alarms and error bars of all methods: `make accuracy`."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from sartomo.benchmarks.case import REACH, TWIN, inversion
from sartomo.benchmarks.pages import ROOT, markdown, publish
from sartomo.solvers.geometry.acquisitions import Acquisitions
from sartomo.solvers.geometry.bounds import height_bound
from sartomo.solvers.geometry.strategies import STRATEGIES
from sartomo.solvers.inversion.inverter import Inversion, Inverted
from sartomo.solvers.inversion.prediction import detection_rate
from sartomo.solvers.numerics.blas import one_blas_thread
from sartomo.solvers.simulation.trials import noisy_images, spaced_heights
from sartomo.stack.monitor import Monitor
from sartomo.stack.reports.page import new_figure
from sartomo.stack.tiling.threads import on_threads

SHARES = (0.4, 0.6, 0.8, 1.0, 1.5)
SNRS_DB = (2, 4, 6, 10, 15, 20, 30)
METHODS = (
    ("Single-master", "NLS"),
    ("Single-master", "L1RLS"),
    ("Single-master", "Tikhonov"),
    ("Single-master", "Beamforming"),
    ("Pair likelihood", "NLS"),
    ("Multi-master", "NLS"),
    ("Multi-master", "BiCRAM"),
    ("Multi-master", "Beamforming"),
    ("Fake single-master", "NLS"),
)
COLOURS = dict(zip(dict(METHODS), ("#0072b2", "#009e73", "#d55e00", "#777777")))
LINES = {"NLS": "o-", "L1RLS": "s--", "BiCRAM": "s--", "Tikhonov": "^-.", "Beamforming": "x:"}
# Twelve C-band images with other baselines.
SHORT = Acquisitions(
    np.random.default_rng(12).normal(0, 0.08, 12),
    [dt.date(2021, 1, 5) + dt.timedelta(24 * n) for n in range(12)],
    0.056,
)
GRAPHS = (
    ("Single-master", "Single master"),
    ("Pair likelihood", "Sequential pairs"),
    ("Pair likelihood", "Best precision"),
    *(("Multi-master", strategy) for strategy in STRATEGIES),
    ("Fake single-master", "Sequential pairs"),
)
VARIANTS: dict[str, Any] = {
    "": {},
    "ideal": {"ideal_scatterers": True},
    "BIC": {"criterion": "BIC"},
}
RATES = (0.01, 0.001)


def each(work: Any, cases: Any) -> list[Any]:
    return list(on_threads(lambda case, _: work(*case), cases, 2, Monitor()))


def trial(
    solver: Inversion, order: int, snr_db: float, trials: int, seed: int, **more: Any
) -> tuple[np.ndarray, Inverted]:
    """True heights (order, trials) one Rayleigh apart, and their inversion."""
    rng = np.random.default_rng([seed, order, snr_db])
    truth = spaced_heights(order, solver.rayleigh, REACH, trials, rng)
    values = noisy_images(solver.search.acquisitions.kz[:, None], truth, snr_db, rng)
    return truth[:, 0], solver(values, **more)


def errors(truth: np.ndarray, table: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Height errors and their error bars, in the looks that got the true order."""
    rows = np.flatnonzero(table["scatterers"] == len(truth))
    rows = rows[np.lexsort([table["height"][rows], table["look"][rows]])]
    expected = truth.T[table["look"][rows][:: len(truth)]].ravel()
    return table["height"][rows] - expected, table["h_stdev"][rows]


def curves(model: str, method: str, variant: str = "") -> dict[Any, list[float]]:
    solver = inversion(model, method, false_alarm=0.01, **VARIANTS[variant])
    trials, rng = 5000 if solver.search.effort < 300 else 1500, np.random.default_rng(1)
    found: dict[Any, list[float]] = {
        snr: [100 * detection_rate(solver, s * solver.rayleigh, snr, trials, rng) for s in SHARES]
        for snr in (6, 10)
    }
    singles = [trial(solver, 1, snr, trials, 2) for snr in SNRS_DB]
    found["rmse"] = [np.sqrt(np.mean(errors(t, r.scatterers)[0] ** 2)) for t, r in singles]
    found["bound"] = [height_bound(TWIN, snr, graph=solver.observer.graph) for snr in SNRS_DB]
    found["split"] = [100 * np.mean(result.orders > 1) for _, result in singles]
    return found


def draw(results: dict[tuple[str, ...], dict[Any, list[float]]]) -> None:
    figure = new_figure(11, 4.6)
    grid = figure.add_gridspec(2, 3, height_ratios=(5, 1))
    *rates, spread = (figure.add_subplot(grid[0, column]) for column in range(3))
    for (model, method), found in results.items():
        look = {"color": COLOURS[model], "markersize": 4, "label": f"{model} {method}"}
        for axes, snr in zip(rates, (6, 10)):
            axes.plot(SHARES, found[snr], LINES[method], **look)
            axes.set(title=f"Doubles found at {snr} dB", ylim=(0, 102), ylabel="%")
            axes.set(xlabel="Separation (× Rayleigh)")
        spread.plot(SNRS_DB, np.divide(found["rmse"], found["bound"]), LINES[method], **look)
    spread.axhline(1, color="black", linewidth=0.8)
    spread.set(title="Singles: RMSE over the bound", xlabel="SNR (dB)", ylim=(0.9, 1.5))
    key = figure.add_subplot(grid[1, :])
    key.legend(*spread.get_legend_handles_labels(), loc="center", ncol=3, frameon=False)
    key.axis("off")
    figure.savefig(ROOT / "docs" / "images" / "accuracy.png", dpi=90)


def detection() -> None:
    cases = [*METHODS, *((model, "NLS", "ideal") for model in list(COLOURS)[:3])]
    cases += [("Multi-master", "NLS", "BIC"), ("Fake single-master", "NLS", "BIC")]
    results = dict(zip(cases, each(curves, cases)))
    draw({case: results[case] for case in METHODS})
    at = [SNRS_DB.index(snr) for snr in (6, 10)]
    rows = [
        [
            ", ".join([" ".join(case[:2]), *case[2:]]),
            *(f"{low:.0f} / {high:.0f}" for low, high in zip(found[6], found[10])),
            " / ".join(f"{found['split'][n]:.1f}" for n in at),
            " / ".join(f"{found['rmse'][n] / found['bound'][n]:.2f}" for n in at),
        ]
        for case, found in results.items()
    ]
    header = ["6 dB / 10 dB", *(f"{s:g} ×" for s in SHARES), "False doubles, %", "RMSE / bound"]
    publish("accuracy.md", "detection", markdown(header, rows))


def false_alarms(images: Acquisitions, model: str, strategy: str) -> list[str]:
    """The candidates are found once, and judged at both rates."""
    solvers = [inversion(model, "NLS", strategy, images, false_alarm=rate) for rate in RATES]
    trials = 100_000 if solvers[0].search.effort < 300 else 40_000
    passed, covered = {}, []
    for order, snr_db in ((0, 0), (1, 3), (1, 6), (1, 10), (1, 30)):
        count = trials // (1 + order)
        truth, result = trial(solvers[0], order, snr_db, count, 3, candidates=True)
        tables = [solver.criterion().selected(result.candidates) for solver in solvers]
        passed[snr_db] = [
            np.sum((table["scatterers"] > order) & (table["rank"] == 1)) / count / rate
            for table, rate in zip(tables, RATES)
        ]
        if snr_db >= 6:
            covered.append(coverage(truth, tables[1]))
    doubles = [trial(solvers[1], 2, snr_db, 4000, 4) for snr_db in (10, 20)]
    return [
        f"{len(images)}",
        model if model == "Single-master" else f"{model}, {strategy}",
        " / ".join(f"{ratio:.2f}" for ratio in passed.pop(0)),
        " / ".join(f"{ratio:.2f}" for ratio in np.max(list(passed.values()), axis=0)),
        f"{min(covered):.1f} to {max(covered):.1f}",
        " / ".join(f"{coverage(truth, result.scatterers):.0f}" for truth, result in doubles),
    ]


def coverage(truth: np.ndarray, table: dict[str, np.ndarray]) -> float:
    error, bar = errors(truth, table)
    return 100 * float(np.sum(np.abs(error) <= 1.96 * bar)) / max(len(bar), 1)


def main() -> None:
    with one_blas_thread():
        detection()
        rows = each(false_alarms, [(images, *case) for images in (TWIN, SHORT) for case in GRAPHS])
    header = ["Images", "Data model and graph", "Noise passes", "Singles split"]
    header += ["Singles covered, %", "Doubles covered, %"]
    publish("accuracy.md", "false alarms", markdown(header, rows))


if __name__ == "__main__":
    main()
