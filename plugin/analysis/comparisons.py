"""What a look is inverted with, and the variants that can be drawn over it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...solvers.fitting.data_models import PAIR_LIKELIHOOD, SINGLE_MASTER
from ...solvers.geometry.graph import Graph
from ...solvers.geometry.strategies import sequential_pairs
from ...solvers.inversion.settings import METHODS, Settings
from ...stack.storage.stack import Stack


@dataclass(frozen=True, eq=False)
class Setup:
    stack: Stack
    graph: Graph | None
    settings: Settings

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for setups that give equal results."""
        return self.stack.id, self.graph, self.settings


def variant(setup: Setup, name: str) -> Setup:
    """The setup with this method or data model, and whatever else that needs changed.

    `setup` has its data model resolved. Where pairs are needed and the graph will not do, a stack
    of images is paired sequentially.
    """
    method, model = setup.settings.method, setup.settings.data_model
    graph, header = setup.graph, setup.stack.header
    if name not in METHODS:
        method, model = method if name in METHODS[method] else "NLS", name
    elif model in METHODS[name]:
        method = name
    else:
        possible = header.pairs is None or header.pairs.hub is not None
        method, model = name, next(m for m in METHODS[name] if possible or m != SINGLE_MASTER)
    is_unfit = graph is None or (model == PAIR_LIKELIHOOD and not graph.is_disjoint)
    if model != SINGLE_MASTER and header.pairs is None and is_unfit:
        graph = sequential_pairs(header.acquisitions)
    return Setup(setup.stack, graph, replace(setup.settings, method=method, data_model=model))
