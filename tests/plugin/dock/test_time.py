"""The Time tab, against the simulator's true velocities and against `timeseries`."""

import csv

import numpy as np
import pytest
from helpers import read_columns, save_stack
from qgis.PyQt.QtGui import QImage

from sartomo.solvers.geometry.strategies import sequential_pairs
from sartomo.stack.storage.stack import open_stack


@pytest.fixture(scope="module")
def moving(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    files = {"OUTPUT": folder / "stack.tif", "TRUTH": folder / "truth.gpkg"}
    made = run("simulatestack", SNR=25, ROWS=24, COLS=36, MOTION="Linear", **files)
    truth = read_columns(made["TRUTH"])
    pixels = truth["row"] * 100 + truth["col"]
    pairs = [np.flatnonzero(pixels == n) for n in np.unique(pixels[truth["scatterers"] == 2])]
    pairs = [own for own in pairs if np.ptp(truth["height"][own]) > 12]
    own = max(pairs, key=lambda own: truth["snr_db"][own].min())
    own = own[np.argsort(-truth["height"][own])]
    return made["OUTPUT"], (truth["row"][own[0]], truth["col"][own[0]]), truth["velocity"][own]


@pytest.fixture
def timed(empty_dock, moving):
    dock = empty_dock
    dock.add(moving[0])
    dock.set(CRITERION="BIC", HEIGHT_MIN=-20, HEIGHT_MAX=40, MOTION="Linear")
    dock.click(*moving[1])
    dock.panel.tabs.setCurrentIndex(1)
    return dock


def drawn(dock, name):
    return [line.get_xydata() for line in dock.panel.time.plot.axes.lines if line.get_gid() == name]


def test_each_scatterer_of_a_look_has_its_own_series(timed, moving):
    for name in ("measured", "model"):
        slopes = [365.25 * np.polyfit(*series.T, 1)[0] for series in drawn(timed, name)]
        assert slopes == pytest.approx(moving[2], abs=0.5)
    assert [series[0, 1] for series in drawn(timed, "measured")] == [0, 0]
    bars = timed.panel.time.plot.axes.collections[0].get_segments()
    assert 0.01 < np.median([np.ptp(bar[:, 1]) / 2 for bar in bars]) < 1


def test_a_held_look_stays_and_all_series_are_exported(timed, moving, save_as, tmp_path):
    held = drawn(timed, "measured")
    timed.panel.hold.trigger()
    timed.click(moving[1][0] + 1, moving[1][1])
    shown = drawn(timed, "measured")
    assert len(shown) > 2
    assert np.array(shown[-2:]) == pytest.approx(np.array(held))
    save_as(timed.panel.save_series, tmp_path / "series.csv")
    with (tmp_path / "series.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    values = [float(row["displacement"] or "nan") for row in rows]
    assert values == pytest.approx(np.concatenate(shown)[:, 1], abs=1e-4, nan_ok=True)
    assert rows[0]["date"] == min(open_stack(moving[0]).header.acquisitions.dates).isoformat()
    assert rows[-1]["series"].startswith("Held")
    save_as(timed.panel.save_series, tmp_path / "series.png")
    assert QImage(str(tmp_path / "series.png")).width() == 1280


def test_pairs_that_do_not_connect_the_dates_say_so(dock, city, tmp_path):
    stack = open_stack(city.stack)
    images = stack.header.acquisitions
    pairs = sequential_pairs(images)
    values = pairs.interferograms(stack.read(stack.grid.window))
    dock.add(save_stack(tmp_path / "pairs.tif", values, images, pairs=pairs))
    dock.click(*city.double)
    assert len(dock.plotted())
    assert "do not connect" in dock.panel.tabs.widget(1).currentWidget().text()
    assert not dock.panel.save_series.isEnabled()
