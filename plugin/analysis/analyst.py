"""The dock's numbers, from the same core as `invert`. All of it runs in the background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.scatterers import Table
from ...solvers.spectra.multilook import Spectrum
from ...stack.history.histories import Histories, histories
from ...stack.inversion.pixels import beam_pixels, explain_look, invert_pixels
from ...stack.inversion.planning import inversion_for
from ...stack.steps.tomogram import profiles
from .comparisons import Setup, variant
from .height_kinds import ABSOLUTE, GeocodedLayer, HeightScale, inverted_kind
from .look_layers import LookLayer
from .results import Curve, Look, Profile, Trace, Transect, label_of
from .tasks import TaskMonitor

# Enough for every overlay at once. The largest searches drop out sooner, to bound the memory.
KEPT_INVERSIONS = 12
KEPT_GRID_POINTS = 1e6
MAX_TRANSECT_LOOKS = 1000
TOMOGRAM_HEIGHTS = 241
# Two fits agree within this share of the error bar, or within these metres.
SAME_SHARE, SAME_HEIGHT = 0.25, 0.05


class Clicked(NamedTuple):
    """What a result layer says of the point that was clicked. NaN where it says nothing."""

    height: float
    h_stdev: float
    scatterers: float


@dataclass(frozen=True)
class Options:
    """What to show beside the main result."""

    # Methods and data models.
    variants: tuple[str, ...] = ()
    spectra: tuple[Spectrum, ...] = ()
    # Behind a transect; None for the looks' own beamforming curves.
    background: Spectrum | None = None
    truth: LookLayer | None = None
    # The layer whose points stand for the looks on the map, and whose kind of height is shown.
    geocoded: GeocodedLayer | None = None
    clicked: Clicked | None = None


@dataclass
class Analyst:
    """Keeps the inversions of the last clicks. Use it from one thread at a time."""

    _inversions: dict[object, Inversion] = field(default_factory=dict)

    def profile(
        self, setup: Setup, look: Look, options: Options, monitor: TaskMonitor
    ) -> Iterator[Profile]:
        """The main result first, and again with each comparison as that is ready."""
        rows, cols = np.array([look.row]), np.array([look.col])
        scale, places = _scale(setup, options, rows, cols, monitor)
        main = self._trace(setup, look, scale, monitor)
        main = main._replace(history=_history(main))
        notes = [*_difference(main, options.clicked, scale), *_notes(setup, main.inversion)]
        truth = _truth(options, rows, cols, scale, monitor, notes)["height"]
        profile = Profile(main, truth, places, tuple(notes))
        yield profile
        resolved = replace(setup, settings=main.inversion.settings)
        shown = {resolved.key}
        comparisons: list[Spectrum | str] = [*options.spectra, *options.variants]
        for wanted in comparisons:
            try:
                if isinstance(wanted, Spectrum):
                    span = main.explained.beam[0]
                    heights = span - scale.shift(*look, span)
                    curve = _tomogram(setup, rows, cols, heights, wanted, monitor)
                    curve = _rescaled(curve, rows, cols, scale)
                    curve = curve._replace(amplitudes=curve.amplitudes[0])
                    profile = replace(profile, spectra=(*profile.spectra, curve))
                elif (other := variant(resolved, wanted)).key not in shown:
                    shown.add(other.key)
                    trace = self._trace(other, look, scale, monitor)
                    profile = replace(profile, overlays=(*profile.overlays, trace))
                    if other.graph != setup.graph:
                        notes.append("Comparisons that need other pairs use sequential pairs.")
            except SartomoError as error:
                notes.append(f"{getattr(wanted, 'method', wanted)} is left out. {error}")
            profile = replace(profile, notes=tuple(dict.fromkeys(notes)))
            yield profile

    def transect(
        self, setup: Setup, start: Look, end: Look, options: Options, monitor: TaskMonitor
    ) -> Iterator[Transect]:
        stack, inversion = setup.stack, self._inversion(setup, monitor)
        rows, cols, distances = looks_on_line(start, end, stack.grid.rows, stack.grid.cols)
        notes = _notes(setup, inversion)
        if len(rows) > MAX_TRANSECT_LOOKS:
            stride = -(-len(rows) // MAX_TRANSECT_LOOKS)
            rows, cols, distances = rows[::stride], cols[::stride], distances[::stride]
            notes.append(f"The line is long, so one look in {stride} is shown.")
        beams = Curve("Beamforming", *beam_pixels(stack, inversion, rows, cols, monitor.check))
        if np.isnan(beams.amplitudes).all():
            raise SartomoError("The stack has no data along this line. Draw another.")
        background = beams
        if spectrum := options.background:
            try:
                background = _tomogram(setup, rows, cols, beams.heights, spectrum, monitor)
            except SartomoError as error:
                notes.append(f"{spectrum.method} is left out. {error}")
        fitted = invert_pixels(stack, inversion, rows, cols, monitor.check)
        scale, _ = _scale(setup, options, rows, cols, monitor)
        truth = _truth(options, rows, cols, scale, monitor, notes)
        yield Transect(
            setup,
            inversion,
            scale.kind,
            rows,
            cols,
            distances,
            _rescaled(background, rows, cols, scale),
            background is not beams,
            {**fitted, "height": scale(fitted["row"], fitted["col"], fitted["height"])},
            fitted,
            truth,
            tuple(notes),
        )

    def _trace(self, setup: Setup, look: Look, scale: HeightScale, monitor: TaskMonitor) -> Trace:
        inversion = self._inversion(setup, monitor)
        explained = explain_look(setup.stack, inversion, *look, monitor.check)
        if explained is None:
            raise SartomoError(f"The stack has no data at {look}, or in too few of its images.")
        found, (heights, beam), stems = explained.scatterers, explained.beam, explained.spectrum
        shown = explained._replace(
            scatterers={**found, "height": scale(*look, found["height"])},
            beam=(heights + scale.shift(*look, heights), beam),
            spectrum=(scale(*look, stems[0]), stems[1]),
        )
        pixel = {name: np.full(len(found["height"]), n) for name, n in look._asdict().items()}
        return Trace(look, setup, inversion, scale.kind, shown, {**found, **pixel})

    def _inversion(self, setup: Setup, monitor: TaskMonitor) -> Inversion:
        kept = self._inversions
        inversion = kept.pop(setup.key, None)
        if inversion is None:
            try:
                inversion = inversion_for(setup.stack, setup.graph, setup.settings)
            except SartomoError as error:
                # The dock shows which stack is meant, and has no room for its path.
                raise SartomoError(str(error).removeprefix(f"{setup.stack.path}: ")) from None
            monitor.info(f"Preparing {label_of(inversion)}…")
            inversion.criterion(monitor.check_preparation)
        while len(kept) >= KEPT_INVERSIONS or (
            sum(map(_grid_points, kept.values())) > KEPT_GRID_POINTS
        ):
            del kept[next(iter(kept))]
        kept[setup.key] = inversion
        monitor.check()
        return inversion


def _grid_points(inversion: Inversion) -> float:
    return float(np.prod(2 * np.divide(inversion.search.limits, inversion.search.steps) + 1))


def _notes(setup: Setup, inversion: Inversion) -> list[str]:
    notes = list(inversion.warnings)
    if setup.stack.header.calibration is None:
        notes.append("This stack has not been through Calibrate phases, so heights may be off.")
    return notes


def _scale(
    setup: Setup, options: Options, rows: np.ndarray, cols: np.ndarray, monitor: TaskMonitor
) -> tuple[HeightScale, list[Any]]:
    if options.geocoded:
        return options.geocoded.around(rows, cols, monitor)
    return HeightScale(inverted_kind(setup.stack.header)), []


def _history(trace: Trace) -> Histories | str:
    stack = trace.setup.stack
    if not len(trace.fitted["height"]):
        return "This look has no scatterer."
    try:
        return histories(stack, trace.fitted, trace.inversion.settings.motion)
    except SartomoError as error:
        return str(error).replace(stack.path, Path(stack.path).name)


def _difference(trace: Trace, point: Clicked | None, scale: HeightScale) -> list[str]:
    if point is None or np.isnan(point.height):
        return []
    heights, tolerance = trace.fitted["height"], np.fmax(SAME_SHARE * point.h_stdev, SAME_HEIGHT)
    is_found = (np.abs(heights - point.height) <= tolerance).any()
    if is_found and not abs(len(heights) - point.scatterers) > 0:
        return []
    among = f", as one of {point.scatterers:g}" if point.scatterers > 1 else ""
    among = ", alone in its look" if point.scatterers == 1 else among
    height = float(scale(*trace.look, point.height))
    return [
        f"This fit differs from the clicked point, which lies at {height:.1f} m{among}. "
        "It was found with other settings, or in another stack."
    ]


def _truth(
    options: Options,
    rows: np.ndarray,
    cols: np.ndarray,
    scale: HeightScale,
    monitor: TaskMonitor,
    notes: list[str],
) -> Table:
    """Beside geocoded points, true heights are absolute."""
    if options.truth:
        try:
            truth = options.truth.heights(rows, cols, monitor)
            looks = truth["look"]
            return {**truth, "height": scale(rows[looks], cols[looks], truth["height"], ABSOLUTE)}
        except SartomoError as error:
            notes.append(str(error))
    return {"look": np.zeros(0, int), "height": np.zeros(0)}


def _tomogram(
    setup: Setup,
    rows: np.ndarray,
    cols: np.ndarray,
    span: np.ndarray,
    spectrum: Spectrum,
    monitor: TaskMonitor,
) -> Curve:
    heights = np.linspace(span.min(), span.max(), TOMOGRAM_HEIGHTS)
    power = profiles(setup.stack, rows, cols, heights, spectrum, monitor)
    label = f"{spectrum.method} {spectrum.window} × {spectrum.window}"
    return Curve(label, heights, np.sqrt(power), spectrum.method != "MUSIC")


def _rescaled(curve: Curve, rows: np.ndarray, cols: np.ndarray, scale: HeightScale) -> Curve:
    """Each look's curve moves by its own amount, onto heights that span them all."""
    if scale.points is None:
        return curve
    old, shifts = curve.heights, scale.shift(rows, cols, curve.heights)
    count = len(old) + min(int(np.ptp(shifts) / (old[1] - old[0])), 3 * len(old))
    heights = np.linspace(old[0] + shifts.min(), old[-1] + shifts.max(), count)
    moved = [
        np.interp(heights, old + shift, amplitudes, np.nan, np.nan)
        for shift, amplitudes in zip(shifts, curve.amplitudes)
    ]
    return curve._replace(heights=heights, amplitudes=np.array(moved))


def looks_on_line(start: Look, end: Look, height: int, width: int) -> tuple[np.ndarray, ...]:
    """Rows, columns and distances of the looks on a line, as far as it lies within the stack."""
    origin, move = np.array(start), np.subtract(end, start)
    longer = int(np.abs(move).argmax())
    # A step for each row or column of the stack, however far outside the line may begin.
    steps = np.sort((np.arange((height, width)[longer]) - origin[longer]) * np.sign(move[longer]))
    count = max(abs(int(move[longer])), 1)
    shares = np.unique(steps[(steps >= 0) & (steps <= count)]) / count
    rows, cols = np.floor(origin[:, None] + move[:, None] * shares + 0.5).astype(int)
    inside = (rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)
    if np.count_nonzero(inside) < 2:
        raise SartomoError("The line must cross two or more looks. Draw it on the radar image.")
    return rows[inside], cols[inside], (shares[inside] - shares[inside][0]) * np.hypot(*move)
