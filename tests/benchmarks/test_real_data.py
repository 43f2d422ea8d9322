import numpy as np
import pytest

from sartomo.benchmarks import real_data


@pytest.fixture(scope="module")
def houston(shared_data):
    return real_data.Houston(shared_data)


def test_real_singles_are_not_split_and_their_error_bars_cover(houston):
    runs = [houston.singles(seed) for seed in (1, 2, 3)]
    assert max(run["ghosts"] for run in runs) < 0.5
    assert all(92 < run["covered"] < 98 for run in runs)
    assert np.mean([run["nmad"] / run["plain"] for run in runs]) < 0.9
    assert houston.singles(1, ideal_scatterers=True)["ghosts"] > 2


def test_real_doubles_are_not_suppressed(houston):
    assert houston.doubles(1, 1) > 90
    assert houston.doubles(1, 0.6) > houston.doubles(1, 0.6, ideal_scatterers=True) - 5


def test_houstons_coherent_looks_come_through_the_whole_job(houston, tmp_path):
    result = houston.whole_job(1, tmp_path)
    assert result["found"] > 85
    assert result["ghosts"] < 0.5
    assert result["verdict"] == "Good"


def test_mexico_city_needs_no_settings(shared_data, tmp_path):
    result = real_data.mexico(tmp_path, shared_data)
    assert result["found"] > 95
    assert 0.9 < result["slope"] < 1.1
    assert result["correlation"] > 0.85
