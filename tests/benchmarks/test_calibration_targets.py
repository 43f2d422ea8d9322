import numpy as np

from sartomo.benchmarks import calibration_scenes as scenes
from sartomo.benchmarks.calibration import REACHES, invert, score, simulator_screens


def test_a_calibrated_stack_is_nearly_as_good_as_one_without_atmosphere(provider, tmp_path):
    town, haze = scenes.town(256, 11), simulator_screens(256, 11)
    clear, hazy = (score(town, invert(town, each, tmp_path)) for each in (None, haze))
    assert clear.doubles > 0.9
    assert hazy.singles > clear.singles - 0.05
    assert hazy.doubles > clear.doubles - 0.05
    assert (hazy.errors / clear.errors)[REACHES.index(10)] < 1.3


def test_the_score_notices_wrong_and_missing_scatterers():
    town = scenes.town(128, 1)
    assert score(town, town.heights + 40)[:2] == (1, 1)
    assert score(town, town.heights + np.array([0, 4])[:, None, None]).doubles == 0
    assert score(town, town.heights * np.array([1, np.nan])[:, None, None]).doubles == 0
