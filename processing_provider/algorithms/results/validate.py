"""sartomo:validate"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingOutputNumber,
    QgsProcessingParameterField,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterString,
)

from ....solvers.errors import SartomoError
from ....stack.geocoding.height_raster import is_height_raster
from ....stack.steps.validate import Choices, Validation
from ...base.algorithm import LINES, POLYGONS, Algorithm
from ...base.job import Job
from ...base.truth_inputs import is_same_layer, point_source, preferred_operation, shapes
from ...outputs.staging import POINT_Z
from ...reports import validation_report as summary
from ...styles.error_style import style_errors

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
            QgsProcessingParameterMapLayer("TRUTH", "True heights"),
            "Points, a table with row and col, or a raster of heights in metres.",
        )
        # Typed, since QGIS's list of fields crashes QGIS when its layer is a raster.
        self.add(
            QgsProcessingParameterString(
                "TRUTH_FIELD", "Field with the true heights", optional=True
            ),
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
            advanced=True,
        )
        self.add_number(
            "GATE",
            "Gate (m; 0 for none)",
            "Drops errors larger than this many metres. That flatters the statistics, so the "
            "number of dropped matches is reported.",
            0.0,
            0,
            advanced=True,
        )
        self.add_flag(
            "DOUBLES",
            "Include pixels with several scatterers",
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
            POLYGONS,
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
        monitor, layer, report = job.monitor, job.layer("TRUTH"), job.outputs.file("REPORT")
        choices = Choices(
            job.text("ESTIMATE_FIELD"),
            job.text("TRUTH_FIELD"),
            job.number("MAX_DISTANCE"),
            job.number("GATE"),
            job.optional_number("GATE_SNR"),
            job.flag("DOUBLES"),
            job.flag("REMOVE_OFFSET"),
            job.flag("COMPLETE_TRUTH"),
            shapes(job, "FACADE"),
            shapes(job, "FOOTPRINT"),
            partial(preferred_operation, job.context.transformContext()),
        )
        estimates = point_source(job, "ESTIMATES", "ESTIMATE_FIELD")
        is_raster = layer and layer.provider == "gdal" and is_height_raster(layer.source)
        truth = job.raster_path("TRUTH") if is_raster else point_source(job, "TRUTH", "TRUTH_FIELD")
        validation = Validation(estimates, truth, choices, monitor)
        if is_same_layer(job, "ESTIMATES", "TRUTH") and not validation.compares_two_fields:
            raise SartomoError(
                f"The truth is the estimates themselves, {estimates.label}, so every error would "
                "be 0. Choose the layer with the true heights, or name their field in TRUTH_FIELD."
            )
        crs = QgsCoordinateReferenceSystem(estimates.crs)
        writer = job.outputs.features("OUTPUT", validation.columns, POINT_Z, crs, style_errors)
        result = validation.run(writer and writer.add_points)
        statistics = zip(summary.STATISTICS, map(summary.metres, result.statistics))
        for text in summary.findings(result):
            monitor.info(text)
        for text in summary.warnings(result):
            monitor.warn(text)
        monitor.info(f"Errors (m): {', '.join(map(' '.join, statistics))}.")
        if report:
            summary.write_report(report, estimates.label, job.label("TRUTH"), result)
        values = [None if math.isnan(value) else value for value in result.statistics]
        counts = result.detections[1].sum(0).tolist() if result.detections else [None] * 3
        return dict(zip(NUMBERS, [result.count, *values, result.gated, result.offset, *counts]))
