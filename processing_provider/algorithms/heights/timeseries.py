"""sartomo:timeseries"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsWkbTypes

from ....solvers.inversion.scatterers import rows_of
from ....stack.points.chunks import OWN, X, Y, Z
from ....stack.steps.timeseries import TimeSeries
from ....stack.storage.same_scene import stack_record
from ...base.algorithm import POINTS, Algorithm
from ...base.job import Job
from ...base.scatterer_layers import refuse_candidates
from ...outputs.staging import POINT, POINT_Z
from ...styles.layer_styles import DISPLACEMENT, VELOCITY, style_heights
from ...styles.view3d import style_3d


class TimeSeriesAlgorithm(Algorithm):
    """Gives each scatterer its history: a field for each date, such as D20210109, with the
    millimetres that it has moved toward the sensor since the first date. Sinking is negative, and
    all motion is relative to the stack's reference point.

    The values are what was measured, not the fitted velocity, so steps and changes of speed show.
    Two scatterers in one pixel each get their own series. A date that cannot be told is empty.

    'first_date' and 'last_date' say when a scatterer was built or pulled down. Its height and
    motion are then fitted again on its own dates.

    To see a series, click a point with the SAR Tomography panel open and choose its Time tab, or
    use the InSAR Explorer plugin.
    """

    NAME, TITLE, GROUP = "timeseries", "Time series", "results"

    def define(self) -> None:
        self.add_stack()
        self.add_source(
            "INPUT",
            "Scatterers",
            "Points found in this calibrated stack: geocoded or not, all or only some.",
            POINTS,
        )
        self.add_vector_output("OUTPUT", "Scatterers with time series")

    def execute(self, job: Job) -> None:
        stack, source, columns = job.stack(), job.source("INPUT"), job.columns("INPUT")
        label, record, monitor = job.label("INPUT"), job.record("INPUT"), job.monitor
        refuse_candidates(job, "INPUT")
        series = TimeSeries(stack, source.fields().names(), record, monitor, label)
        fields, has_z = columns.fields_with(series.added), QgsWkbTypes.hasZ(source.wkbType())
        pixel_size = None if "abs_height" in series.optional else stack.grid.pixel_size
        output = job.outputs.required_features(
            "OUTPUT",
            fields,
            POINT_Z if has_z else POINT,
            source.sourceCrs(),
            partial(_style, pixel_size=pixel_size),
            record or {"kind": "scatterers", **stack_record(stack), "graph": None, "settings": {}},
        )
        names, blank = series.needed + series.optional, 0
        for chunk in columns.chunks(names, True, series.added):
            # Spreadsheets leave rows of nothing but separators.
            is_blank = np.isnan([chunk[name] for name in ("row", "col", "height")]).all(axis=0)
            blank += int(is_blank.sum())
            if is_blank.all():
                continue
            chunk = rows_of(chunk, ~is_blank) if is_blank.any() else chunk
            table = series(chunk)
            for name in names:
                changed = np.isfinite(table[name]) & (table[name] != chunk[name])
                table[OWN][changed, fields.lookupField(name)] = table[name][changed]
            z = chunk[Z] + (table["height"] - chunk["height"])
            output.add_points(chunk[X], chunk[Y], z if has_z else None, table)
            monitor.progress(output.count / max(source.featureCount(), output.count))
        if blank:
            monitor.warn(f"{blank:,} rows of {label} have no pixel or height, and are left out.")
        series.summarise()


def _style(layer: Any, pixel_size: float | None) -> None:
    style_heights(layer, pixel_size, None if pixel_size else style_3d)
    for name in (DISPLACEMENT, VELOCITY):
        layer.styleManager().setCurrentStyle(name)
