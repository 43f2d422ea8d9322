"""Adding each scatterer's displacements to tables of points, a table at a time."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.motion import MOTIONS
from ...solvers.inversion.scatterers import Table, joined, rows_of
from ...solvers.inversion.settings import MAX_SCATTERERS, Settings
from ..history.histories import dates_of, histories, motion_of
from ..inversion.planning import inversion_for, look_sources
from ..inversion.record import from_record
from ..monitor import Monitor
from ..storage.fields import sample
from ..storage.same_scene import check_origin
from ..storage.stack import Stack
from ..tiling.runner import Recipe, run_tiles

SPAN = ("first_date", "last_date")
# What changes with the height of a scatterer that is fitted again.
HEIGHTS = ("abs_height", "height_agl")
# Above this share of null dates, the points do not fit the stack.
MOSTLY_NULL = 0.5


class TimeSeries:
    """Call it on each table of points, and then `summarise`.

    `fields` are those of the points, `record` is their layer's, and messages call them `label`.
    What can have no series is refused at once, before there are any points.
    """

    def __init__(
        self,
        stack: Stack,
        fields: Iterable[str],
        record: Mapping[str, Any],
        monitor: Monitor,
        label: str = "The layer",
    ) -> None:
        self._stack, self._monitor, self._label = stack, monitor, label
        self._dates = dates_of(stack)
        _check_stack(stack, record, label, monitor)
        names = {name.lower() for name in fields}
        self._made_from = tuple(sorted(names)), json.dumps(dict(record))
        names -= set() if "peak_day" in names else {"seasonal"}
        self._graph, settings = None, Settings()
        if record.get("kind") == "scatterers" and record.get("settings"):
            self._graph, settings = from_record(record, stack)
        # A field that was dropped must be missed, or its motion would wrap in the residuals.
        fitted = MOTIONS.get(settings.motion.model, ())
        self._motion = motion_of({*names, *fitted}, settings.motion.peak_day)
        moving = MOTIONS.get((stack.header.calibration or {}).get("motion", ""), ())
        for term in sorted(set(moving) - names - set(fitted))[:1]:
            monitor.warn(
                f"The scene moves, but {label} has no field '{term}'. Motion of over a quarter "
                "wavelength may come out wrong: use points that were inverted with their motion."
            )
        motion = replace(settings.motion, model=self._motion.model)
        self._settings = replace(settings, motion=motion, criterion="BIC")
        self._inversions: dict[int, Any] = {}
        # The columns that each table must have; those that it may have and that may change.
        self.needed = ["row", "col", "scatterers", "height", *MOTIONS[motion.model]]
        self.needed += ["peak_day"] * ("seasonal" in self.needed)
        self.optional = [name for name in ("h_stdev", "v_stdev", *HEIGHTS) if name in names]
        self._series = [f"D{date:%Y%m%d}" for date in self._dates]
        self.added: dict[str, type] = {
            **dict.fromkeys(SPAN, str),
            **dict.fromkeys(self._series, float),
        }
        # Scatterers; those built and pulled down; dates in their spans, and null ones.
        self._counts = np.zeros(5, dtype=np.int64)

    def __call__(self, table: Table) -> Table:
        """The table with `added`. Scatterers that come or go get the fit of their own dates."""
        result, counts = self._measure(table)
        self._counts += counts
        return result

    def each(self, tables: Iterable[Table], threads: int, scheduler: str) -> Iterator[Table]:
        """The same for many tables of whole looks, on threads or on a cluster."""
        recipe = Recipe(_repeated, self._made_from)
        results = run_tiles(
            self._measure, tables, self._stack, recipe, threads, scheduler, self._monitor
        )
        with closing(results):
            for result, counts in results:
                self._counts += counts
                yield result

    def _measure(self, table: Table, _check: Any = None) -> tuple[Table, list[int]]:
        points = {name: np.asarray(table[name], dtype=float) for name in self.needed}
        self._check(points)
        # Merged layers may hold a point twice.
        keys = points["row"] * self._stack.grid.cols + points["col"] + 1j * points["height"]
        _, distinct, source = np.unique(keys, return_index=True, return_inverse=True)
        found = histories(self._stack, self._whole_looks(rows_of(points, distinct)), self._motion)
        measured, first, last = found.measured[source], found.first[source], found.last[source]
        texts = np.array([date.isoformat() for date in self._dates], dtype=object)
        result = {**table, **dict(zip(SPAN, (texts[first], texts[last])))}
        # A hundredth of a millimetre is far below the noise, and keeps a text file short.
        result.update(zip(self._series, measured.T.astype(float, order="C").round(2)))
        for name in found.refitted.keys() & table.keys():
            own = found.refitted[name][source]
            result[name] = np.where(np.isnan(own), table[name], own)
        for name in table.keys() & HEIGHTS:
            result[name] = table[name] + (result["height"] - table["height"])
        spans = np.sum(last - first + 1)
        ends = np.count_nonzero(first), np.count_nonzero(last < len(texts) - 1)
        return result, [len(first), *ends, spans, spans - np.count_nonzero(np.isfinite(measured))]

    def summarise(self) -> None:
        points, built, gone, dates, nulls = self._counts.tolist()
        self._monitor.info(
            f"{points:,} scatterers have a series of {len(self._dates)} dates, from "
            f"{self._dates[0]} to {self._dates[-1]}. {nulls / max(dates, 1):.1%} of the values are "
            "ill-determined, and left empty."
        )
        if self._stack.header.has_amplitudes:
            self._monitor.info(f"{built:,} appear after the first date, and {gone:,} vanish early.")
        else:
            self._monitor.info("Without amplitudes, each is taken to exist on all dates.")
        if nulls > MOSTLY_NULL * dates:
            self._monitor.find(
                f"Most of the time series are empty, since the points do not fit the phases of "
                f"{self._stack.path}. Give the calibrated stack that they were found in."
            )

    def _check(self, points: Table) -> None:
        rows, cols, grid = points["row"], points["col"], self._stack.grid
        is_placed = grid.window.contains(rows, cols) & np.isfinite(points["height"])
        for index in np.flatnonzero(~is_placed)[:1]:
            raise SartomoError(
                f"{self._label} has a point at row {rows[index]:g}, column {cols[index]:g} that "
                f"has no height, or lies outside the {grid.rows} rows and {grid.cols} columns of "
                f"{self._stack.path}. Choose the stack that the points were found in."
            )

    def _whole_looks(self, points: Table) -> Table:
        """The points, and after them those of their looks that a filter has taken away."""
        pixels = points["row"] * self._stack.grid.cols + points["col"]
        _, look, counts = np.unique(pixels, return_inverse=True, return_counts=True)
        stated = np.nan_to_num(points["scatterers"], nan=1).clip(1, MAX_SCATTERERS)
        for index in np.flatnonzero(counts[look] > stated)[:1]:
            raise SartomoError(
                f"{self._label} has {counts[look[index]]} points at row {points['row'][index]:g}, "
                f"column {points['col'][index]:g}, more than their field 'scatterers' says. Give "
                "the points of one inversion, and merge layers afterwards."
            )
        parts = [points]
        for order in np.unique(stated[counts[look] < stated]):
            lonely = (stated == order) & (counts[look] < order)
            parts.append(self._partners(rows_of(points, lonely), int(order)))
        return joined(parts)

    def _partners(self, points: Table, order: int) -> Table:
        """The looks are inverted again. What is not nearest to one of the points was missing."""
        stack = self._stack
        pixels = points["row"] * stack.grid.cols + points["col"]
        looks, look = np.unique(pixels.astype(np.int64), return_inverse=True)
        rows, cols = np.divmod(looks, stack.grid.cols)
        if order not in self._inversions:
            settings = replace(self._settings, max_scatterers=order)
            self._inversions[order] = inversion_for(stack, self._graph, settings, self._monitor)
        sources = look_sources(stack)
        values, kz, typical = (source and sample(source, rows, cols) for source in sources)
        fits = self._inversions[order](values, kz, True, self._monitor.check, typical).candidates
        fits = rows_of(fits, fits["scatterers"] == order)
        heights = np.full((len(looks), order), np.inf)
        heights[fits["look"], fits["rank"] - 1] = fits["height"]
        is_missing = np.ones(heights.shape, dtype=bool)
        is_missing[look, np.abs(heights[look] - points["height"][:, None]).argmin(axis=1)] = False
        fits = rows_of(fits, is_missing[fits["look"], fits["rank"] - 1])
        fits.update(row=rows[fits["look"]], col=cols[fits["look"]])
        return {name: fits[name] for name in points}


def _repeated(stack: Stack, fields: tuple[str, ...], record: str) -> Any:
    """The work on a table, in a worker's process."""
    return TimeSeries(stack, fields, json.loads(record), Monitor())._measure


def _check_stack(stack: Stack, record: Mapping[str, Any], label: str, monitor: Monitor) -> None:
    check_origin(record, label, stack, monitor, strict=True)
    is_other = record.get("stack_id", stack.id) != stack.id
    if stack.header.calibration is None and is_other:
        raise SartomoError(
            f"{stack.path} is not calibrated, so its phases hold the atmosphere. Choose "
            f"{record.get('stack')}, in which the points were found."
        )
    if stack.header.calibration is None:
        monitor.warn(
            f"{stack.path} is not calibrated. Unless its atmosphere was removed elsewhere, the "
            "series show that and not motion: run 'Calibrate phases', and invert again."
        )
    elif is_other:
        monitor.warn(
            f"{label} was found in another stack than {stack.path}. The series are right only if "
            "both have the same reference point."
        )
