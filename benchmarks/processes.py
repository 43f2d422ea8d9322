"""Timing the real qgis_process."""

from __future__ import annotations

import os
import subprocess
import time
from typing import Any, NamedTuple

from sartomo.benchmarks.pages import ROOT


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def qgis_process(name: str, **parameters: Any) -> Usage:
    command = ["bash", str(ROOT / "scripts" / "qgis_process.sh"), "run", f"sartomo:{name}", "--"]
    command += [f"{key}={value}" for key, value in parameters.items()]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        log = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{name} failed:\n{log}")
    return Usage(time.perf_counter() - start, usage.ru_maxrss / 1024)
