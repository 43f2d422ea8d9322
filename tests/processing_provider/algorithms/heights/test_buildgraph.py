import re

import numpy as np
import pytest
from cases import SHORT, inversion, looks
from helpers import read_columns, save_stack
from qgis.core import QgsProcessingException

from sartomo.solvers.geometry import strategies
from sartomo.solvers.geometry.graph import Graph
from sartomo.solvers.inversion.prediction import detection_rate, geometry

NAMES = SHORT.names


@pytest.fixture
def build(run, tmp_path):
    stack = save_stack(tmp_path / "stack.tif", np.ones((14, 2, 2), complex), SHORT)

    def build(table=None, **more):
        if table:
            (tmp_path / "pairs.csv").write_text(f"reference,secondary\n{table}\n")
            more.update(STRATEGY="From table", TABLE=tmp_path / "pairs.csv")
        return run("buildgraph", STACK=stack, OUTPUT=tmp_path / "graph.gpkg", **more)

    return build


@pytest.mark.parametrize("strategy", strategies.STRATEGIES)
def test_each_pair_has_its_baseline_and_days(build, strategy):
    result = build(STRATEGY=strategy)
    table = read_columns(result["OUTPUT"])
    first, second = ([NAMES.index(name) for name in table[k]] for k in ("reference", "secondary"))
    assert table["dkz"] == pytest.approx(SHORT.kz[second] - SHORT.kz[first])
    assert (table["days"] == 24 * np.subtract(second, first)).all()
    assert f"is {'single' if strategy == 'Single master' else 'multi'}-master" in result["log"]


def test_a_chosen_reference_and_a_limit_on_days(build):
    table = read_columns(build(STRATEGY="Single master", REFERENCE="29.01.2021")["OUTPUT"])
    assert table["reference"].tolist() == ["2021-01-29"] * 13
    table = read_columns(build(STRATEGY="Small baseline", MAX_DAYS=50)["OUTPUT"])
    assert sorted(table["days"]) == [24] * 13 + [48] * 12
    assert "does not use MAX_DAYS" in build(STRATEGY="Chain", MAX_DAYS=50)["log"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"table": f"{NAMES[0]},{NAMES[0]}"}, "loop"),
        ({"table": f"{NAMES[0]},{NAMES[1]}\n{NAMES[1]},{NAMES[0]}"}, "duplicate"),
        ({"table": f"{NAMES[0]},tuesday"}, "unknown acquisition 'tuesday'"),
        ({"STRATEGY": "From table"}, "needs a table"),
        ({"STRATEGY": "Small baseline", "MAX_DAYS": 3}, "no pairs"),
        ({"STRATEGY": "Best precision", "MAX_DAYS": 3}, "within 3 days"),
        ({"STRATEGY": "Single master", "REFERENCE": "1999-01-01"}, "names no image"),
    ],
)
def test_bad_graphs_are_refused(build, change, message):
    with pytest.raises(QgsProcessingException, match=message):
        build(**change)


@pytest.mark.parametrize("strategy", ["Sequential pairs", "Single master"])
def test_the_defaults_take_the_own_pairs_of_small_baseline_interferograms(run, tmp_path, strategy):
    pairs = Graph(tuple((n, n + step) for n in range(11) for step in (2, 3)))
    stack = save_stack(tmp_path / "s.tif", np.ones((22, 2, 2), complex), SHORT, pairs=pairs)
    result = run("buildgraph", STACK=stack, STRATEGY=strategy, OUTPUT="TEMPORARY_OUTPUT")
    assert sorted(read_columns(result["OUTPUT"])["days"]) == [48] * 11 + [72] * 11
    assert "own pairs" in result["log"]


def test_the_log_says_when_another_graph_would_find_more(run, build, tmp_path):
    assert "would find more" not in build()["log"]
    assert "'Sequential pairs' would find more" in build(STRATEGY="Single master")["log"]
    values, record = np.ones((14, 2, 2), complex), {"method": "Atmosphere"}
    stack = save_stack(tmp_path / "c.tif", values, SHORT, calibration=record)
    assert "'Single master', or" in run("buildgraph", STACK=stack, OUTPUT="TEMPORARY_OUTPUT")["log"]


def test_the_report_predicts_precision_and_doubles(build, tmp_path):
    build(REPORT=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    bound = (10 * np.sum(np.diff(SHORT.kz)[::2] ** 2)) ** -0.5
    rates = [int(n) for n in re.findall(r"<td>(\d+)%</td>", page.partition(">15 dB<")[2])]
    assert f"<td>{bound:#.3g} m</td>" in page
    assert f"<td>{2 * np.pi / np.ptp(SHORT.kz):.2f} m</td>" in page
    assert rates[0] < 60 < 85 < rates[-1]
    assert page.count("data:image/png") == 2


def test_a_single_pair_gets_a_report_that_says_why_it_is_too_few(build, tmp_path):
    result = build(table=f"{NAMES[0]},{NAMES[5]}", REPORT=tmp_path / "report.html")
    assert "Too few images or pairs" in result["log"]


def test_predictions_agree_with_independent_looks():
    solver, rng = inversion("Single-master", images=SHORT), np.random.default_rng(0)
    truth = np.array([[-6], [6]]) + rng.uniform(-16, 16, 3000)
    table = solver(looks(truth, 10, rng, SHORT)).scatterers
    doubles = table["scatterers"] == 2
    errors = np.sort(table["height"][doubles].reshape(-1, 2)) - truth.T[table["look"][doubles][::2]]
    found = (np.abs(errors) <= min(6, solver.rayleigh / 4)).all(axis=1).sum() / 3000
    assert detection_rate(solver, 12, 10, 3000, rng) == pytest.approx(found, abs=0.04)
    offsets = np.arange(1.5 * solver.rayleigh, 60, 0.05)
    tallest = np.abs(np.exp(1j * np.outer(offsets, SHORT.kz)).mean(axis=1)).max()
    assert geometry(solver).side_lobe == pytest.approx(tallest, abs=0.01)
