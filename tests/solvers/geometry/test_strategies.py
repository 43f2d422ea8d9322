import csv
import datetime as dt
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
from cases import PAIRS, SHORT, TWIN
from hypothesis import given
from hypothesis import strategies as st

from sartomo.solvers.geometry import strategies
from sartomo.solvers.geometry.bounds import height_bound
from sartomo.solvers.geometry.height_range import default_heights
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.geometry.resolution import ambiguity, rayleigh
from sartomo.solvers.numerics.heaviest_matching import heaviest_matching


def test_the_twin_is_the_shared_geometry(shared_data):
    with (shared_data / "munich_twin.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert TWIN.kz == pytest.approx([float(row["kz"]) for row in rows])
    assert list(TWIN.names) == [row["date"] for row in rows]
    assert rayleigh(TWIN.kz) == pytest.approx(12.66, abs=0.01)


def test_pair_counts_and_kinds():
    graphs = {name: make(TWIN) for name, make in strategies.STRATEGIES.items()}
    assert graphs["Sequential pairs"] == PAIRS
    assert [len(graphs[n]) for n in ("Chain", "Small baseline", "All pairs")] == [30, 87, 465]
    assert [name for name, graph in graphs.items() if graph.is_single_master] == ["Single master"]


@pytest.mark.parametrize("name", strategies.STRATEGIES)
def test_the_order_of_the_bands_does_not_matter(name):
    shuffled = TWIN.subset(np.random.default_rng(0).permutation(31))
    named = [
        [(images.names[a], images.names[b]) for a, b in strategies.STRATEGIES[name](images).pairs]
        for images in (TWIN, shuffled)
    ]
    assert named[0] == named[1]


def test_bistatic_pairs_stay_together_after_a_lone_image():
    days = [0, 5, 5, 9, 9, 20, 30, 30, 41, 50, 60, 60, 70, 70]
    images = replace(SHORT, dates=[dt.date(2020, 1, 1) + dt.timedelta(d) for d in days], names=())
    assert strategies.sequential_pairs(images).differences(images.days).tolist() == [
        0,
        0,
        0,
        9,
        0,
        0,
    ]


def test_small_baseline_keeps_exactly_the_pairs_within_both_limits():
    expected = {
        (a, b)
        for a in range(31)
        for b in range(a + 1, 31)
        if (TWIN.dates[b] - TWIN.dates[a]).days <= 60 and abs(TWIN.kz[b] - TWIN.kz[a]) <= 0.1
    }
    assert set(strategies.small_baseline(TWIN, 60, 0.1).pairs) == expected


@given(st.integers(0, 10**6), st.integers(2, 11), st.floats(0.2, 1))
def test_the_matching_is_the_heaviest_of_all(seed, size, density):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((size, size)) * (rng.random((size, size)) < density), 1)
    weights += weights.T

    @lru_cache(None)
    def best(nodes):
        if len(nodes) < 2:
            return 0
        first, rest = nodes[0], nodes[1:]
        return max(best(rest), *(weights[first, n] + best(tuple(set(rest) - {n})) for n in rest))

    pairs = heaviest_matching(weights)
    assert len({node for pair in pairs for node in pair}) == 2 * len(pairs)
    assert sum(weights[pair] for pair in pairs) == pytest.approx(best(tuple(range(size))))


def test_best_precision_beats_sequential_pairs_within_the_days():
    bounds = [height_bound(TWIN, 10, graph=PAIRS)]
    for days in (44, 100, 1000):
        graph = strategies.best_precision(TWIN, days)
        assert graph.is_disjoint
        assert graph.differences(TWIN.days).max() <= days
        bounds.append(height_bound(TWIN, 10, graph=graph))
    assert bounds == sorted(set(bounds), reverse=True)


def test_the_bound_is_the_papers_with_an_annual_sine():
    bounds = [height_bound(TWIN, 2, Motion("Seasonal", peak_day=day)) for day in range(0, 180, 30)]
    assert min(bounds) - 0.01 < 1.10 < max(bounds) + 0.01


def test_default_heights_stay_within_the_ambiguity_of_regular_baselines():
    kz = np.arange(8) * 2 * np.pi / 50
    low, high, step = default_heights(kz, 100)
    assert ambiguity(kz) == pytest.approx(50, abs=0.3)
    assert (low + high) / 2 == pytest.approx(100)
    assert 45 < high - low <= 50
    assert step < rayleigh(kz) / 4
