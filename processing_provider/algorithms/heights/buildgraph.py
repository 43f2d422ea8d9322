"""sartomo:buildgraph"""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingParameterString

from ....solvers.errors import SartomoError
from ....solvers.geometry import strategies
from ....solvers.geometry.acquisitions import Acquisitions
from ....solvers.geometry.graph import Graph
from ....solvers.geometry.resolution import describe
from ....solvers.inversion.observations import check_formable, is_formable
from ....stack.storage.header import Header
from ....stack.tables.pairs import read_graph, read_image
from ...base.algorithm import TABLE, Algorithm
from ...base.job import Job
from ...outputs.staging import NO_GEOMETRY
from ...reports.graph_report import graph_report

# Each strategy, and the optional parameters that it uses.
STRATEGIES = {
    "Sequential pairs": (),
    "Single master": ("REFERENCE",),
    "Chain": (),
    "Small baseline": ("MAX_DAYS", "MAX_DKZ"),
    "All pairs": (),
    "From table": ("TABLE",),
    "Best precision": ("MAX_DAYS",),
}
# This algorithm's and the models'. They must work on every stack.
DEFAULTS = ("Sequential pairs", "Single master")
COLUMNS = {"reference": str, "secondary": str, "dkz": float, "days": int}


class BuildGraph(Algorithm):
    """Chooses which images are paired into interferograms. Pairs that are close in time see
    little atmosphere, motion or change.

    On a calibrated stack of buildings that stay the same, Single master (or no graph at all) finds
    the most. The default, Sequential pairs, finds more where the scene changes or moves unevenly,
    and for bistatic pairs.

    Sequential pairs joins the first image with the second, the third with the fourth, and so on;
    two images of one date (bistatic) stay together. Best precision also uses each image once, but
    picks the pairs that give the most precise heights. Chain joins each image with the next, and
    Small baseline with all within the limits. Single master joins one image with all others.

    The result is a table of pairs, with their difference in vertical wavenumber (dkz, rad/m) and
    in days. The report draws them, and predicts resolution, precision and how well layover will be
    separated.
    """

    NAME = "buildgraph"
    TITLE = "Build graph"
    GROUP = "invert"

    def define(self) -> None:
        self.add_stack()
        self.add_choice(
            "STRATEGY",
            "How to pair the images",
            "The help describes each, and says which finds more.",
            STRATEGIES,
        )
        self.add_number(
            "MAX_DAYS",
            "Most days within a pair",
            "For Small baseline, which pairs each image with the next three if this is empty, and "
            "for Best precision, which then allows as many days as the longest sequential pair.",
            minimum=0,
            advanced=True,
        )
        self.add_number(
            "MAX_DKZ",
            "Largest baseline within a pair, as kz (rad/m)",
            "For Small baseline. The report plots each image's kz.",
            minimum=0,
            advanced=True,
        )
        self.add(
            QgsProcessingParameterString("REFERENCE", "Reference image", optional=True),
            "For Single master: an image's name or date. If empty, the most central image.",
            advanced=True,
        )
        self.add_source(
            "TABLE",
            "Table of pairs",
            "For From table: the columns reference and secondary, with names or dates.",
            optional=True,
            advanced=True,
        )
        self.add_vector_output("OUTPUT", "Graph", TABLE)
        self.add_report_output()

    def execute(self, job: Job) -> None:
        stack, monitor = job.stack(), job.monitor
        header, images = stack.header, stack.header.acquisitions
        graph = _graph(job, header)
        if header.pairs:
            if job.choice("STRATEGY") in DEFAULTS and not is_formable(graph, header.pairs):
                graph = header.pairs
                monitor.warn(
                    "This stack's interferograms share no image, so no other pairs can be formed "
                    "from them. The graph holds the stack's own pairs."
                )
            check_formable(graph, header.pairs)
        dkz = graph.differences(images.kz)
        if abs(dkz).max() < 1e-9:
            raise SartomoError("The images of every pair have equal baselines. Pair other images.")
        summary = _summary(images, graph)
        monitor.info(summary)
        monitor.info(describe(images, graph))
        if advice := _advice(header, graph):
            monitor.info(advice)
        crs = QgsCoordinateReferenceSystem()
        job.outputs.required_features("OUTPUT", COLUMNS, NO_GEOMETRY, crs).add(
            {
                "reference": [images.names[image] for image in graph.reference],
                "secondary": [images.names[image] for image in graph.secondary],
                "dkz": dkz,
                "days": graph.differences(images.days).astype(int),
            }
        )
        if path := job.outputs.file("REPORT"):
            graph_report(header, graph, summary, monitor).save(path)


def _graph(job: Job, header: Header) -> Graph:
    strategy, images = job.choice("STRATEGY"), header.acquisitions
    for name in ("MAX_DAYS", "MAX_DKZ", "REFERENCE", "TABLE"):
        if job.is_set(name) and name not in STRATEGIES[strategy]:
            job.monitor.warn(f"The strategy '{strategy}' does not use {name}.")
    if strategy == "From table":
        if not job.is_set("TABLE"):
            raise SartomoError("'From table' needs a table of pairs. Give it as TABLE.")
        return read_graph(job.table("TABLE"), images)
    if strategy == "Single master":
        hub = header.pairs.hub if header.pairs else None
        if job.is_set("REFERENCE"):
            hub = read_image(job.text("REFERENCE"), images)
        return strategies.single_master(images, hub)
    max_days = job.optional_number("MAX_DAYS")
    if strategy == "Small baseline":
        return strategies.small_baseline(images, max_days, job.optional_number("MAX_DKZ"))
    if strategy == "Best precision":
        return strategies.best_precision(images, max_days)
    return strategies.STRATEGIES[strategy](images)


def _advice(header: Header, graph: Graph) -> str:
    """When another graph would find more, as docs/accuracy.md measures it."""
    if header.pairs and header.pairs.hub is None:
        return ""
    if header.calibration and not graph.is_single_master:
        return (
            "This stack is calibrated, so 'Single master', or no graph at all, would find more "
            "scatterers and more layover, unless the scene changes between the dates."
        )
    if not header.calibration and graph.is_single_master:
        return (
            "A single master needs a calibrated stack. For bistatic pairs, or a scene that "
            "changes, 'Sequential pairs' would find more."
        )
    return ""


def _summary(images: Acquisitions, graph: Graph) -> str:
    kind = "multi-master"
    if graph.is_single_master:
        kind = f"single-master, with the reference {images.names[graph.pairs[0][0]]}"
    days = abs(graph.differences(images.days))
    return (
        f"The graph is {kind}: {len(graph)} pairs of {len(graph.images)} of the {len(images)} "
        f"images, {days.min():.0f} to {days.max():.0f} days apart."
    )
