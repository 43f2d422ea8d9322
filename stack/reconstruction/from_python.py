"""`sartomo.reconstruct`: the whole job from a script, with its progress in a terminal."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import MOTION_CHOICES
from ..calibration.place import Place
from ..monitor import Monitor
from ..points.writer import create_points
from ..sources.crop import Extent
from ..staging import Staging
from .whole_job import Drafts, Plan, reconstruct

# The optional outputs, and how their names must end.
FILES = {"calibrated": (".tif", ".tiff"), "amplitude": (".tif", ".tiff"), "report": ("",)}
BAR = 30


class TerminalMonitor(Monitor):
    """Writes to standard error: a bar in a terminal or notebook, and each tenth to a file."""

    def __init__(self) -> None:
        super().__init__()
        self._has_bar = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        self._percent, self._bar = -10, ""

    def info(self, text: str) -> None:
        super().info(text)
        self._write(f"{text}\n")

    def warn(self, text: str) -> None:
        super().warn(text)
        self._write(f"Warning: {text}\n")

    def show_progress(self, fraction: float) -> None:
        percent = int(100 * fraction)
        if self._has_bar and percent > self._percent:
            self._write("", f"[{'#' * int(BAR * fraction):{BAR}}] {percent} %")
        elif percent // 10 > self._percent // 10:
            self._write(f"{percent} %\n")
        self._percent = max(percent, self._percent)

    def _write(self, text: str, bar: str | None = None) -> None:
        """The bar stays under the text."""
        erased = f"\r{' ' * len(self._bar)}\r" if self._bar else ""
        self._bar = self._bar if bar is None else bar
        if sys.stderr:
            print(erased + text + self._bar, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        self._write("", "")


def reconstruct_files(source: Any, output: Any, settings: dict[str, Any]) -> dict[str, str]:
    known = [*(field.name for field in dataclasses.fields(Plan)[1:]), *FILES, "quiet"]
    for name in sorted(set(settings) - set(known))[:1]:
        raise SartomoError(f"Unknown setting '{name}'. There are: {', '.join(known)}.")
    points, plan = _file("output", output, (".gpkg",)), _plan(source, settings)
    given = {"calibrated": points.with_suffix(".stack.tif"), **settings}
    files = {name: _file(name, given[name], FILES[name]) for name in FILES if given.get(name)}
    with contextlib.ExitStack() as open_things:
        monitor = Monitor()
        if not settings.get("quiet"):
            monitor = open_things.enter_context(contextlib.closing(TerminalMonitor()))
        with Staging() as staging, contextlib.ExitStack() as writers:
            staging.protect([plan.source, plan.dem])
            draft = staging.stage(points)

            def writer(fields: dict[str, type], crs: str, record: dict[str, Any]) -> Any:
                return writers.enter_context(
                    create_points(draft, fields, crs, record, label=str(points))
                )

            paths = {name: staging.stage(file) for name, file in files.items()}
            reconstruct(plan, Drafts(staging, writer, **paths), monitor)
        results = {name.upper(): str(file) for name, file in {"output": points, **files}.items()}
        return {**results, **monitor.judge()}


def _file(name: str, value: Any, endings: tuple[str, ...]) -> Path:
    path = Path(os.path.expanduser(value) if isinstance(value, (str, os.PathLike)) else "")
    if not path.name or not path.name.lower().endswith(endings):
        raise SartomoError(
            f"{name} is {value!r}. Give a file name such as 'city{endings[0] or '.html'}'."
        )
    return path


def _plan(source: Any, settings: dict[str, Any]) -> Plan:
    given = {name: value for name, value in settings.items() if value is not None}
    motion = given.get("motion", Plan.motion)
    if motion not in MOTION_CHOICES:
        raise SartomoError(f"Unknown motion '{motion}'. Choose from: {', '.join(MOTION_CHOICES)}.")
    height, threads = given.get("reference_height"), _number("threads", given.get("threads", 0))
    return Plan(
        os.path.expanduser(source),
        Extent(*_place("extent", given["extent"], 4)) if "extent" in given else None,
        os.path.expanduser(given.get("dem", "")),
        Place(*_place("reference", given["reference"], 2)) if "reference" in given else None,
        None if height is None else _number("reference_height", height),
        motion,
        bool(given.get("timeseries")),
        _crs(given.get("crs", "")),
        max(int(threads), 0) or os.cpu_count() or 1,
        str(given.get("scheduler", "")),
    )


def _number(name: str, value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if math.isfinite(float(value)):
            return float(value)
    raise SartomoError(f"{name} has {value!r} where it needs a finite number.")


def _crs(value: Any) -> str:
    return f"EPSG:{value}" if str(value).isdigit() else str(value)


def _place(name: str, value: Any, count: int) -> list[Any]:
    """Numbers and perhaps a CRS: in a sequence, or as qgis_process takes them."""
    if isinstance(value, str):
        numbers, *crs = re.split(r"\s*\[(.*)\]\s*$", value)
        value = [*numbers.split(","), *crs[:1]]
    parts = list(value) if hasattr(value, "__iter__") else []
    if len(parts) not in (count, count + 1):
        form = "x, y" if count == 2 else "xmin, xmax, ymin, ymax"
        raise SartomoError(f"Give {name} as ({form}) or ({form}, crs).")
    return [*(_number(name, part) for part in parts[:count]), *map(_crs, parts[count:])]
