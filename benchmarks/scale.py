"""Time and memory of each step, on a scene and on one ten times as large: `make scale`.

It needs 15 GB in the temporary folder. An argument sets the side of the smaller scene.
"""

from __future__ import annotations

import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sartomo.benchmarks.case import HEIGHTS
from sartomo.benchmarks.pages import ROOT, hardware, markdown, publish
from sartomo.benchmarks.processes import Usage, measured, qgis_process
from sartomo.benchmarks.scale_input import write_gamma

RELEASE, RELEASE_COMMIT = "0.1.0", "cb0028e"
# A cluster is worth growing until its workers idle half of the time.
LEAST_EFFICIENCY = 0.5


class Run(NamedTuple):
    steps: dict[str, Usage]
    # Of the steps that were also run with the release.
    released: dict[str, Usage]
    # What scale_job.py measured, on one thread and on a cluster.
    alone: dict[str, float]
    clustered: dict[str, float]


def whole_job(stack: Path, *options: str) -> dict[str, float]:
    script = ROOT / "benchmarks" / "scale_job.py"
    usage, log = measured([sys.executable, script, stack, *options])
    return {**json.loads(log.splitlines()[-1]), "megabytes": usage.megabytes}


def measure(release: Path, side: int) -> Run:
    steps, released = {}, {}
    old = partial(qgis_process, plugin=release)

    def step(name: str, **parameters: Any) -> None:
        steps[name] = qgis_process(name, **parameters)
        print(side, name, steps[name], flush=True)

    def both(name: str, **parameters: Any) -> None:
        released[name] = old(name, **parameters)
        step(name, **parameters)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        raw, stack, truth, graph, points, output = (
            folder / file for file in ("r.tif", "s.tif", "t.gpkg", "g.csv", "p.gpkg", "o.gpkg")
        )
        scene = {"ROWS": side, "COLS": side, "ATMOSPHERE": 1, "OUTPUT": raw}
        step("importstack", INPUT=write_gamma(folder / "gamma", side, side), OUTPUT=raw)
        shutil.rmtree(folder / "gamma")
        step("simulatestack", **scene)
        step("calibrate", STACK=raw, OUTPUT=stack)
        stack.unlink()
        alone, clustered = whole_job(raw), whole_job(raw, "cluster")
        print(side, "reconstruct", alone, clustered, flush=True)
        # The release cannot open newer stacks.
        old("simulatestack", **scene, TRUTH=truth)
        old("calibrate", STACK=raw, OUTPUT=stack)
        both("selectlooks", STACK=stack, MIN_AMPLITUDE=2, OUTPUT=output)
        qgis_process("buildgraph", STACK=stack, OUTPUT=graph)
        search = {key.upper(): value for key, value in HEIGHTS.items()}
        search.update(DATA_MODEL="Multi-master", MOTION="None")
        step("invert", STACK=stack, GRAPH=graph, OUTPUT=points, **search)
        both("geocode", STACK=stack, INPUT=points, OUTPUT=output)
        both("validate", ESTIMATES=points, TRUTH=truth, REPORT=folder / "report.html")
    return Run(steps, released, alone, clustered)


def step_rows(tiny: Run, runs: list[Run]) -> list[list[str]]:
    def cell(run: Run, name: str) -> str:
        usage = run.steps[name]
        text = f"{usage.cpu:.0f} s, {usage.megabytes:.0f} MB"
        if name not in run.released or run is tiny:
            return text
        before, now = (
            run.released[name].cpu - tiny.released[name].cpu,
            usage.cpu - tiny.steps[name].cpu,
        )
        return f"{text}; {before / max(now, 0.01):.1f} × as fast as {RELEASE}"

    return [[f"`{name}`", *(cell(run, name) for run in (tiny, *runs))] for name in tiny.steps]


def job_column(run: Run) -> list[str]:
    alone, total = run.alone, run.alone["total"]
    serial = min(run.clustered["total"] / total, 1)
    workers = (1 / LEAST_EFFICIENCY - 1) / serial + 1
    return [
        f"{alone['points']:,.0f}",
        f"{total:.0f} s",
        f"{alone['megabytes']:.0f} MB",
        f"{1 - (alone['calibrate'] + alone['invert_scene']) / total:.0%}",
        f"{serial:.0%}",
        f"{workers:.0f}, for {workers * LEAST_EFFICIENCY:.1f} × the speed",
    ]


def main() -> None:
    side = int(sys.argv[1]) if sys.argv[1:] else 1000
    sides = (64, side, round(side * 10**0.5))
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE_COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release)
        tiny, *runs = (measure(Path(release), each) for each in sides)
    sizes = [f"31 × {n:,} × {n:,}" for n in sides]
    labels = ["Points", "Time on one core", "Peak memory", "Outside calibration and inversion"]
    labels += ["Serial with a cluster", "Workers worth having"]
    job = markdown(["", *sizes[1:]], list(zip(labels, *map(job_column, runs))))
    steps = markdown(["", *sizes], step_rows(tiny, runs))
    for name, table in (("scale", steps), ("whole job", job)):
        publish("performance.md", name, f"{table}\nMeasured on: {hardware()}.\n")


if __name__ == "__main__":
    main()
