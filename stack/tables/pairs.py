"""Pair tables."""

from __future__ import annotations

from ...solvers.acquisitions import Acquisitions
from ...solvers.errors import SartomoError
from ...solvers.graph import Graph
from .table import Table


def read_graph(table: Table, acquisitions: Acquisitions) -> Graph:
    """The graph in a table's `reference` and `secondary` columns."""
    pairs = list(zip(table.texts("reference"), table.texts("secondary")))
    try:
        return Graph.named(pairs, acquisitions.names)
    except SartomoError as error:
        raise SartomoError(f"{table.source}: {error}") from None
