import numpy as np
import pytest
from cases import PAIRS, SHORT, TWIN, by_look, inversion, looks, spaced
from scipy import stats

from sartomo.solvers.geometry import strategies
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.inversion.false_alarm import upper_quantile
from sartomo.solvers.numerics import cache

CASES = [
    (TWIN, "Multi-master", "Sequential pairs"),
    (SHORT, "Single-master", "Single master"),
    (SHORT, "Pair likelihood", "Best precision"),
    (SHORT, "Multi-master", "Small baseline"),
]
IDS = [f"{len(images)} {model} {name}" for images, model, name in CASES]


def solver_for(images, model, name, rate, **more):
    graph = strategies.STRATEGIES[name](images)
    return inversion(model, graph, images, criterion="False alarm rate", false_alarm=rate, **more)


@pytest.mark.parametrize(("images", "model", "name"), CASES, ids=IDS)
def test_one_percent_holds_and_error_bars_cover(images, model, name):
    """benchmarks/accuracy.py has the trials for 0.1 %, and every model and strategy."""
    rng, solver = np.random.default_rng(1), solver_for(images, model, name, 0.01)
    noise = solver(looks(np.zeros((0, 10_000)), 0, rng, images))
    assert 0.005 < (noise.orders > 0).mean() < 0.015
    for snr_db in (3, 6, 30):
        truth = spaced(1, 0, 6000, rng)
        result = solver(looks(truth, snr_db, rng, images))
        assert (result.orders > 1).mean() < 0.015
        height, bar = (by_look(result.scatterers, 1, 6000, key) for key in ("height", "h_stdev"))
        covered = (np.abs(height - truth) < 1.96 * bar)[np.isfinite(bar)].mean()
        assert snr_db < 6 or 0.92 < covered < 0.97


def test_the_default_rate_holds_for_noise():
    solver = solver_for(*CASES[1], 0.001)
    noise = solver(looks(np.zeros((0, 80_000)), 0, np.random.default_rng(2), SHORT))
    assert 0.0005 < (noise.orders > 0).mean() < 0.0015


def test_the_rate_holds_with_motion_and_with_missing_dates():
    solver = solver_for(*CASES[1], 0.02, motion=Motion("Linear"), max_scatterers=1)
    noise = looks(np.zeros((0, 5000)), 0, np.random.default_rng(3), SHORT)
    assert 0.01 < (solver(noise).orders > 0).mean() < 0.03
    noise[[2, 5, 9]] = 0
    assert 0.01 < (solver(noise).orders > 0).mean() < 0.03


@pytest.mark.parametrize("model", ["Single-master", "Multi-master", "Pair likelihood"])
def test_snr_and_amplitude_are_those_of_the_images(model):
    rng = np.random.default_rng(4)
    table = inversion(model, PAIRS)(50 * looks(spaced(1, 0, 500, rng), 15, rng)).scatterers
    assert np.median(table["snr_db"]) == pytest.approx(15, abs=0.4)
    assert np.median(table["amplitude"]) == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("law", [stats.expon(), stats.gamma(3), stats.weibull_min(0.8)])
def test_the_tail_is_continued_beyond_the_trials(law):
    rates = [law.sf(upper_quantile(law.rvs(20_000, seed), 1e-3)[0]) for seed in range(20)]
    assert np.mean(rates) == pytest.approx(1e-3, rel=0.25)


def test_cached_numbers_survive_a_restart_and_a_damaged_file_is_recomputed(monkeypatch):
    assert cache.cached("key", 2, lambda: (1.0, 2.0)) == (1.0, 2.0)
    monkeypatch.setattr(cache, "_remembered", {})
    assert cache.cached("key", 2, lambda: (5.0, 5.0)) == (1.0, 2.0)
    monkeypatch.setattr(cache, "_remembered", {})
    (cache.cache_folder() / "thresholds" / "key.json").write_text("[1.0, NaN]")
    assert cache.cached("key", 2, lambda: (3.0, 4.0)) == (3.0, 4.0)
