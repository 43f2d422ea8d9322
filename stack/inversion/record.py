"""What a layer says of the inversion that made it (docs/formats.md)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...solvers.errors import SartomoError
from ...solvers.geometry.graph import Graph
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.settings import Settings, from_parameters, to_parameters
from ..storage.same_scene import stack_record
from ..storage.stack import Stack


def make_record(kind: str, stack: Stack, inversion: Inversion) -> dict[str, Any]:
    """What a layer needs to say for its looks to be inverted again."""
    names, graph = stack.header.acquisitions.names, inversion.observer.graph
    return {
        "kind": kind,
        **stack_record(stack),
        "graph": graph and [[names[first], names[second]] for first, second in graph.pairs],
        "settings": to_parameters(inversion.settings),
    }


def from_record(record: Mapping[str, Any], stack: Stack) -> tuple[Graph | None, Settings]:
    """The graph and the settings that made a layer."""
    try:
        # Release 0.1.0 knew only ideal scatterers. Points that lost their record have no settings.
        stored = record["settings"] and {"IDEAL_SCATTERERS": True, **record["settings"]}
        pairs, settings = record["graph"], from_parameters(stored)
        return pairs and Graph.named(pairs, stack.header.acquisitions.names), settings
    except (LookupError, TypeError, ValueError) as error:
        raise SartomoError(
            f"The settings in the layer's metadata cannot be used ({error}). Invert again."
        ) from None
