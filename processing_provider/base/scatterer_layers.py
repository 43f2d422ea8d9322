"""Scatterers and candidates as point layers."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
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


def refuse_candidates(job: Job, name: str) -> None:
    """For an input of scatterers. Candidates that lost their record still have their misfits."""
    if job.record(name).get("kind") == "candidates" or _misfits(job, name):
        raise SartomoError(
            f"{job.label(name)} holds candidates: rival answers for each look, most of them wrong. "
            f"Give {name} the scatterers, or run 'Select number of scatterers' on these first."
        )


def check_whole_looks(job: Job, name: str) -> None:
    """Candidates may lack whole looks, but no row of one: each order k with a misfit has k."""
    misfits, balance = _misfits(job, name), 0
    for table in job.chunks(name, ["row", "col", "scatterers", "rank", *misfits]):
        fitted = np.isfinite([table[misfit] for misfit in misfits])
        is_first = (table["scatterers"] == 1 + fitted.argmax(axis=0)) & (table["rank"] == 1)
        expected = np.arange(1, len(misfits) + 1) @ fitted * is_first
        # Each look has its own weight, so that the faults of two cannot cancel.
        weights = 1 + np.nan_to_num(table["row"] * 40_503 + table["col"]) % 65_521
        balance += int(weights.astype(np.int64) @ (expected - 1))
    if balance:
        raise SartomoError(
            f"Rows of {job.label(name)} were filtered out or repeated, so its looks would lose "
            "scatterers. Give all the candidates, and filter the result."
        )


def _misfits(job: Job, name: str) -> list[str]:
    source = job.value("Source", name)
    names = source.fields().names() if source is not None else []
    return sorted(field for field in names if re.fullmatch(r"misfit_\d", field, re.I))


def add_scatterers(writer: FeatureWriter, grid: Grid, table: Table) -> None:
    writer.add_points(*grid.centres(table["row"], table["col"]), table["height"], table)
