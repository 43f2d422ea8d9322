"""Time per look, against a bare matrix product and the paper's NLS as written: `make bench`."""

from __future__ import annotations

import os
import tempfile
import time
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Callable

import numpy as np
from scipy.optimize import minimize

from sartomo.benchmarks.case import HEIGHTS, TWIN, inversion, mixed_looks
from sartomo.benchmarks.pages import hardware, markdown, publish
from sartomo.benchmarks.processes import qgis_process
from sartomo.solvers.fitting.subproblem import Subproblem
from sartomo.solvers.geometry.motion import Motion
from sartomo.solvers.geometry.strategies import sequential_pairs
from sartomo.solvers.numerics.blas import one_blas_thread
from sartomo.stack.monitor import Monitor
from sartomo.stack.storage.grid import Grid
from sartomo.stack.storage.header import Header
from sartomo.stack.storage.stack import Stack
from sartomo.stack.storage.writer import write_stack

WIDE = {"height_min": -500, "height_max": 500}
# Label, looks to time, and the inversion.
ESTIMATORS = (
    ("Single-master NLS", 16_384, partial(inversion, "Single-master")),
    *(
        (
            f"… with {name.lower()} motion",
            looks,
            partial(inversion, "Single-master", motion=Motion(name)),
        )
        for name, looks in (("Linear", 8192), ("Seasonal", 4096), ("Linear and seasonal", 2400))
    ),
    ("… with heights of ±500 m", 8192, partial(inversion, "Single-master", **WIDE)),
    ("Multi-master NLS", 16_384, partial(inversion, "Multi-master")),
    (
        "… with linear and seasonal motion",
        600,
        partial(inversion, "Multi-master", motion=Motion("Linear and seasonal")),
    ),
    ("Pair likelihood", 16_384, partial(inversion, "Pair likelihood")),
    ("L1RLS, whole path", 800, partial(inversion, "Single-master", "L1RLS")),
    ("BiCRAM, whole path", 400, partial(inversion, "Multi-master", "BiCRAM")),
    ("Tikhonov, whole path", 4096, partial(inversion, "Single-master", "Tikhonov")),
    ("Multi-master beamforming", 8192, partial(inversion, "Multi-master", "Beamforming")),
)
SCENE = Grid(512, 1024)


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    """Seconds. The first call also fills the caches, so it is seldom the fastest."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def floor(rng: np.random.Generator) -> float:
    """At its best batch size, and into memory that is already there."""
    columns, best = rng.random((30, 7080), np.float32), np.inf
    for looks in (64, 256, 1024, 4096):
        data, out = rng.random((looks, 30), np.float32), np.empty((looks, 7080), np.float32)
        best = min(best, fastest(partial(np.matmul, data, columns, out=out), 20) / looks)
    return best


def plain_nls(look: np.ndarray) -> float:
    """The least cost over all pairs of heights, by a trust-region Newton solve for each."""
    graph = sequential_pairs(TWIN)
    steering = np.exp(1j * np.outer(TWIN.kz, np.arange(-30, 30)))
    observed = graph.interferograms(look)
    problems = (
        (steering[graph.secondary][:, pair], steering[graph.reference][:, pair], observed)
        for pair in map(list, combinations(range(60), 2))
    )
    start = np.array([0.5, 0.5, 0.1, -0.1])
    solve = partial(minimize, _cost, start, method="trust-exact", jac=True, hess=_hessian)
    return min(solve(args=problem).fun for problem in problems)


def _cost(x: np.ndarray, a: np.ndarray, b: np.ndarray, g: np.ndarray) -> tuple[float, np.ndarray]:
    ax, bx = a @ (x[:2] + 1j * x[2:]), b @ (x[:2] + 1j * x[2:])
    misfit = ax * bx.conj() - g
    slope = a.conj().T @ (misfit * bx) + b.conj().T @ (misfit.conj() * ax)
    return 0.5 * np.vdot(misfit, misfit).real, np.concatenate([slope.real, slope.imag])


def _hessian(x: np.ndarray, a: np.ndarray, b: np.ndarray, g: np.ndarray) -> np.ndarray:
    return Subproblem(a[None], b[None], g[None]).hessian((x[:2] + 1j * x[2:])[None])[0]


def through_qgis_process(folder: Path, rng: np.random.Generator) -> dict[int, float]:
    """Seconds per look by number of threads, less those of a run on a few pixels."""
    values = mixed_looks(SCENE.window.size, rng).reshape(-1, SCENE.rows, SCENE.cols)
    stack = Stack(Header(TWIN), SCENE, lambda window: values[(..., *window.slices)])
    path, graph = write_stack(stack, folder / "stack.tif", Monitor()).path, folder / "graph.csv"
    qgis_process("buildgraph", STACK=path, OUTPUT=graph)
    invert = partial(
        qgis_process,
        "invert",
        STACK=path,
        GRAPH=graph,
        DATA_MODEL="Multi-master",
        OUTPUT=folder / "points.gpkg",
        **{key.upper(): value for key, value in HEIGHTS.items()},
    )
    start_up = fastest(partial(invert, EXTENT="0,2,-2,0"), 3)
    # In turns, so that a busy spell of the machine hits both alike.
    counts = (1, os.cpu_count())
    seconds = np.min(
        [[invert(THREADS=count).seconds for count in counts] for _ in range(3)], axis=0
    )
    return dict(zip(counts, (seconds - start_up) / SCENE.window.size))


def rounded(value: float) -> str:
    """To two digits, which is all that a repeat confirms."""
    return f"{float(f'{value:.2g}'):,.{int(value < 10)}f}"


def main() -> None:
    rng, timed = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SARTOMO_CACHE"] = folder
        with one_blas_thread():
            unit = floor(rng)
            plain = np.mean([fastest(partial(plain_nls, v), 1) for v in mixed_looks(3, rng).T])
            for label, looks, make in ESTIMATORS:
                solver = make()
                wait = fastest(solver.criterion, 1)
                seconds = fastest(partial(solver, mixed_looks(looks, rng))) / looks
                timed.append((label, seconds, rounded(wait) if wait > 0.05 else "–"))
        whole = through_qgis_process(Path(folder), rng)
    cores = max(whole)
    timed += [(f"Multi-master NLS through qgis_process, THREADS={n}", whole[n], "–") for n in whole]
    rows = [
        [label, rounded(1e6 * each), rounded(each / unit), wait]
        for label, each, wait in (("Floor", unit, "–"), ("Plain baseline", plain, "–"), *timed)
    ]
    table = markdown(["", "µs a look", "× floor", "Thresholds, s"], rows)
    gain = f"{cores} threads are {whole[1] / whole[cores]:.1f} times as fast as one."
    publish("performance.md", "speed", f"{table}\n{gain} Measured on: {hardware()}.\n")


if __name__ == "__main__":
    main()
