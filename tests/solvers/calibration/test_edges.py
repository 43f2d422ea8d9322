import numpy as np
import pytest
from scipy.optimize import least_squares

from sartomo.benchmarks.calibration_scenes import noise
from sartomo.solvers.calibration.doubles import find_beats
from sartomo.solvers.calibration.edges import Edges, fit_edges
from sartomo.solvers.calibration.phase_model import PhaseModel
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.simulation.twin import munich_twin

TWIN = munich_twin()
CHAIN = Graph(tuple((n, n + 1) for n in range(30)))


def profile(rng, count):
    """Heights and reflectivities, the stronger first."""
    heights = rng.uniform(-20, 20) + np.array([0, rng.choice([-1, 1]) * rng.uniform(9, 25)])
    gamma = np.array([8, rng.uniform(3, 7)]) * np.exp(7j * rng.random(2))
    return heights[:count], gamma[:count]


def echo(heights, gamma, pairs):
    images = np.exp(1j * np.outer(TWIN.kz, heights)) @ gamma
    return pairs.interferograms(images) if pairs else images


def plain_solution(product, first, second, pairs):
    """‖(R·γ)∘conj(S·θ) − g∘conj(h)‖² over both profiles' heights and reflectivities, by scipy."""

    def profiles(values):
        heights, real, imaginary = values.reshape(3, -1)
        cut = [len(first[0])]
        return list(zip(np.split(heights, cut), np.split(real + 1j * imaginary, cut)))

    def residual(values):
        g, h = (echo(*end, pairs) for end in profiles(values))
        return (g * h.conj() - product).view(float)

    heights, gamma = map(np.concatenate, zip(first, second))
    result = least_squares(residual, np.r_[heights, gamma.real, gamma.imag], method="lm")
    return profiles(result.x), 2 * result.cost / np.sum(np.abs(product) ** 2)


def as_edges(profiles):
    def weaker(heights, gamma):
        return (gamma[1] / gamma[0], heights[1] - heights[0]) if len(gamma) > 1 else (0, 0)

    ratio, gap = np.array([[weaker(*end) for end in ends] for ends in profiles]).transpose(2, 0, 1)
    difference = np.array([[first[0][0] - second[0][0]] for first, second in profiles])
    return Edges(difference, ratio, gap.real)


@pytest.mark.parametrize("pairs", [None, CHAIN], ids=["images", "interferograms"])
def test_the_batched_fit_solves_the_papers_objective(pairs):
    rng = np.random.default_rng(3)
    truths = [[profile(rng, n) for n in counts] for counts in 4 * [(1, 1), (1, 2), (2, 1), (2, 2)]]
    products = []
    for ends in truths:
        atmosphere = np.exp(7j * rng.random(31))
        g, h = ((echo(*end, None) + noise((31,), rng)) * atmosphere for end in ends)
        products.append(pairs.interferograms(g * h.conj()) if pairs else g * h.conj())
    plain, costs = zip(*(plain_solution(p, *ends, pairs) for p, ends in zip(products, truths)))
    expected, truth = as_edges(plain), as_edges(truths)
    start = Edges(truth.difference + 0.7, truth.ratio * (0.8 + 0.2j), truth.gap * 1.03)
    fitted, cost = fit_edges(PhaseModel.of(TWIN, pairs, Motion()), np.array(products), start, 40)
    assert cost == pytest.approx(costs, rel=0.005)
    # Noise can put the minimum in a flat valley, where two scatterers merge and cancel.
    is_sharp = np.abs(expected.gap - truth.gap).max(axis=1) < 5
    assert is_sharp.sum() >= 15
    for found, wanted in zip(fitted, expected):
        assert found[is_sharp] == pytest.approx(wanted[is_sharp], abs=0.02)


def test_amplitudes_give_a_doubles_gap_and_ratio_and_no_beat_otherwise():
    rng, model = np.random.default_rng(0), PhaseModel.of(TWIN, None, Motion())
    truths = [profile(rng, 2) for _ in range(200)]
    looks = np.array([echo(*truth, None) for truth in truths]) + noise((200, 31), rng)
    beats = find_beats(model, looks * np.exp(7j * rng.random((200, 31))))
    _, ratio, gap = (column[:, 0] for column in as_edges(list(zip(truths, truths))))
    assert np.percentile(np.abs(beats.gap - np.abs(gap)), 95) < 1.5
    assert np.median(np.abs(beats.ratio - np.where(gap > 0, ratio, ratio.conj()))) < 0.1
    for level in (0, 8):
        assert np.mean(find_beats(model, level + noise((3000, 31), rng)).ratio != 0) < 0.01
