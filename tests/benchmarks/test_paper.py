import numpy as np
import pytest

from sartomo.benchmarks import paper_twin as twin
from sartomo.benchmarks.pages import renew
from sartomo.benchmarks.paper_runs import CASES, GATE, Experiment
from sartomo.benchmarks.paper_tables import TRUE_LAYOVER, is_separated


def test_the_twin_meets_the_figures_that_the_paper_states():
    scene = twin.building(np.random.default_rng(0))
    orders = np.isfinite(scene.snr_db).sum(axis=0)
    assert orders.size == 594
    assert orders[twin.bright_looks()].tolist() == [1] * 30
    assert orders[twin.layover_looks()].tolist() == [2] * 6
    separations = np.ptp(TRUE_LAYOVER, axis=1) / 12.66
    np.testing.assert_allclose(separations[[0, -1]], [1.5, 0.8], atol=0.01)
    assert abs(GATE / 3 - 1.10) < 0.005


def test_a_case_runs_through_the_algorithms(provider, tmp_path):
    outcome = Experiment(tmp_path, repeats=4)(CASES[2])
    matches = outcome.level_2["OUTPUT"]
    true = twin.facade_heights()[matches["row"], matches["col"]]
    np.testing.assert_allclose(matches["truth"], true, atol=1e-4)
    assert is_separated(outcome.at_rest.layover).mean() > 0.7
    # The pairs take the motion for height, by the regression of its phase on their baselines.
    days = np.array([date.timetuple().tm_yday for date in twin.IMAGES.dates])
    phase = 4 * np.pi / 31 * np.cos(2 * np.pi * (days - 200) / 365.25)
    dphase, dkz = (values[1::2] - values[:30:2] for values in (phase, twin.IMAGES.kz))
    swelling = 0.15 * (twin.facade_heights()[twin.bright_looks()].mean() + 11)
    shift = outcome.repeated.level_1["MEAN"] - outcome.at_rest.level_1["MEAN"]
    assert shift == pytest.approx(swelling * (dphase @ dkz) / (dkz @ dkz), abs=0.06)


def test_only_the_named_table_of_the_page_is_renewed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- a -->\nold\n<!-- end -->\ntext\n<!-- b -->\nold\n<!-- end -->\n")
    renew(page, "a", "new\n")
    assert page.read_text() == (
        "<!-- a -->\n\nnew\n\n<!-- end -->\ntext\n<!-- b -->\nold\n<!-- end -->\n"
    )
    with pytest.raises(ValueError, match="0 places"):
        renew(page, "unknown", "")
