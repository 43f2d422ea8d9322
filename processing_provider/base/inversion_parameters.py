"""An inversion's settings as Processing parameters."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from ...solvers.geometry.acquisitions import Acquisitions
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.settings import (
    CRITERIA,
    FALSE_ALARM_LIMITS,
    Settings,
    from_parameters,
    to_parameters,
)
from ...stack.storage.stack import Stack
from ...stack.tables.pairs import read_graph
from .algorithm import Algorithm
from .job import Job

DEFAULTS = Settings()


def read_settings(job: Job) -> Settings:
    values: dict[str, Any] = {}
    for key, default in to_parameters(DEFAULTS).items():
        if isinstance(default, str):
            values[key] = job.choice(key)
        elif isinstance(default, bool):
            values[key] = job.flag(key)
        elif key == "MAX_SCATTERERS":
            values[key] = job.integer(key)
        else:
            values[key] = job.optional_number(key) if default is None else job.number(key)
    return from_parameters(values)


def optional_graph(job: Job, stack: Stack) -> Graph | None:
    if not job.is_set("GRAPH"):
        return None
    record, images = stack.header.calibration or {}, stack.header.acquisitions
    left_out = [each for each in record.get("dates", ()) if each["name"] not in images.names]
    # A graph of the raw stack still names the dates that calibration left out.
    names = [*images.names, *(each["name"] for each in left_out)]
    dates = [*images.dates, *(dt.date.fromisoformat(each["date"]) for each in left_out)]
    raw = Acquisitions(np.arange(len(names), dtype=float), dates, names=names)
    pairs = read_graph(job.table("GRAPH"), raw).pairs
    kept = [pair for pair in pairs if max(pair) < len(images)]
    if len(kept) < len(pairs):
        job.monitor.info(f"Skipped {len(pairs) - len(kept)} pairs with dates that were left out.")
    return Graph.of(kept, images.names)


def add_criterion(algorithm: Algorithm) -> None:
    algorithm.add_choice(
        "CRITERION",
        "How to decide the number of scatterers",
        "False alarm rate lets you say how often noise may pass. BIC is the paper's criterion, and "
        "AIC is more generous; with both, the rate of false scatterers depends on the stack.",
        CRITERIA,
        DEFAULTS.criterion,
        advanced=True,
    )
    algorithm.add_number(
        "FALSE_ALARM",
        "Share of false points to allow (0.001 is 0.1 %)",
        "The share of empty looks that may get a scatterer, and of single scatterers that may be "
        "split in two. A higher rate finds more weak and close scatterers.",
        DEFAULTS.false_alarm,
        *FALSE_ALARM_LIMITS,
    )
    algorithm.parameterDefinition("FALSE_ALARM").setMetadata({"widget_wrapper": {"decimals": 8}})
    algorithm.add_flag(
        "IDEAL_SCATTERERS",
        "Take every scatterer to be ideal",
        "For the false alarm rate. Normally a look gets a second scatterer only if one that "
        "drifts, moves unevenly or glints does not explain it. Without that test, a few more very "
        "close pairs are found in simulations, and many false ones in real data.",
        advanced=True,
    )
