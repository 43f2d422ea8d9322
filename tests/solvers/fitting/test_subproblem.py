"""The paper's derivatives, proposition, theorems and corollary, on random problems."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sartomo.solvers.fitting.subproblem import Subproblem, admm, trust_region_newton

seeds, sizes = st.integers(0, 10**6), st.integers(1, 3)
few = settings(max_examples=20)


def problem_of(seed, size, noise=0.1, sign=1):
    rng = np.random.default_rng(seed)
    a, b = np.exp(2j * np.pi * rng.random((2, 1, 20, size)))
    x = rng.normal(size=(1, size, 2)) @ [1, 1j]
    x /= np.linalg.norm(x)
    clean = (a[0] @ x[0]) * (b[0] @ x[0]).conj()
    return Subproblem(a, b, sign * clean + noise * (rng.normal(size=(1, 20, 2)) @ [1, 1j])), x


def coupling(problem):
    """Aᴴ·diag(b)·B + Bᴴ·diag(conj b)·A"""
    half = problem.secondary[0].conj().T @ np.diag(problem.observed[0]) @ problem.reference[0]
    return half + half.conj().T


def eigenvalues(problem, x):
    return np.linalg.eigvalsh(problem.hessian(x)[0])


@given(seeds, sizes)
def test_gradient_and_hessian_equal_finite_differences(seed, size):
    problem, x = problem_of(seed, size, noise=1)
    steps = 1e-6 * np.vstack([np.eye(size), 1j * np.eye(size)])
    slopes = [(problem.objective(x + h) - problem.objective(x - h))[0] / 2e-6 for h in steps]
    curves = [(problem.gradient(x + h) - problem.gradient(x - h))[0] / 2e-6 for h in steps]
    assert problem.gradient(x)[0] == pytest.approx(slopes, abs=1e-5)
    assert problem.hessian(x)[0] == pytest.approx(np.array(curves), abs=1e-5)


@given(seeds, sizes, st.floats(0, 7))
def test_proposition_a_common_phase_keeps_the_hessians_eigenvalues(seed, size, angle):
    problem, x = problem_of(seed, size, noise=1)
    assert eigenvalues(problem, x * np.exp(1j * angle)) == pytest.approx(eigenvalues(problem, x))


@given(seeds, sizes, st.sampled_from([1, -1]))
def test_theorem_zero_is_critical_and_of_the_kind_that_the_coupling_says(seed, size, sign):
    problem, x = problem_of(seed, size, sign=sign)
    assert not problem.gradient(0 * x).any()
    expected = np.repeat(np.linalg.eigvalsh(-coupling(problem)), 2)
    assert eigenvalues(problem, 0 * x) == pytest.approx(expected)


@few
@given(seeds, sizes, st.floats(0, 7))
def test_theorem_nonzero_critical_points_form_a_flat_circle(seed, size, angle):
    problem, x = problem_of(seed, size)
    z = trust_region_newton(problem, x, 30)
    turned = z * np.exp(1j * angle)
    assert np.abs(z).max() > 0.1
    assert np.linalg.eigvalsh(coupling(problem)).max() > 0
    assert problem.gradient(turned) == pytest.approx(0, abs=1e-5)
    assert problem.objective(turned) == pytest.approx(problem.objective(z))
    assert eigenvalues(problem, turned)[0] == pytest.approx(0, abs=1e-5)


@few
@given(seeds, st.sampled_from([1, -1]))
def test_theorem_and_corollary_for_one_scatterer(seed, sign):
    problem, x = problem_of(seed, 1, noise=2, sign=sign)
    column = (problem.secondary * problem.reference.conj()).ravel()
    match = np.vdot(column, problem.observed).real
    assume(abs(match) > 0.5)
    z = trust_region_newton(problem, x, 40)
    assert abs(z[0, 0]) == pytest.approx(max(match, 0) ** 0.5 / np.linalg.norm(column), abs=1e-5)
    assert eigenvalues(problem, z)[0] > -1e-5


@few
@given(seeds, sizes)
def test_both_solvers_reach_the_same_minimum(seed, size):
    problem, x = problem_of(seed, size)
    newton, split = trust_region_newton(problem, x + 0.2, 30), admm(problem, x + 0.2, 400)
    assert problem.objective(split) == pytest.approx(problem.objective(newton), rel=1e-6)
    assert split.T @ split.conj() == pytest.approx(newton.T @ newton.conj(), abs=1e-4)


def test_newton_leaves_the_saddle_at_zero():
    problem, x = problem_of(0, 2)
    assert problem.objective(trust_region_newton(problem, 0 * x, 30)) <= problem.objective(x)
