"""`sartomo.reconstruct`: its settings, what it prints, and going on after it was killed."""

import shutil

import numpy as np
import pytest

import sartomo
from sartomo.stack.monitor import Monitor
from sartomo.stack.points.reader import PointFile
from sartomo.stack.reconstruction import whole_job
from sartomo.stack.steps.simulate import Scene, Simulation
from sartomo.stack.storage.writer import write_stack
from sartomo.stack.tiling import runner


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    made = Simulation(Scene(40, 48, snr_db=18, atmosphere=0.5)).stack()
    return write_stack(made, tmp_path_factory.mktemp("town") / "town.tif", Monitor()).path


def heights(path):
    return next(PointFile(path).chunks(["abs_height"]))["abs_height"]


def test_a_killed_run_keeps_its_calibration_and_what_that_found(
    stack, tmp_path, monkeypatch, capsys
):
    first, second = tmp_path / "first", tmp_path / "second"
    calibrate, invert = whole_job.calibrate, whole_job.invert_scene

    def doubting(given, path, monitor, **settings):
        monitor.find("A doubt.")
        return calibrate(given, path, monitor, **settings)

    def as_if_killed(*arguments):
        shutil.copytree(first, second)
        return invert(*arguments)

    monkeypatch.setattr(whole_job, "calibrate", doubting)
    monkeypatch.setattr(whole_job, "invert_scene", as_if_killed)
    sartomo.reconstruct(stack, first / "a.gpkg", extent=(0, 40, -40, 0), quiet=True)
    assert not capsys.readouterr().err
    assert [file.name[0] for file in second.iterdir()] == [".", "."]

    monkeypatch.undo()
    monkeypatch.delattr(whole_job, "calibrate")
    result = sartomo.reconstruct(stack, second / "a.gpkg", extent="0,40,-40,0")
    log = capsys.readouterr().err
    assert "Resuming" in log
    assert "100 %" in log
    assert (result["VERDICT"], result["FINDINGS"]) == ("Doubtful", "A doubt.")
    np.testing.assert_array_equal(heights(second / "a.gpkg"), heights(first / "a.gpkg"))
    assert PointFile(result["OUTPUT"]).record["stack"] == str(second / "a.stack.tif")
    assert not list(second.glob(".*"))


def test_threads_and_a_cluster_give_the_same_files(stack, tmp_path, monkeypatch):
    from distributed import LocalCluster

    def made(name, **settings):
        files = {"output": tmp_path / f"{name}.gpkg", "amplitude": tmp_path / f"{name}.tif"}
        sartomo.reconstruct(stack, **files, timeseries=True, quiet=True, **settings)
        points = PointFile(files["output"])
        cells = np.vstack([part for part, _ in points.cells(list(points.fields))])
        return cells.tolist(), files["amplitude"].read_bytes()

    expected = made("alone", threads=1)
    assert made("threads", threads=2) == expected
    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **options) as cluster:
        monkeypatch.delattr(runner, "on_threads")
        assert made("cluster", scheduler=cluster.scheduler_address) == expected


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"heigth": 3}, "Unknown setting 'heigth'"),
        ({"motion": "linear"}, "Unknown motion"),
        ({"extent": (1, 2)}, "xmin, xmax"),
        ({"reference": (9, 9, 4326)}, "outside .*town.tif"),
        ({"reference_height": "5m"}, "reference_height has '5m'"),
        ({"amplitude": "a.png"}, r"\.tif"),
        ({"crs": "EPSG:0"}, "CRS is unknown"),
        ({"dem": "absent.tif"}, "absent.tif"),
    ],
)
def test_bad_settings_are_refused_and_leave_nothing(stack, tmp_path, settings, cause):
    with pytest.raises(sartomo.SartomoError, match=cause):
        sartomo.reconstruct(stack, tmp_path / "a.gpkg", **settings)
    assert not list(tmp_path.iterdir())


def test_the_input_is_not_replaced(stack, tmp_path):
    with pytest.raises(sartomo.SartomoError, match="also an input"):
        sartomo.reconstruct(stack, tmp_path / "a.gpkg", calibrated=stack)
