import itertools

import numpy as np
import pytest
from cases import RAYLEIGH, TWIN, by_look, inversion, is_found, looks, spaced

from sartomo.solvers.errors import SartomoError
from sartomo.solvers.estimators.bicram import COUPLING, HalfStep
from sartomo.solvers.estimators.l1rls import lasso
from sartomo.solvers.estimators.pair_search import PairSearch
from sartomo.solvers.fitting.admm import Acceleration, Factored
from sartomo.solvers.inversion.settings import DATA_MODELS, METHODS

STEERING = np.exp(1j * np.outer(TWIN.kz, np.arange(-30, 31, 2)))
PAIRINGS = [(method, model) for method, models in METHODS.items() for model in models]


def doubles(count, snr_db=10):
    rng = np.random.default_rng(0)
    return looks(spaced(2, RAYLEIGH, count, rng), snr_db, rng)


@pytest.mark.parametrize("share", [0.8, 1.0])
@pytest.mark.parametrize(
    ("method", "model", "allowance"), [("BiCRAM", "Multi-master", 5), ("L1RLS", "Single-master", 3)]
)
def test_sparse_estimators_keep_up_with_nls(method, model, allowance, share):
    rng = np.random.default_rng(1)
    truth = spaced(2, share * RAYLEIGH, 600, rng)
    values = looks(truth, 10, rng)
    sparse, nls = (inversion(model, method=each)(values).scatterers for each in (method, "NLS"))
    assert 100 * (is_found(nls, truth).mean() - is_found(sparse, truth).mean()) <= allowance
    differences = np.abs(by_look(sparse, 2, 600) - by_look(nls, 2, 600))
    assert (differences[np.isfinite(differences)] < 0.05).mean() >= 0.9


def test_bicram_finds_both_peaks_in_its_own_sparse_profile(monkeypatch):
    monkeypatch.delattr(PairSearch, "__call__")
    solver = inversion("Multi-master", method="BiCRAM")
    look = solver.explain(looks([[-11.3], [9.6]], 25, np.random.default_rng(2))[:, 0])
    heights, amplitudes = look.spectrum
    assert np.count_nonzero(amplitudes > 1e-3) < len(amplitudes) / 2
    for truth in (-11.3, 9.6):
        assert amplitudes[np.abs(heights - truth) < 4].sum() > 0.25 * amplitudes.sum()


@pytest.mark.parametrize(("method", "model"), PAIRINGS)
def test_every_method_finds_a_single_and_survives_junk(method, model):
    rng = np.random.default_rng(3)
    truth = spaced(1, 0, 20, rng)
    junk = np.column_stack(
        [np.ones(31), np.zeros(31), (-1.0) ** np.arange(31), 10.0 ** -np.arange(31)]
    )
    values = np.hstack([looks(truth, 30, rng), junk, looks(np.zeros((0, 20)), 0, rng)])
    result = inversion(model, method=method)(values, candidates=True)
    singles = by_look(result.candidates, 1, 44)[:, :20]
    assert singles == pytest.approx(truth, abs=0.3)
    assert all(
        np.isfinite(column).all()
        for name, column in result.scatterers.items()
        if not name.startswith(("misfit", "gain"))
    )


@pytest.mark.parametrize("method", ["Tikhonov", "Beamforming"])
def test_smooth_estimators_separate_distant_scatterers(method):
    rng = np.random.default_rng(4)
    truth = spaced(2, 2.5 * RAYLEIGH, 200, rng)
    table = inversion("Single-master", method=method)(looks(truth, 15, rng)).scatterers
    assert is_found(table, truth).mean() > 0.95


def test_multi_master_beam_is_the_papers_closed_form():
    values = doubles(1)[:, 0]
    heights, curve = inversion("Multi-master").explain(values).beam
    steering = np.exp(1j * np.outer(TWIN.kz[1:30:2] - TWIN.kz[0:30:2], heights))
    match = (steering.conj().T @ (values[1:30:2] * values[0:30:2].conj())).real
    assert curve**2 == pytest.approx(np.maximum(match, 0) / 15, abs=1e-4)


def test_a_method_that_does_not_fit_is_refused_with_those_that_do():
    for method, model in set(itertools.product(METHODS, DATA_MODELS[1:])) - set(PAIRINGS):
        with pytest.raises(SartomoError, match=f"{method} does not fit .* there are NLS"):
            inversion(model, method=method)


@pytest.mark.parametrize("switches", list(itertools.product([False, True], repeat=3)))
def test_lasso_meets_its_optimality_conditions(switches):
    values = doubles(4)
    weight = 0.1 * np.abs(STEERING.conj().T @ values).max(axis=0)
    found = lasso(Factored(STEERING), values, weight, None, Acceleration(*switches), 1e-6, 30_000)
    slope = STEERING.conj().T @ (values - STEERING @ found.solution) / weight
    support = found.solution != 0
    assert found.converged.all()
    assert 0 < support.mean() < 0.4
    assert np.abs(slope).max() < 1.001
    assert slope[support] == pytest.approx(np.exp(1j * np.angle(found.solution[support])), abs=1e-3)


def test_default_acceleration_needs_far_fewer_iterations_than_none():
    values = doubles(10)
    weight = 0.1 * np.abs(STEERING.conj().T @ values).max(axis=0)
    default, plain = (
        lasso(Factored(STEERING), values, weight, None, chosen, 1e-4, 30_000, 1).iterations.mean()
        for chosen in (Acceleration(), Acceleration(False, False, False))
    )
    assert default < plain / 2


def test_bicram_half_step_meets_its_optimality_conditions():
    rng = np.random.default_rng(5)
    matrix = STEERING[:15]
    scale, data = rng.normal(size=(2, 15, 3, 2)) @ [1, 1j]
    other = (rng.normal(size=(31, 3, 2)) @ [1, 1j]) * (rng.random((31, 3)) < 0.3)
    weight = np.array([0.5, 2, 6])
    x = HalfStep(Factored(matrix), data, other)(scale, other, weight, steps=3000)
    slope = matrix.conj().T @ (scale.conj() * (data - scale * (matrix @ x))) - COUPLING * (
        x - other
    )
    size = np.hypot(np.abs(x), np.abs(other))
    assert 0 < np.count_nonzero(size) < size.size
    assert (slope / weight)[size > 0] == pytest.approx(x[size > 0] / size[size > 0], abs=5e-3)
    assert np.abs(slope / weight).max() < 1.005
