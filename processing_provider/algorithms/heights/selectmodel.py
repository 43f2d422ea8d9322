"""sartomo:selectmodel"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.inversion.inverter import Inversion
from ....solvers.inversion.scatterers import INTEGER_COLUMNS, gain_names, misfit_names
from ....solvers.inversion.settings import FALSE_ALARM_RATE, MAX_SCATTERERS
from ....stack.inversion.planning import inversion_for
from ....stack.inversion.record import from_record, make_record
from ....stack.inversion.summary import report_orders
from ....stack.steps.invert import prepare_criterion
from ....stack.storage.same_scene import mismatch, stack_record
from ....stack.storage.stack import Stack
from ...base.algorithm import POINTS, TABLE, Algorithm
from ...base.inversion_parameters import add_criterion, optional_graph
from ...base.job import Job
from ...base.scatterer_layers import add_scatterers, check_whole_looks, scatterer_writer


class SelectModel(Algorithm):
    """Decides again how many scatterers each look holds, without repeating the search.

    Run 'Invert stack to heights' once with its Candidates output, which holds the best one, two
    or three scatterers of every look. Then try other criteria and false alarm rates here. With the
    same settings, the result is the same as the inversion's.

    The log shows how many looks got each number of scatterers.
    """

    NAME = "selectmodel"
    TITLE = "Select number of scatterers"
    GROUP = "invert"

    def define(self) -> None:
        self.add_stack()
        self.add_source(
            "GRAPH",
            "Graph",
            "The graph that the candidates were made with. They record it, so it may stay empty.",
            optional=True,
            advanced=True,
        )
        self.add_source("CANDIDATES", "Candidates", "From Invert stack to heights.", TABLE)
        add_criterion(self)
        self.add_number(
            "MAX_SCATTERERS",
            "Most scatterers in a look",
            "If empty, as many as the candidates were searched for.",
            minimum=1,
            maximum=MAX_SCATTERERS,
            integer=True,
        )
        self.add_vector_output("OUTPUT", "Scatterers", POINTS)

    def execute(self, job: Job) -> None:
        stack, monitor = job.stack(), job.monitor
        made = _record(job, stack)
        check_whole_looks(job, "CANDIDATES")
        inversion = _inversion(job, stack, made)
        prepare_criterion(inversion, monitor)
        record = {**made, **make_record("scatterers", stack, inversion)}
        output = scatterer_writer(job, "OUTPUT", stack.grid, inversion.columns, record)
        orders = inversion.search.orders
        gains = gain_names(orders) if inversion.criterion().uses_gains else []
        columns = ["row", "col", *inversion.columns, "samples", *misfit_names(orders), *gains]
        counts: Counter[str] = Counter()
        done, total = 0, max(job.source("CANDIDATES").featureCount(), 1)
        for table in job.chunks("CANDIDATES", columns):
            for name in set(INTEGER_COLUMNS) & set(table):
                if np.isnan(table[name]).any():
                    raise SartomoError(f"{job.label('CANDIDATES')} has an empty '{name}'.")
                table[name] = table[name].astype(int)
            add_scatterers(output, stack.grid, inversion.criterion().selected(table))
            scores = inversion.criterion().table_scores(table)
            # Count each look once: at the strongest scatterer of its lowest order.
            is_first = table["scatterers"] == 1 + np.isfinite(scores[1:]).argmax(axis=0)
            looks = np.bincount(scores.argmin(axis=0)[is_first & (table["rank"] == 1)])
            counts.update({str(order): int(count) for order, count in enumerate(looks)})
            done += len(is_first)
            monitor.progress(min(done / total, 1))
        report_orders(counts, inversion.search.orders, monitor)


def _record(job: Job, stack: Stack) -> dict[str, Any]:
    record, label = job.record("CANDIDATES"), job.label("CANDIDATES")
    if record.get("kind") != "candidates":
        raise SartomoError(
            f"{label} is not a layer of candidates, or it has lost its metadata. Use the "
            "Candidates output of 'Invert stack to heights' as it was written."
        )
    doubt = mismatch(record, stack_record(stack))
    # A copy that another tool has cropped keeps the id.
    if record.get("stack_id") != stack.id or (doubt and doubt.is_certain):
        raise SartomoError(
            f"{label} was made from another stack than {stack.path}. Give that one: "
            f"{record.get('stack')}."
        )
    return record


def _inversion(job: Job, stack: Stack, record: dict[str, Any]) -> Inversion:
    """The inversion that made the candidates, with the new criterion."""
    graph, settings = from_record(record, stack)
    given = optional_graph(job, stack)
    if given and set(given.pairs) != set(graph.pairs if graph else ()):
        raise SartomoError(
            f"{job.label('CANDIDATES')} was not made with the graph {job.label('GRAPH')}. "
            "Leave the graph empty."
        )
    searched = settings.max_scatterers
    wanted = job.integer("MAX_SCATTERERS") if job.is_set("MAX_SCATTERERS") else searched
    if wanted > searched:
        job.monitor.warn(
            f"The candidates hold at most {searched} scatterer(s) per look. For {wanted}, invert "
            "again."
        )
    criterion, is_ideal = job.choice("CRITERION"), job.flag("IDEAL_SCATTERERS")
    if "IDEAL_SCATTERERS" not in record["settings"] and criterion == FALSE_ALARM_RATE:
        is_ideal = True
        job.monitor.warn(
            "These candidates are from release 0.1.0, which took every scatterer to be ideal, so "
            "real ones may be split in two. Invert again to avoid that."
        )
    settings = replace(
        settings,
        criterion=criterion,
        ideal_scatterers=is_ideal,
        false_alarm=job.number("FALSE_ALARM"),
        max_scatterers=min(wanted, searched),
    )
    return inversion_for(stack, graph, settings, job.monitor)
