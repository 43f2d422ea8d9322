"""An inversion's settings as Processing parameters, and as the record in a result layer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...solvers.errors import SartomoError
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.inverter import Inversion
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
        elif key == "MAX_SCATTERERS":
            values[key] = job.integer(key)
        else:
            values[key] = job.optional_number(key) if default is None else job.number(key)
    return from_parameters(values)


def optional_graph(job: Job, stack: Stack) -> Graph | None:
    if not job.is_set("GRAPH"):
        return None
    return read_graph(job.table("GRAPH"), stack.header.acquisitions)


def make_record(kind: str, stack: Stack, inversion: Inversion) -> dict[str, Any]:
    """What a layer needs to say for its looks to be inverted again."""
    names, graph = stack.header.acquisitions.names, inversion.observer.graph
    return {
        "kind": kind,
        "stack": stack.path,
        "stack_id": stack.id,
        "graph": graph and [[names[first], names[second]] for first, second in graph.pairs],
        "settings": to_parameters(inversion.settings),
    }


def from_record(record: Mapping[str, Any], stack: Stack) -> tuple[Graph | None, Settings]:
    """The graph and the settings that made a layer."""
    try:
        pairs, settings = record["graph"], from_parameters(record["settings"])
        return pairs and Graph.named(pairs, stack.header.acquisitions.names), settings
    except (LookupError, TypeError, ValueError) as error:
        raise SartomoError(
            f"The settings in the layer's metadata cannot be used ({error}). Invert again."
        ) from None


def add_criterion(algorithm: Algorithm) -> None:
    algorithm.add_choice(
        "CRITERION",
        "How to decide the number of scatterers",
        "False alarm rate lets you say how often noise may pass. BIC is the paper's criterion, and "
        "AIC is more generous; with both, the rate of false scatterers depends on the stack.",
        CRITERIA,
        DEFAULTS.criterion,
    )
    algorithm.add_number(
        "FALSE_ALARM",
        "False alarm rate (0.001 is 0.1 %)",
        "The share of empty looks that may get a scatterer, and of single scatterers that may be "
        "split in two. A higher rate finds more weak and close scatterers.",
        DEFAULTS.false_alarm,
        *FALSE_ALARM_LIMITS,
    )
    algorithm.parameterDefinition("FALSE_ALARM").setMetadata({"widget_wrapper": {"decimals": 8}})
