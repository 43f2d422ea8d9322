"""sartomo:validate"""

from __future__ import annotations

import math
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterField,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterString,
)

from ....solvers.errors import SartomoError
from ....stack.geocoding.height_raster import is_height_raster
from ....stack.storage.same_scene import is_same_crop, is_same_scene, origin_of
from ...base.algorithm import LINES, Algorithm
from ...base.frames import is_on_earth
from ...base.job import Job
from ...validation import summary
from ...validation.comparison import Rules, compare
from ...validation.gate import gate_of
from ...validation.level2 import on_facade
from ...validation.matches import write_matches
from ...validation.points import ABSOLUTE_HEIGHT, Points, PointSource, Z
from ...validation.sites import Sites, by_distance, by_look, on_raster

NUMBERS = {
    "COUNT": "Number of matches",
    "MIN": "Lowest error (m)",
    "MAX": "Highest error (m)",
    "MEAN": "Mean error (m)",
    "MEDIAN": "Median error (m)",
    "SD": "Standard deviation (m)",
    "MAD": "Median absolute deviation (m)",
    "NMAD": "Normalised MAD (m)",
    "RMSE": "Root mean square error (m)",
    "GATED": "Matches that the gate dropped",
    "OFFSET": "Median error before gate and offset removal (m)",
    "FOUND": "True scatterers found",
    "MISSED": "True scatterers missed",
    "FALSE": "False scatterers",
}


class Validate(Algorithm):
    """Compares estimated heights with true ones, and gives the errors as a layer, a report and
    numbers that a model can use. An error is the estimate minus the truth, in metres.

    The truth is a point layer in any CRS, a table with the columns row, col and height, or a
    height raster such as a LiDAR surface model. Geocode the scatterers before you compare them
    with anything on a map.

    Points are matched by position, never by height: by row and col if both sides have them, and
    else one to one with the nearest point. Only looks (pixels) with a single scatterer count,
    unless you include doubles.

    If the truth is some points on one facade, give the facade's line as well. Every look on that
    facade then gets a true height, interpolated over its distance to the line (Level 2).
    """

    NAME, TITLE, GROUP = "validate", "Validate heights", "results"

    def define(self) -> None:
        self.add_source("ESTIMATES", "Estimated scatterers", "The result of Invert or Geocode.")
        # With a list of types, QGIS 3.22 offers no tables.
        self.add(
            QgsProcessingParameterMapLayer("TRUTH", "Truth"),
            "Points, a table with row and col, or a raster of heights in metres.",
        )
        # Typed, since QGIS's list of fields crashes QGIS when its layer is a raster.
        self.add(
            QgsProcessingParameterString("TRUTH_FIELD", "True height", optional=True),
            "The name of the field with the true heights in metres. If empty: the absolute height "
            "of geocoded points, or else Z, or else the field 'height'.",
        )
        self.add_number(
            "MAX_DISTANCE",
            "Largest distance of a match (m)",
            "How far a true point may lie from its estimate, horizontally: in metres on a map, in "
            "pixels in radar geometry. Not used with row and col, or with a raster.",
            2.0,
            0,
        )
        self.add_number(
            "GATE",
            "Gate (m; 0 for none)",
            "Drops errors larger than this many metres. That flatters the statistics, so the "
            "number of dropped matches is reported.",
            0.0,
            0,
        )
        self.add_flag(
            "DOUBLES",
            "Include looks with several scatterers",
            "Pairs the heights within a look from the lowest up. Where one side has more, the "
            "closest are taken.",
        )
        self.add_flag(
            "REMOVE_OFFSET",
            "Remove a constant offset",
            "Subtracts the median error before the gate, for heights with different zero levels.",
        )
        self._define_advanced()
        self.add_vector_output("OUTPUT", "Matches", optional=True)
        self.add_report_output()
        for name, label in NUMBERS.items():
            self.addOutput(QgsProcessingOutputNumber(name, label))

    def _define_advanced(self) -> None:
        self.add_number(
            "GATE_SNR",
            "Gate at 3 × CRLB for this signal-to-noise ratio (dB)",
            "In place of a gate in metres: three times the best precision (Cramér–Rao bound) that "
            "the estimates' stack, graph and motion model allow. The paper uses 2 dB.",
            None,
            -20,
            60,
            advanced=True,
        )
        self.add_source(
            "FACADE",
            "Facade line (Level 2)",
            "One line along the top or the foot of the facade, drawn on the amplitude layer.",
            LINES,
            optional=True,
            advanced=True,
        )
        self.add_source(
            "FOOTPRINT",
            "Facade footprint (Level 2)",
            "The area that the facade covers in the amplitude layer. If empty: the strip beside "
            "the line, from the nearest true point to the farthest.",
            QgsProcessing.SourceType.TypeVectorPolygon,
            optional=True,
            advanced=True,
        )
        self.add_flag(
            "COMPLETE_TRUTH",
            "The truth lists every scatterer",
            "Also counts found, missed and false scatterers. A truth with the field 'scatterers', "
            "as from Simulate stack, is always taken to be complete.",
            advanced=True,
        )
        self.add(
            QgsProcessingParameterField(
                "ESTIMATE_FIELD", "Estimated height", None, "ESTIMATES", optional=True
            ),
            "The field with the estimated heights in metres. If empty: the absolute height of "
            "geocoded points, or else the field 'height', or else Z.",
            advanced=True,
        )

    def execute(self, job: Job) -> dict[str, Any]:
        monitor, gate, report = job.monitor, gate_of(job), job.outputs.file("REPORT")
        estimates, sites, is_complete = self._match(job)
        rules = Rules(job.flag("DOUBLES"), job.flag("REMOVE_OFFSET"), gate, is_complete)
        result = compare(estimates, sites, rules, monitor.check)
        for text in summary.findings(estimates, sites, result):
            monitor.info(text)
        for text in summary.warnings(sites, result):
            monitor.warn(text)
        statistics = zip(summary.STATISTICS, map(summary.metres, result.statistics))
        monitor.info(f"Errors (m): {', '.join(map(' '.join, statistics))}.")
        monitor.stage(0.6, 1)
        write_matches(job, estimates, sites, result)
        if report:
            summary.write_report(report, estimates, job.label("TRUTH"), sites, result)
        values = [None if math.isnan(value) else value for value in result.statistics]
        counts = [None] * 3 if result.detections is None else result.detections.sum(0).tolist()
        return dict(zip(NUMBERS, [result.count, *values, result.gated, result.offset, *counts]))

    def _match(self, job: Job) -> tuple[Points, Sites, bool]:
        """The estimates, their sites, and whether the truth lists every scatterer."""
        layer, has_facade = job.layer("TRUTH"), job.is_set("FACADE")
        if job.is_set("FOOTPRINT") and not has_facade:
            raise SartomoError("A footprint needs its facade line. Set FACADE as well.")
        for name in ("ESTIMATES", "TRUTH"):
            if job.record(name).get("kind") == "candidates":
                raise SartomoError(
                    f"{job.label(name)} holds candidates, which are rival fits to each look. Run "
                    "'Select number of scatterers' on it first."
                )
        source = PointSource(job, "ESTIMATES")
        field = source.height_field("ESTIMATE_FIELD", (ABSOLUTE_HEIGHT, "height"))
        job.monitor.stage(0, 0.3)
        estimates = source.read(field, True, ("scatterers", "h_stdev"))
        if "x" not in estimates:
            estimates = estimates.in_radar_geometry()
        if layer and layer.provider == "gdal" and is_height_raster(layer.source):
            if has_facade:
                raise SartomoError(
                    f"{layer.label} is a raster, but a facade needs true points. Unset FACADE."
                )
            return estimates, on_raster(job, estimates), False

        known = PointSource(job, "TRUTH")
        field = known.height_field("TRUTH_FIELD", (ABSOLUTE_HEIGHT, Z, "height"))
        share_looks = source.has_looks and known.has_looks and _share_pixels(job, source, known)
        job.monitor.stage(0.3, 0.55)
        truth = known.read(field, has_facade or not share_looks, ("scatterers",))
        if has_facade:
            return estimates, on_facade(job, estimates, truth, source.has(ABSOLUTE_HEIGHT)), False
        sites = by_look(estimates, truth) if share_looks else by_distance(job, estimates, truth)
        return estimates, sites, job.flag("COMPLETE_TRUTH") or "scatterers" in truth


def _share_pixels(job: Job, estimates: PointSource, truth: PointSource) -> bool:
    """Whether a row and column mean the same in both. Not so in two tracks, or two crops."""
    ours, theirs = (origin_of(job.record(name)) for name in ("ESTIMATES", "TRUTH"))
    if ours is None or theirs is None or is_same_scene(ours, theirs):
        return True
    problem = f"{estimates.label} and {truth.label} come from different stacks"
    if is_on_earth(estimates.crs) and is_on_earth(truth.crs):
        job.monitor.info(f"{problem}, so they are matched on the map.")
        return False
    if not is_same_crop(ours, theirs):
        raise SartomoError(f"{problem}, whose rows and columns differ. Geocode both first.")
    job.monitor.warn(f"{problem}. Unless those have the same pixels, geocode both first.")
    return True
