"""An inversion's settings as Processing parameters, and as the record in a result layer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..solvers.errors import SartomoError
from ..solvers.graph import Graph
from ..solvers.inversion import Inversion
from ..solvers.motion import Motion
from ..solvers.settings import CRITERIA, FALSE_ALARM_LIMITS, Settings
from ..stack.stack import Stack
from ..stack.tables.pairs import read_graph
from .algorithm import Algorithm
from .job import Job

DEFAULTS = Settings()
# Each parameter's field of `Motion`. The others are the fields of `Settings`, in capitals.
_MOTION = {
    "MOTION": "model",
    "VELOCITY_MAX": "velocity_limit",
    "SEASONAL_MAX": "seasonal_limit",
    "THERMAL_MAX": "thermal_limit",
    "PEAK_DAY": "peak_day",
}
_PLAIN = {field.name.upper(): field.name for field in fields(Settings) if field.name != "motion"}


def to_parameters(settings: Settings) -> dict[str, Any]:
    """The values of `invert`'s parameters that give these settings."""
    return {
        **{key: getattr(settings, name) for key, name in _PLAIN.items()},
        **{key: getattr(settings.motion, name) for key, name in _MOTION.items()},
    }


def from_parameters(values: Mapping[str, Any]) -> Settings:
    """The reverse. What is absent takes its default, and other parameters are ignored."""
    motion = Motion(**{name: values[key] for key, name in _MOTION.items() if key in values})
    return Settings(
        motion=motion, **{name: values[key] for key, name in _PLAIN.items() if key in values}
    )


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
