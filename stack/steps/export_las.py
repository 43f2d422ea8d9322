"""A cloud as a LAS file, with its ground classified."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..clouds.las import GROUND, LOW_NOISE, MOST_FIELDS, UNCLASSIFIED, LasWriter
from ..clouds.reading import STDEV, MapCloud
from ..monitor import Monitor
from ..points.chunks import X, Y, Z
from ..storage.projection import Projection

# Points are ground within this many times their scatter, and noise this many below it.
ON_GROUND, UNDER_GROUND, LEAST_SCATTER = 2.5, 4.0, 0.1


def export_las(
    found: MapCloud,
    chunks: Iterable[Mapping[str, np.ndarray]],
    crs: str,
    fields: Mapping[str, str],
    path: str | Path,
    monitor: Monitor,
) -> None:
    """`chunks` are the cloud's points again, in `crs`, with `fields` as `LasWriter` takes them."""
    if len(fields) > MOST_FIELDS:
        names = list(fields)
        monitor.warn(
            f"LAS holds {MOST_FIELDS} fields, so those from '{names[MOST_FIELDS]}' on are left out."
        )
        fields = {name: fields[name] for name in names[:MOST_FIELDS]}
    to_metres, ground, on_ground = Projection(crs, found.crs), found.cloud.ground, 0
    usual = np.median(found.cloud.stdev)
    with open(path, "wb") as file:
        writer = LasWriter(file, crs, fields)
        for chunk in chunks:
            known = np.isfinite(chunk[X] + chunk[Y] + chunk[Z])
            if not known.any():
                continue
            chunk = {name: values[known] for name, values in chunk.items()}
            scatter = ground.scatter(np.nan_to_num(chunk.get(STDEV, usual), nan=usual))
            above = chunk[Z] - ground(*to_metres(chunk[X], chunk[Y]))
            above /= np.maximum(scatter, LEAST_SCATTER)
            tests = [above < -UNDER_GROUND, np.abs(above) < ON_GROUND]
            classes = np.select(tests, [LOW_NOISE, GROUND], UNCLASSIFIED)
            writer.add(np.column_stack([chunk[X], chunk[Y], chunk[Z]]), classes, chunk)
            on_ground += np.count_nonzero(classes == GROUND)
            monitor.progress(min(writer.count / len(found.cloud.z), 1))
        writer.finish()
    for field, name in writer.names.items():
        if name != field:
            monitor.info(f"The field '{field}' is called '{name}' in the file.")
    monitor.info(f"Wrote {writer.count:,} points, of which {on_ground:,} are ground.")
