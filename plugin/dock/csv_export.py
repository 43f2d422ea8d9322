"""What the dock shows, as a CSV file."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...solvers.inversion.scatterers import rows_of
from ..analysis.results import Profile, Trace, Transect, label_of
from ..widgets.time_figure import series_of

# What a part of the plot is, which series it belongs to, and its columns; scalars are repeated.
Part = tuple[str, str, dict[str, Any]]


def profile_parts(profile: Profile, held: list[Trace]) -> Iterator[Part]:
    for label, trace in profile.with_held(held):
        look, found = trace.look._asdict(), trace.explained
        yield (
            "scatterer",
            label,
            {**look, **{n: found.scatterers[n] for n in trace.inversion.columns}},
        )
        orders = np.arange(len(found.scores))
        yield "criterion", label, {**look, "scatterers": orders, "score": found.scores}
        for kind, (heights, amplitudes) in (("stem", found.spectrum), ("beamforming", found.beam)):
            yield kind, label, {**look, "height": heights, "amplitude": amplitudes}
    look = profile.main.look._asdict()
    for curve in profile.spectra:
        yield (
            "tomogram",
            curve.label,
            {**look, "height": curve.heights, "amplitude": curve.amplitudes},
        )
    yield "truth", "", {**look, "height": profile.truth}


def transect_parts(transect: Transect) -> Iterator[Part]:
    def placed(looks: np.ndarray, columns: dict[str, Any]) -> dict[str, Any]:
        places = {"row": transect.rows, "col": transect.cols, "distance": transect.distances}
        return {**rows_of(places, looks), **columns}

    found, curve = transect.scatterers, transect.background
    columns = {name: found[name] for name in transect.inversion.columns}
    yield "scatterer", label_of(transect.inversion), placed(found["look"], columns)
    looks, steps = np.indices(curve.amplitudes.shape).reshape(2, -1)
    columns = {"height": curve.heights[steps], "amplitude": curve.amplitudes.ravel()}
    yield "slice", curve.label, placed(looks, columns)
    yield "truth", "", placed(transect.truth["look"], {"height": transect.truth["height"]})


def series_parts(profile: Profile, held: list[Trace]) -> Iterator[Part]:
    for label, trace, history, index in series_of(profile, held):
        columns = {
            **trace.look._asdict(),
            "height": trace.explained.scatterers["height"][index],
            "date": [date.isoformat() for date in history.dates],
            "displacement": history.measured[index],
            "model": history.model[index],
            "stdev": history.stdev[index],
        }
        yield "displacement", f"At {label}" if trace is profile.main else label, columns


def write_csv(path: str, parts: Iterable[Part], height_field: str) -> None:
    """One long table. The byte order mark lets Excel read the series' names."""
    parts = list(parts)
    names = list(dict.fromkeys(name for _, _, columns in parts for name in columns))
    with open(path, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["kind", "series", *(height_field if n == "height" else n for n in names)])
        for kind, series, columns in parts:
            cells = np.broadcast_arrays(*(columns.get(name, np.nan) for name in names))
            for row in zip(*(column.tolist() for column in cells)):
                writer.writerow([kind, series, *map(_text, row)])


def _text(cell: float | str) -> str:
    if isinstance(cell, str):
        return cell
    return "" if np.isnan(cell) else f"{cell:.7g}"
