import numpy as np
import pytest
from cases import TWIN, inversion, looks, spaced

from sartomo.solvers.fitting import noise as model
from sartomo.solvers.fitting.weighted import weighted_fit

SOLVER = inversion("Single-master", max_scatterers=1)
LAGS = np.abs(TWIN.days[:, None] - TWIN.days)


def kernel(memory):
    annual = model.ANNUAL * np.cos(2 * np.pi * LAGS / 365.25)
    return np.exp(-LAGS / memory) + np.exp(-2 * LAGS / np.ptp(TWIN.days)) + annual


def plain_gls(phases, variances, memory):
    """One look's height and its deviation, by dense restricted maximum likelihood."""
    design, fits = np.column_stack([TWIN.kz, np.ones(31)]), []
    for level in model.LEVELS:
        covariance = np.diag(variances) + level * kernel(memory)
        weights = np.linalg.inv(covariance)
        normal = design.T @ weights @ design
        solution = np.linalg.solve(normal, design.T @ weights @ phases)
        left = phases - design @ solution
        cost = left @ weights @ left
        score = 29 * np.log(cost) + np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(normal)[1]
        fits.append((score, solution[0], np.sqrt(np.linalg.inv(normal)[0, 0] * cost / 29)))
    return min(fits)[1:]


def test_the_weighted_fit_is_that_of_dense_generalised_least_squares():
    rng = np.random.default_rng(0)
    variances, truth = rng.uniform(0.3, 4, 31), spaced(1, 0, 30, rng)
    covariance = 0.02**2 * (np.diag(variances) + 3 * kernel(60))
    phases = TWIN.kz[:, None] * truth + rng.multivariate_normal(np.zeros(31), covariance, 30).T
    values = np.exp(1j * phases) * rng.normal(1, 0.01, phases.shape)
    (found,) = SOLVER.search(SOLVER.observer(values)[0])
    noise = model.Noise(tuple(variances), 60)
    parts = model.noise_parts(SOLVER.model, TWIN, SOLVER.search.rates, noise)
    fit, deviations = weighted_fit(found.batch, found.fits[0], parts)
    heights, bars = np.transpose([plain_gls(look, variances, 60) for look in phases.T])
    assert np.median(np.abs(fit.parameters[0, 0] - heights) / bars) < 0.05
    # Student's t for 29 degrees of freedom, over the normal.
    assert np.median(deviations[0, 0] / bars) == pytest.approx(2.045 / 1.96, rel=0.02)


def estimated(errors):
    return model.estimate_noise(SOLVER.model, TWIN, SOLVER.search.rates, errors, always=False)


def test_each_dates_variance_is_recovered_beside_drift():
    rng = np.random.default_rng(1)
    variances = np.where(np.arange(31) % 7 == 3, 6.0, 1.0)
    errors = rng.multivariate_normal(np.zeros(31), np.diag(variances) + kernel(50), 500).T
    found = estimated(errors * rng.uniform(0.1, 1, 500))
    assert np.abs(np.log(found.variances / variances)).max() < 0.5
    assert found.memory == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_and_close_doubles_get_no_weights(seed):
    rng = np.random.default_rng(seed)
    assert estimated(rng.normal(size=(31, 60))) is None
    assert SOLVER.survey_of(looks(spaced(2, 6, 400, rng), 10, rng)).noise is None
