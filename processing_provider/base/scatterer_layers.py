"""Scatterers and candidates as point layers."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from ...solvers.inversion.scatterers import INTEGER_COLUMNS, Table
from ...stack.storage.grid import Grid
from ..outputs.features import FeatureWriter
from ..outputs.staging import POINT_Z
from ..styles.layer_styles import style_heights
from .job import Job, crs_of


def column_types(names: Iterable[str]) -> dict[str, type]:
    """The fields of a layer with these columns after `row` and `col`."""
    return {name: int if name in INTEGER_COLUMNS else float for name in ("row", "col", *names)}


def scatterer_writer(
    job: Job, name: str, grid: Grid, columns: Iterable[str], record: dict[str, Any]
) -> Any:
    """A `FeatureWriter`. OUTPUT is required; any other is None if it was skipped."""
    create = job.outputs.required_features if name == "OUTPUT" else job.outputs.features
    style = partial(style_heights, pixel_size=grid.pixel_size)
    return create(name, column_types(columns), POINT_Z, crs_of(grid), style, record)


def add_scatterers(writer: FeatureWriter, grid: Grid, table: Table) -> None:
    writer.add_points(*grid.centres(table["row"], table["col"]), table["height"], table)
