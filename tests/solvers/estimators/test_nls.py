import numpy as np
import pytest
from cases import PAIRS, RAYLEIGH, TWIN, by_look, inversion, is_found, looks, percent_found, spaced
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from sartomo.solvers.geometry import strategies
from sartomo.solvers.inversion.settings import SUBPROBLEM_SOLVERS

MODELS = ["Single-master", "Multi-master", "Pair likelihood"]
SHARES = (0.4, 0.6, 0.8, 1.0, 1.5)
SOLVERS = {name: inversion(name) for name in MODELS}


@pytest.mark.parametrize(
    ("snr_db", "prototype"), [(6, (14, 38, 57, 72, 82)), (10, (44, 69, 79, 84, 94))]
)
def test_multi_master_finds_doubles_as_the_prototype_did(snr_db, prototype):
    for share, rate in zip(SHARES, prototype):
        assert percent_found(SOLVERS["Multi-master"], share, snr_db, 5000) >= rate - 2


def test_single_master_finds_nearly_all_doubles():
    assert percent_found(SOLVERS["Single-master"], 0.6, 10, 3000) >= 92
    assert percent_found(SOLVERS["Single-master"], 1.0, 10, 3000) >= 99


def test_fake_single_master_loses_most_doubles():
    fake = inversion("Fake single-master")
    assert percent_found(fake, 0.6, 10, 2000) < 15
    assert 15 < percent_found(fake, 1.0, 10, 2000) < 40
    assert "cannot be trusted for layover" in fake.warnings[0]


def test_pair_likelihood_finds_close_doubles_at_one_percent_false_doubles():
    solver = inversion("Pair likelihood", criterion="False alarm rate", false_alarm=0.01)
    for share, rate in ((0.4, 25), (0.6, 57), (1.0, 81)):
        assert percent_found(solver, share, 6, 3000) >= rate


@pytest.mark.parametrize("model", ["Multi-master", "Pair likelihood"])
@pytest.mark.parametrize("snr_db", [6, 10])
def test_single_heights_reach_the_bound(model, snr_db):
    rng = np.random.default_rng(snr_db)
    truth = spaced(1, 0, 6000, rng)
    heights = by_look(SOLVERS[model](looks(truth, snr_db, rng)).scatterers, *truth.shape)
    bound = (10 ** (snr_db / 10) * np.sum((TWIN.kz[1:30:2] - TWIN.kz[0:30:2]) ** 2)) ** -0.5
    assert np.isfinite(heights).mean() > 0.95
    assert np.sqrt(np.nanmean((heights - truth) ** 2)) <= 1.1 * bound


def plain_residual(unknowns, model, values):
    heights, gamma = unknowns[:2], unknowns[2:4] + 1j * unknowns[4:]
    signal = np.exp(1j * np.outer(TWIN.kz, heights)) @ gamma
    if model == "Multi-master":
        misfit = signal[1:30:2] * signal[0:30:2].conj() - values[1:30:2] * values[0:30:2].conj()
    elif model == "Pair likelihood":
        turns = np.angle((signal[:30].conj() * values[:30]).reshape(15, 2).sum(axis=1))
        misfit = signal[:30] * np.exp(1j * np.repeat(turns, 2)) - values[:30]
    else:
        misfit = signal - values
    return np.concatenate([misfit.real, misfit.imag])


@pytest.mark.parametrize("model", MODELS)
def test_heights_equal_those_of_scipy_started_at_the_truth(model):
    rng = np.random.default_rng(1)
    truth = spaced(2, 1.5 * RAYLEIGH, 25, rng)
    values = looks(truth, 15, rng)
    heights = by_look(SOLVERS[model](values).scatterers, *truth.shape)
    for look, found in enumerate(heights.T):
        steering = np.exp(1j * np.outer(TWIN.kz, truth[:, look]))
        gamma = np.linalg.lstsq(steering, values[:, look], rcond=None)[0]
        start = [*truth[:, look], *gamma.real, *gamma.imag]
        reference = least_squares(plain_residual, start, args=(model, values[:, look])).x
        assert found == pytest.approx(reference[:2], abs=0.05)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=15)
@given(
    height=st.floats(-28, 10),
    gap=st.floats(9, 18),
    weaker=st.floats(0.1, 1),
    scale=st.sampled_from([1e-25, 1e-3, 1, 3e4, 1e25]),
)
def test_clean_looks_come_back_exactly_at_any_scale(model, height, gap, weaker, scale):
    amplitudes = scale * np.array([[1, 1], [0, weaker]])
    truth = [[height] * 2, [height + gap] * 2]
    values = looks(truth, 1000, np.random.default_rng(0), amplitudes=amplitudes)
    table = SOLVERS[model](values).scatterers
    assert table["scatterers"].tolist() == [1, 2, 2]
    assert by_look(table, 1, 2)[0, 0] == pytest.approx(height, abs=2e-3)
    assert by_look(table, 2, 2)[:, 1] == pytest.approx([height, height + gap], abs=0.01)
    assert table["amplitude"] / scale == pytest.approx([1, 1, weaker], abs=2e-3)
    assert table["coherence"].min() > 0.999


@pytest.mark.parametrize("model", ["Multi-master", "Pair likelihood"])
def test_a_phase_on_each_pair_changes_nothing(model):
    rng = np.random.default_rng(2)
    values = looks(spaced(2, RAYLEIGH, 300, rng), 10, rng)
    screens = np.exp(1j * np.repeat(rng.uniform(0, 7, (16, 300)), 2, axis=0))[:31]
    before, after = (SOLVERS[model](v).scatterers for v in (values, values * screens))
    assert after["look"].tolist() == before["look"].tolist()
    assert after["height"] == pytest.approx(before["height"], abs=0.02)


@pytest.mark.parametrize("model", MODELS)
def test_three_scatterers(model):
    rng = np.random.default_rng(3)
    truth = spaced(3, 1.2 * RAYLEIGH, 300, rng)
    table = inversion(model, max_scatterers=3)(looks(truth, 20, rng)).scatterers
    assert is_found(table, truth).mean() > 0.95


@pytest.mark.parametrize("solver", SUBPROBLEM_SOLVERS[1:])
def test_the_papers_subproblem_solvers_lead_to_the_same_heights(solver):
    rng = np.random.default_rng(4)
    values = looks(spaced(2, 1.2 * RAYLEIGH, 200, rng), 15, rng)
    default, chosen = (
        by_look(each(values).scatterers, 2, 200)
        for each in (SOLVERS["Multi-master"], inversion("Multi-master", subproblem=solver))
    )
    assert (np.abs(default - chosen) < 0.05).mean() > 0.97


@pytest.mark.parametrize("name", ["Chain", "Small baseline", "All pairs", "Single master"])
def test_graphs_whose_pairs_share_images(name):
    rng = np.random.default_rng(5)
    truth = spaced(2, RAYLEIGH, 200, rng)
    solver = inversion("Multi-master", strategies.STRATEGIES[name](TWIN))
    assert is_found(solver(looks(truth, 20, rng)).scatterers, truth).mean() > 0.97


@pytest.mark.parametrize("model", MODELS)
def test_missing_dates_are_left_out_of_the_fit(model):
    rng = np.random.default_rng(6)
    truth = spaced(2, 1.5 * RAYLEIGH, 200, rng)
    values = looks(truth, 50, rng)
    values[rng.integers(31, size=200), np.arange(200)] = 0
    values[rng.integers(31, size=200), np.arange(200)] = np.nan
    values[:20, 0] = 0
    result = SOLVERS[model](values)
    assert result.orders[0] == -1
    assert np.abs(by_look(result.scatterers, 2, 200) - truth)[:, 1:].max() < 0.2


@pytest.mark.parametrize("model", MODELS)
def test_each_look_is_refined_with_its_own_kz(model):
    rng = np.random.default_rng(7)
    truth, stretch = spaced(2, 1.5 * RAYLEIGH, 300, rng), rng.uniform(0.7, 1.4, 300)
    kz = TWIN.kz[:, None] * stretch
    solver = inversion(model, kz_samples=kz)
    table = solver(looks(truth * stretch, 60, rng), kz).scatterers
    assert np.abs(by_look(table, 2, 300) - truth).max() < 0.1


@pytest.mark.parametrize("model", MODELS)
def test_a_look_does_not_depend_on_its_batch(model):
    rng = np.random.default_rng(8)
    values = looks(spaced(2, 0.8 * RAYLEIGH, 200, rng), 8, rng)
    together = SOLVERS[model](values).scatterers
    for look in range(0, 200, 10):
        alone = SOLVERS[model].explain(values[:, look]).scatterers
        rows = together["look"] == look
        assert alone["height"] == pytest.approx(together["height"][rows], abs=5e-3)
        assert alone["h_stdev"] == pytest.approx(together["h_stdev"][rows], rel=0.01)


def test_heights_far_from_zero():
    rng = np.random.default_rng(9)
    truth = 2500 + spaced(2, 1.5 * RAYLEIGH, 50, rng)
    solver = inversion("Multi-master", PAIRS, height_min=2470, height_max=2530)
    assert by_look(solver(looks(truth, 60, rng)).scatterers, 2, 50) == pytest.approx(
        truth, abs=0.05
    )
