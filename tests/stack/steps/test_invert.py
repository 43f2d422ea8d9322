import dataclasses
import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from cases import PAIRS, RANGE, TWIN, looks, spaced
from helpers import ROOT, save_stack
from hypothesis import given
from hypothesis import strategies as st

from sartomo.solvers.errors import Cancelled, SartomoError
from sartomo.solvers.inversion.scatterers import joined, rows_of
from sartomo.solvers.inversion.settings import Settings
from sartomo.solvers.numerics.cache import cache_folder
from sartomo.stack.inversion.planning import inversion_for
from sartomo.stack.inversion.tiles import plan_tiles
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps import invert as scene
from sartomo.stack.steps.select_looks import Criteria, select_looks
from sartomo.stack.storage.fields import NodeField
from sartomo.stack.storage.grid import Window
from sartomo.stack.storage.stack import open_stack
from sartomo.stack.tiling import cluster


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    rng = np.random.default_rng(0)
    values = looks(spaced(2, 13, 48 * 64, rng), 10, rng, amplitudes=rng.random((2, 48 * 64)) < 0.6)
    kz = NodeField(np.zeros(1), np.array([0, 63]), TWIN.kz[:, None, None] * [0.95, 1.05])
    path = tmp_path_factory.mktemp("scene") / "stack.tif"
    return open_stack(save_stack(path, values.reshape(31, 48, 64), TWIN, {"kz": kz}))


def invert(stack, monitor=None, on_tile=lambda count: None, criterion="BIC", **options):
    inversion = inversion_for(stack, PAIRS, Settings(criterion=criterion, **RANGE))
    tables = []

    def write(result):
        tables.append(result.scatterers)
        on_tile(len(tables))

    plan = scene.Scene(stack.grid.window, **{"tile_side": 16, **options})
    scene.invert_scene(stack, inversion, plan, write, monitor or Monitor())
    return joined(tables)


@pytest.fixture(scope="module")
def expected(stack):
    return invert(stack)


def assert_equal(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name])


@given(st.integers(0, 1000), st.integers(1, 40))
def test_tiles_hold_each_look_within_the_window_once(seed, side):
    chosen, window = np.random.default_rng(seed).integers(70, size=(2, 200)), Window(3, 5, 50, 61)
    found = [
        (tile.window.row + look // tile.window.cols, tile.window.col + look % tile.window.cols)
        for tile in plan_tiles(window, side, chosen)
        for look in tile.looks.tolist()
    ]
    assert sorted(found) == sorted({(r, c) for r, c in chosen.T if 3 <= r < 53 and 5 <= c < 66})


def test_any_number_of_threads_gives_the_same_output(stack, expected):
    monitor = Monitor()
    assert_equal(invert(stack, monitor, threads=3), expected)
    assert any("Estimated run time" in line for line in monitor.infos)


def test_the_tile_size_does_not_matter(stack, expected):
    small, large = (
        rows_of(table, np.lexsort([table[key] for key in ("height", "col", "row")]))
        for table in (expected, invert(stack, tile_side=64))
    )
    assert large["scatterers"].tolist() == small["scatterers"].tolist()
    assert large["height"] == pytest.approx(small["height"], abs=0.02)


def stop_after(count):
    def on_tile(done):
        if done == count:
            raise Cancelled

    return on_tile


def test_a_stopped_run_resumes_from_its_finished_tiles(stack, expected, monkeypatch):
    with pytest.raises(Cancelled):
        invert(stack, on_tile=stop_after(5), threads=2)
    (folder,) = (cache_folder() / "runs").iterdir()
    (folder / "1.npz").write_bytes((folder / "1.npz").read_bytes()[:500])
    worked, real = [], scene.invert_tile
    monkeypatch.setattr(scene, "invert_tile", lambda *a: worked.append(a) or real(*a))
    assert_equal(invert(stack), expected)
    assert len(worked) == 12 - 4
    assert not folder.exists()


def test_other_settings_or_a_rewritten_stack_do_not_resume(stack):
    with pytest.raises(Cancelled):
        invert(stack, on_tile=stop_after(2))
    monitor = Monitor()
    invert(stack, monitor, criterion="AIC")
    os.utime(stack.path, (1e9, 1e9))
    invert(stack, monitor)
    assert not any("Resuming" in line for line in monitor.infos)


def test_cancelling_stops_the_threads_within_their_tiles(stack, monkeypatch):
    monitor, finished, real = Monitor(), [], scene.invert_tile

    def work(*arguments):
        monkeypatch.setattr(monitor, "is_cancelled", lambda: True)
        finished.append(real(*arguments))

    monkeypatch.setattr(scene, "invert_tile", work)
    with pytest.raises(Cancelled):
        invert(stack, monitor, threads=2, tile_side=32)
    assert not finished


def test_an_unusable_cache_only_costs_time(stack, expected, monkeypatch):
    monkeypatch.setenv("SARTOMO_CACHE", stack.path)
    assert_equal(invert(stack), expected)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler and two worker processes on loopback, none of which can import QGIS."""
    (tmp_path / "sartomo").symlink_to(ROOT)
    (tmp_path / "qgis.py").write_text("raise ImportError('no QGIS here')")
    host = free_address()

    def start(role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--host", "127.0.0.1", "--port", host.split(":")[1])]
    options = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    processes += [start("worker", f"tcp://{host}", *options) for _ in range(2)]
    try:
        from distributed import Client

        with Client(f"tcp://{host}", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield f"tcp://{host}", processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_result_though_a_worker_dies(stack, expected, dask_cluster):
    address, (scheduler, worker, _) = dask_cluster
    found = invert(stack, scheduler=address, on_tile=lambda done: done == 2 and worker.kill())
    assert worker.wait(5)
    here, there = (
        joined(list(select_looks(stack, Criteria(), Monitor(), 1, a))) for a in ("", address)
    )
    assert_equal(there, here)
    assert_equal(found, expected)
    with pytest.raises(SartomoError, match="cluster failed: .*another stack"):
        invert(dataclasses.replace(stack, id="other"), scheduler=address)
    with pytest.raises(SartomoError, match="cluster failed"):
        invert(stack, scheduler=address, on_tile=lambda _: scheduler.kill(), tile_side=8)


def test_an_unreachable_scheduler_and_a_missing_dask_are_clear_errors(stack, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with pytest.raises(SartomoError, match="Cannot reach a Dask scheduler at tcp://127"):
        invert(stack, scheduler=f"tcp://{free_address()}")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SartomoError, match="pip install distributed"):
        invert(stack, scheduler=f"tcp://{free_address()}")
