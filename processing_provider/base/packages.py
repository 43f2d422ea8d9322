"""What to tell users whose QGIS lacks a Python package, or has a slow numpy."""

from __future__ import annotations

import sys
from itertools import count
from pathlib import Path

from qgis.core import QgsApplication

from ...solvers.numerics.blas import is_fast
from ...stack.monitor import Monitor

_runs = count()


def missing_package(error: ModuleNotFoundError) -> str:
    package = (error.name or "").partition(".")[0]
    return f"This needs the Python package {package}, which QGIS cannot find. {_remedy(package)}"


def _remedy(package: str) -> str:
    if sys.platform == "win32":
        return (
            f"Tick python3-{package} in the OSGeo4W setup, or run 'pip install {package}' in the "
            "OSGeo4W Shell."
        )
    if sys.platform != "darwin":
        return (
            f"On Debian or Ubuntu run 'sudo apt install python3-{package}'; elsewhere install it "
            "with the package manager that installed QGIS."
        )
    if package in ("scipy", "matplotlib"):
        return "The current QGIS installer for macOS brings it: install that."
    # QGIS for macOS has no pip, but it imports from the profile's folder.
    python = "python{}.{}".format(*sys.version_info)
    folder = Path(QgsApplication.qgisSettingsDirPath()) / "python"
    return f"With a {python} of your own, run: {python} -m pip install -t '{folder}' {package}"


def mention_slow_blas(monitor: Monitor) -> None:
    """In the first run's log only."""
    if not next(_runs) and not is_fast():
        remedy = "run 'sudo apt install libopenblas0'" if sys.platform == "linux" else "update QGIS"
        monitor.warn(
            "The numpy in this QGIS has no fast library for matrices (BLAS), so finding heights "
            f"takes several times longer. The results are the same. To mend it, {remedy}."
        )
