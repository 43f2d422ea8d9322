"""The layer of matches."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsGraduatedSymbolRenderer, QgsRendererRange
from qgis.PyQt.QtGui import QColor

from ..base.job import CHUNK, Job
from ..outputs.staging import POINT_Z
from ..styles.layer_styles import marker, sample_values
from .comparison import Comparison
from .points import Points
from .sites import Sites

# Blue is too low and red too high. The middle is not white, so that it shows on any canvas.
DIVERGING = ("#2a4fa2", "#5c93c9", "#a8cde3", "#d9d4b8", "#f6b27a", "#e2663f", "#a8172b")
UNBOUNDED = 1e30


def write_matches(job: Job, estimates: Points, sites: Sites, comparison: Comparison) -> None:
    """A point for each match within the gate, where the estimate lies."""
    looks = ("row", "col") if "row" in estimates else ()
    fields: dict[str, type] = dict.fromkeys((*looks, "scatterers"), int)
    fields.update(dict.fromkeys(("estimate", "truth", "error"), float))
    if sites.distances is not None:
        fields["distance"] = float
    writer = job.outputs.features("OUTPUT", fields, POINT_Z, estimates.crs, style_errors)
    if writer is None:
        return
    kept = np.flatnonzero(comparison.kept)
    kept = kept[np.argsort(comparison.index[kept], kind="stable")]
    for start in job.monitor.track(range(0, len(kept), CHUNK // 5)):
        part = kept[start : start + CHUNK // 5]
        index = comparison.index[part]
        columns = {name: np.floor(estimates[name][index] + 0.5).astype(int) for name in looks}
        heights = estimates["height"][index]
        columns.update(
            scatterers=comparison.orders[part],
            estimate=heights,
            truth=comparison.truths[part],
            error=comparison.errors[part],
        )
        if sites.distances is not None:
            columns["distance"] = sites.distances[index]
        writer.add_points(estimates["x"][index], estimates["y"][index], heights, columns)


def style_errors(layer: Any) -> None:
    """Seven classes of `error`, symmetric about 0. The outer two are open."""
    errors = np.abs(sample_values(layer, "error"))
    least = max(float(np.percentile(errors, 90)) if len(errors) else 1, 0.01) / 5
    decade = 10 ** np.floor(np.log10(least))
    unit = float(next(n * decade for n in (1, 2, 5, 10) if n * decade >= least * 0.7))
    limits = [round(n * unit, 6) for n in (-5, -3, -1, 1, 3, 5)]
    labels = [
        f"below {limits[0]:g} m",
        *(f"{low:g} to {high:g} m" for low, high in zip(limits, limits[1:])),
        f"above {limits[-1]:g} m",
    ]
    classes = [
        QgsRendererRange(low, high, marker(QColor(colour), None), label)
        for low, high, colour, label in zip(
            [-UNBOUNDED, *limits], [*limits, UNBOUNDED], DIVERGING, labels
        )
    ]
    layer.setRenderer(QgsGraduatedSymbolRenderer("error", classes))
