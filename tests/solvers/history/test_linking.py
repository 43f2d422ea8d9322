import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.history.linking import linked

DAYS = 12.0 * np.arange(9)
NETWORK = Graph(tuple((a, b) for a in range(9) for b in range(a + 1, min(a + 4, 9))))


def images(seed):
    return np.random.default_rng(seed).normal(size=(9, 40)).view(complex)


def referred(values):
    return values * np.exp(-1j * np.angle(values[1]))


@settings(max_examples=15)
@given(st.integers(0, 999), st.lists(st.integers(0, 7), min_size=8, max_size=8))
def test_any_tree_gives_the_phases_and_with_a_good_guess_the_amplitudes(seed, parents):
    pairs = [
        (min(parent, child), child + 1)[:: (-1) ** child] for child, parent in enumerate(parents)
    ]
    truth, tree = images(seed), Graph(tuple(pairs))
    truth += np.exp(1j * np.angle(truth))
    found = linked(tree.interferograms(truth), tree, DAYS, np.abs(truth))
    np.testing.assert_allclose(referred(found), referred(truth), atol=1e-3)


def test_a_network_gives_the_images_but_for_dates_that_gaps_cut_off():
    truth = images(0)
    bands = NETWORK.interferograms(truth)
    bands[NETWORK.reference == 0, 3] = bands[4, 5] = bands[:, 7] = truth[0, 3] = truth[:, 7] = 0
    np.testing.assert_allclose(referred(linked(bands, NETWORK, DAYS)), referred(truth), atol=1e-3)


def test_wrapped_noisy_pairs_give_the_least_squares_of_the_unwrapped():
    rng = np.random.default_rng(1)
    phases = NETWORK.differences(rng.normal(0, 9, (9, 20))) + rng.normal(0, 0.2, (len(NETWORK), 20))
    design = NETWORK.differences(np.eye(9))
    expected = np.exp(1j * np.linalg.lstsq(design, phases, rcond=None)[0])
    found = linked(np.exp(1j * phases), NETWORK, DAYS)
    np.testing.assert_allclose(referred(found), referred(expected), atol=1e-3)
