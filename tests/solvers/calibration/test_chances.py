import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartomo.benchmarks.calibration_scenes import noise
from sartomo.solvers.calibration.motion_terms import log_chance
from sartomo.solvers.calibration.points import best_match, chance_match
from sartomo.solvers.geometry.resolution import ambiguity, far_baselines, rayleigh
from sartomo.solvers.simulation.twin import munich_twin


@pytest.mark.parametrize("patterns", [2, 200], ids=["smooth", "rough"])
def test_an_atmosphere_passes_for_motion_no_more_often_than_stated(patterns):
    rng, shape = np.random.default_rng(0), np.full(16, 0.25)
    places = rng.normal(size=(40, patterns))
    chances = [log_chance(places @ rng.normal(size=(patterns, 16)), shape) for _ in range(600)]
    assert 0.01 < np.mean(np.exp(chances) < 0.1) < 0.13


@pytest.mark.parametrize("bands", [7, 31])
def test_noise_rarely_matches_a_neighbour_even_if_its_speckle_is_shared(bands):
    values = noise((200, 9, 9, bands), np.random.default_rng(0))
    values = values[:, 1:, 1:] + values[:, :-1, 1:] + values[:, 1:, :-1]
    assert np.mean(best_match(values.reshape(200, 64, bands)) > chance_match(bands - 1)) < 0.03


@settings(max_examples=15)
@given(st.floats(2, 100), st.sampled_from([-1, 1]), st.booleans())
def test_a_far_baseline_rules_neither_resolution_nor_ambiguity(spans, side, paired):
    near = np.diff(munich_twin().kz) if paired else munich_twin().kz
    kz = np.r_[near, side * spans * np.ptp(near)]
    assert np.flatnonzero(far_baselines(kz, paired)).tolist() == [len(near)]
    assert rayleigh(kz, paired) == rayleigh(near, paired)
    assert ambiguity(kz, paired) == ambiguity(near, paired)


@pytest.mark.parametrize("images", [5, 7, 12, 30])
def test_ordinary_baselines_are_hardly_ever_far(images):
    draws = np.random.default_rng(0).normal(size=(400, images))
    assert np.mean([far_baselines(kz).any() for kz in draws]) < 0.03
