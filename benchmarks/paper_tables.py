"""Our results as tables, with the paper's in brackets, and its findings put to the test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from sartomo.benchmarks import paper_twin as twin
from sartomo.benchmarks.paper_admm import Convergence
from sartomo.benchmarks.paper_runs import CASES, Outcome, Repeated, height_cube

# Published by Ge, Bamler, Hong and Zhu, in the order of CASES and of ACCELERATIONS.
PAPER_COUNTS = (
    (359, 332, 148),
    (446, 168, 189),
    (260, 158, 124),
    (291, 118, 133),
    (360, 60, 134),
    (381, 38, 143),
)
PAPER_LEVEL_1 = (
    (-0.81, 0.65, -0.30, -0.29, 0.34, 0.35),
    (-0.81, 0.65, -0.31, -0.29, 0.34, 0.37),
    (-0.88, 0.55, -0.33, -0.36, 0.31, 0.28),
    (-0.88, 0.55, -0.33, -0.36, 0.31, 0.28),
    (-1.02, 0.68, -0.43, -0.48, 0.34, 0.30),
    (-1.02, 0.68, -0.43, -0.48, 0.34, 0.30),
)
PAPER_LEVEL_2 = (
    (-3.03, 2.99, -0.40, -0.51, 1.23, 0.96),
    (-3.03, 2.99, -0.42, -0.49, 1.25, 0.99),
    (-3.04, 2.71, -0.49, -0.40, 1.13, 0.85),
    (-3.04, 2.71, -0.50, -0.40, 1.12, 0.86),
    (-2.93, 2.70, -0.38, -0.50, 1.15, 0.91),
    (-2.93, 2.70, -0.35, -0.48, 1.21, 1.05),
)
PAPER_SEPARATED = (6, 6, 6, 6, 1, 1)
PAPER_SECONDS = (6154, 736, 460, 6853, 48, 65)
PAPER_ITERATIONS = (
    (20289, 14250, 15752, 19571, 23920, 16983),
    (1445, 1101, 1780, 1958, 2005, 1033),
    (679, 480, 504, 1074, 840, 805),
    (11272, 7916, 8750, 10866, 13288, 9446),
    (767, 625, 871, 821, 834, 1051),
    (377, 260, 288, 595, 467, 447),
)
LOOKS = [f"#{number}" for number in range(1, 7)]
TRUE_LAYOVER = np.column_stack(
    [twin.facade_heights()[twin.layover_looks()], np.full(6, twin.ROOF_HEIGHT)]
)


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def is_separated(heights: np.ndarray) -> np.ndarray:
    """Whether both of (…, six looks, 2) lie within a quarter resolution of their truth."""
    return (np.abs(heights - TRUE_LAYOVER) <= twin.RAYLEIGH / 4).all(axis=-1)


def counts(outcome: Outcome) -> tuple[int, int]:
    """Scatterers in single and in double looks."""
    orders = outcome.scatterers["scatterers"]
    return int((orders == 1).sum()), int((orders == 2).sum())


def tables(
    scene: twin.Scene, outcomes: Sequence[Outcome], admm: dict[str, Convergence]
) -> dict[str, Table]:
    def by_case(cells: Iterable[Sequence[str]]) -> list[Sequence[str]]:
        return [(case.label, *row) for case, row in zip(CASES, cells)]

    orders = np.isfinite(scene.snr_db).sum(axis=0)
    singles, doubles = (orders == 1).sum(), 2 * (orders == 2).sum()
    on_facade = (np.isfinite(scene.snr_db[0]) & (orders == 1)).sum()
    true_counts = ("Truth", str(singles), str(doubles), f"{singles / doubles:.2f}", str(on_facade))
    statistics = ("Count", "Min", "Max", "Mean", "Median", "SD", "NMAD", "MAD")
    repeats = len(outcomes[0].repeated.layover)
    return {
        "findings": Table(
            "The paper's findings on the twin",
            ("Finding of the paper", "On the twin", "Holds"),
            [(*texts, "yes" if holds else "no") for *texts, holds in findings(outcomes, admm)],
        ),
        "layover": Table(
            "Heights of the six layover looks (m)",
            ("", *LOOKS, "Separated"),
            [
                ("Truth", *map(_heights, TRUE_LAYOVER), ""),
                *by_case(map(_layover, outcomes, PAPER_SEPARATED)),
            ],
        ),
        "repeats": Table(
            f"Layover looks separated in {repeats} draws, and Level 1 in the same draws",
            ("", *LOOKS, "Level 1 count", "Mean (m)", "SD (m)"),
            by_case(_repeats(outcome.repeated) for outcome in outcomes)
            + [
                (f"{case.label}, no motion", *_repeats(outcome.at_rest))
                for case, outcome in zip(CASES, outcomes)
                if outcome.at_rest
            ],
        ),
        "counts": Table(
            "Numbers of scatterers",
            ("", "Single", "Double", "Ratio", "Facade"),
            [true_counts, *by_case(map(_counts, outcomes, PAPER_COUNTS))],
        ),
        "level-1": Table(
            "Level 1: height errors of the 30 bright scatterers (m)",
            ("", *statistics),
            by_case(map(_statistics, [outcome.level_1 for outcome in outcomes], PAPER_LEVEL_1)),
        ),
        "level-2": Table(
            "Level 2: height errors of the single scatterers within the gate (m)",
            ("", *statistics, "Gated"),
            by_case(
                (*_statistics(outcome.level_2, theirs), str(outcome.level_2["GATED"]))
                for outcome, theirs in zip(outcomes, PAPER_LEVEL_2)
            ),
        ),
        "times": Table(
            "Run time for the 594 looks (s)",
            ("", "Twin", "Paper"),
            by_case((f"{o.seconds:.2f}", f"{s:,}") for o, s in zip(outcomes, PAPER_SECONDS)),
        ),
        "iterations": Table(
            "ADMM iterations for the six layover looks",
            ("", *LOOKS),
            [
                (name, *_iterations(ours, theirs))
                for (name, ours), theirs in zip_longest(admm.items(), PAPER_ITERATIONS)
            ],
        ),
    }


def _heights(heights: np.ndarray) -> str:
    return ", ".join(f"{height:.1f}" for height in heights[np.isfinite(heights)]) or "none"


def _layover(outcome: Outcome, theirs: int) -> list[str]:
    cube = height_cube(outcome.scatterers, (twin.GRID.rows, twin.GRID.cols))
    heights = cube[twin.layover_looks()]
    return [*map(_heights, heights), f"{is_separated(heights).sum()} ({theirs})"]


def _repeats(repeated: Repeated) -> list[str]:
    level_1, shares = repeated.level_1, map(_percent, is_separated(repeated.layover).T)
    return [*shares, str(level_1["COUNT"]), f"{level_1['MEAN']:+.2f}", f"{level_1['SD']:.2f}"]


def _counts(outcome: Outcome, theirs: tuple[int, ...]) -> list[str]:
    single, double = counts(outcome)
    return [
        f"{single} ({theirs[0]})",
        f"{double} ({theirs[1]})",
        f"{single / max(double, 1):.2f} ({theirs[0] / theirs[1]:.2f})",
        f"{outcome.level_2['COUNT']} ({theirs[2]})",
    ]


def _statistics(ours: dict[str, float], theirs: tuple[float, ...]) -> list[str]:
    names = ("MIN", "MAX", "MEAN", "MEDIAN", "SD", "NMAD")
    cells = [f"{ours[name]:.2f} ({value:.2f})" for name, value in zip(names, theirs)]
    return [str(ours["COUNT"]), *cells, f"{ours['MAD']:.2f}"]


def _iterations(ours: Convergence, theirs: tuple[int, ...] | None) -> list[str]:
    brackets = [f" ({count:,})" for count in theirs] if theirs else [""] * len(LOOKS)
    return [f"{count:,}{bracket}" for count, bracket in zip(ours.iterations, brackets)]


def _percent(flags: np.ndarray) -> str:
    return f"{flags.mean():.0%}"


def findings(
    outcomes: Sequence[Outcome], admm: dict[str, Convergence]
) -> list[tuple[str, str, bool]]:
    """Each claim, our evidence and whether it holds. Data models are compared under NLS."""
    single, multi, fake = outcomes[::2]
    separated = [is_separated(outcome.repeated.layover) for outcome in (multi, fake)]
    agree = [
        np.isclose(a.repeated.layover, b.repeated.layover, 0, 0.1, equal_nan=True).all(axis=-1)
        for a, b in zip(outcomes[::2], outcomes[1::2])
    ]
    doubles = [counts(outcome)[1] for outcome in outcomes]
    spread = [outcome.repeated.level_1["SD"] for outcome in (single, multi, fake)]
    facade = [outcome.level_2["SD"] for outcome in (single, multi, fake)]
    in_paper = list(admm)[: len(PAPER_ITERATIONS)]
    steps = {name: round(admm[name].iterations.mean()) for name in in_paper}
    losses = {name: (admm[name].iterations > admm["Baseline"].iterations).sum() for name in steps}
    slower = [f"{name} in {count} of 6 looks" for name, count in losses.items() if count]
    best = min(steps, key=steps.__getitem__)
    return [
        (
            "Multi-master separates layover where fake single-master mostly fails",
            f"{_percent(separated[0])} against {_percent(separated[1])} of the repeated looks",
            separated[0].mean() > 0.5 > separated[1].mean(),
        ),
        (
            "The two algorithms of a data model give the same layover heights",
            "Within 0.1 m in {} (single-), {} (multi-) and {} (fake single-master); 90% counts "
            "as the same".format(*map(_percent, agree)),
            min(flags.mean() for flags in agree) >= 0.9,
        ),
        (
            "Fake single-master finds fewer than half as many doubles as multi-master",
            f"{doubles[4]} against {doubles[2]} scatterers",
            doubles[4] < doubles[2] / 2,
        ),
        (
            "Single-master NLS finds almost twice as many doubles as L1RLS",
            f"{doubles[0]} against {doubles[1]} scatterers",
            doubles[0] > 1.5 * doubles[1],
        ),
        (
            "On bright singles, multi-master is slightly more precise than fake single-master",
            f"SD {spread[1]:.3f} against {spread[2]:.3f} m in the repeats; under 2% is a tie",
            spread[1] < 0.98 * spread[2],
        ),
        (
            "On bright singles, multi-master is slightly more precise than single-master",
            f"SD {spread[1]:.3f} against {spread[0]:.3f} m in the repeats",
            spread[1] < 0.98 * spread[0],
        ),
        (
            "On the whole facade, multi-master has the least spread",
            f"SD {facade[1]:.2f} m, against {facade[0]:.2f} (single-) and {facade[2]:.2f} m "
            "(fake single-master)",
            facade[1] < 0.98 * min(facade[::2]),
        ),
        (
            "BiCRAM is the slowest of the four on pairs",
            f"{outcomes[3].seconds:.2f} s, against {multi.seconds:.2f} s for multi-master NLS",
            max(outcomes[2:], key=lambda outcome: outcome.seconds) is outcomes[3],
        ),
        (
            "Every acceleration of ADMM saves iterations, on average",
            f"Slower than the baseline: {', '.join(slower) or 'none'}",
            max(steps.values()) == steps["Baseline"],
        ),
        (
            "Preconditioning with over-relaxation saves the most",
            f"{steps['Precondition+Relax']:,} iterations on average. The best of the six is {best} "
            f"with {steps[best]:,}, and the baseline takes {steps['Baseline']:,}",
            best == "Precondition+Relax",
        ),
    ]
