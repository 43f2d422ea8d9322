"""Timing the real qgis_process, and other programs."""

from __future__ import annotations

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sartomo.benchmarks.pages import ROOT


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    # Seconds on all cores together, which other programs disturb less.
    cpu: float


def measured(command: Sequence[Any]) -> tuple[Usage, str]:
    """What a program used, and what it printed."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        log = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed:\n{log}")
    cpu = usage.ru_utime + usage.ru_stime
    return Usage(time.perf_counter() - start, usage.ru_maxrss / 1024, cpu), log


def qgis_process(name: str, plugin: Path = ROOT, **parameters: Any) -> Usage:
    command = ["bash", plugin / "scripts" / "qgis_process.sh", "run", f"sartomo:{name}", "--"]
    return measured([*command, *(f"{key}={value}" for key, value in parameters.items())])[0]
