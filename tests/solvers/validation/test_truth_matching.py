from itertools import permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sartomo.solvers.validation.truth_matching import match_nearest, order_table, pair_heights

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(0, 40), st.integers(0, 40), st.floats(0.1, 12))
def test_nearest_matching_takes_the_closest_pair_first(seed, ours, theirs, reach):
    rng = np.random.default_rng(seed)
    first, second = rng.uniform(0, 10, (ours, 2)), rng.uniform(0, 10, (theirs, 2))
    distances = np.linalg.norm(first[:, None] - second, axis=2)
    expected = [-1] * ours
    for a, b in sorted(np.ndindex(ours, theirs), key=distances.__getitem__):
        if distances[a, b] <= reach and expected[a] < 0 and b not in expected:
            expected[a] = b
    assert match_nearest(first, second, reach).tolist() == expected


def test_ties_on_a_grid_stay_one_to_one_and_the_reach_is_inclusive():
    first = np.column_stack([np.arange(300.0), np.zeros(300)])
    partner = match_nearest(first, first + np.array([0.5, 0]), 0.5)
    matched = np.flatnonzero(partner >= 0)
    assert len(set(partner[matched])) == len(matched) >= 200
    assert set(matched - partner[matched]) <= {0, 1}


@given(seeds)
def test_heights_are_paired_at_the_least_cost_within_their_site(seed):
    rng = np.random.default_rng(seed)
    ours, theirs = (rng.permutation(np.repeat(range(8), rng.integers(0, 4, 8))) for _ in range(2))
    estimates, truths = rng.normal(size=len(ours)), rng.normal(size=len(theirs))
    pairs = pair_heights(ours, estimates, theirs, truths)
    assert (ours[pairs.estimate] == theirs[pairs.truth]).all()
    assert len(set(pairs.estimate)) == len(set(pairs.truth)) == len(pairs.truth)
    for site in range(8):
        few, many = sorted([estimates[ours == site], truths[theirs == site]], key=len)
        least = min(((few - choice) ** 2).sum() for choice in permutations(many, len(few)))
        errors = (estimates[pairs.estimate] - truths[pairs.truth])[ours[pairs.estimate] == site]
        assert len(errors) == len(few)
        assert np.isclose(errors @ errors, least)


def test_order_table_counts_sites_of_either_side():
    table = order_table(np.array([1, 2, 2, 5]), np.array([1, 2, 3, 3]))
    assert table.tolist() == [[0, 1, 0], [0, 1, 1], [1, 0, 0]]
