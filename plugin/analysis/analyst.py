"""The dock's numbers, from the same core as `invert`. All of it runs in the background."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.scatterers import Table
from ...solvers.spectra.multilook import Spectrum
from ...stack.steps.invert_looks import beam_pixels, explain_look, inversion_for, invert_pixels
from ...stack.steps.tomogram import profiles
from .comparisons import Setup, variant
from .look_layers import LookLayer
from .results import Curve, Look, Places, Profile, Trace, Transect, label_of
from .tasks import TaskMonitor

# Enough for every overlay at once. The largest searches drop out sooner, to bound the memory.
KEPT_INVERSIONS = 12
KEPT_GRID_POINTS = 1e6
MAX_TRANSECT_LOOKS = 1000
TOMOGRAM_HEIGHTS = 241


@dataclass(frozen=True)
class Options:
    """What to show beside the main result."""

    # Methods and data models.
    variants: tuple[str, ...] = ()
    spectra: tuple[Spectrum, ...] = ()
    # Behind a transect; None for the looks' own beamforming curves.
    background: Spectrum | None = None
    truth: LookLayer | None = None
    # The layer whose points stand for the look on a geocoded map.
    geocoded: LookLayer | None = None


@dataclass
class Analyst:
    """Keeps the inversions of the last clicks. Use it from one thread at a time."""

    _inversions: dict[object, Inversion] = field(default_factory=dict)

    def profile(
        self, setup: Setup, look: Look, options: Options, monitor: TaskMonitor
    ) -> Iterator[Profile | Places]:
        """The main result first, and again with each comparison as that is ready."""
        main = self._trace(setup, look, monitor)
        rows, cols = np.array([look.row]), np.array([look.col])
        notes = _notes(setup, main.inversion)
        truth = _truth(options, rows, cols, monitor, notes)["height"]
        profile = Profile(main, truth, tuple(notes))
        yield profile
        if options.geocoded:
            yield Places(options.geocoded.places(*look, monitor))
        resolved = replace(setup, settings=main.inversion.settings)
        shown = {resolved.key}
        comparisons: list[Spectrum | str] = [*options.spectra, *options.variants]
        for wanted in comparisons:
            try:
                if isinstance(wanted, Spectrum):
                    curve = _tomogram(setup, main.inversion, rows, cols, wanted, monitor)
                    curve = curve._replace(amplitudes=curve.amplitudes[0])
                    profile = replace(profile, spectra=(*profile.spectra, curve))
                elif (other := variant(resolved, wanted)).key not in shown:
                    shown.add(other.key)
                    trace = self._trace(other, look, monitor)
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
        background = None
        if options.background:
            try:
                background = _tomogram(setup, inversion, rows, cols, options.background, monitor)
            except SartomoError as error:
                notes.append(f"{options.background.method} is left out. {error}")
        is_tomogram = background is not None
        if background is None:
            beams = beam_pixels(stack, inversion, rows, cols, monitor.check)
            background = Curve("Beamforming", *beams)
        if np.isnan(background.amplitudes).all():
            raise SartomoError("The stack has no data along this line. Draw another.")
        scatterers = invert_pixels(stack, inversion, rows, cols, monitor.check)
        truth = _truth(options, rows, cols, monitor, notes)
        yield Transect(
            setup,
            inversion,
            rows,
            cols,
            distances,
            background,
            is_tomogram,
            scatterers,
            truth,
            tuple(notes),
        )

    def _trace(self, setup: Setup, look: Look, monitor: TaskMonitor) -> Trace:
        inversion = self._inversion(setup, monitor)
        explained = explain_look(setup.stack, inversion, *look, monitor.check)
        if explained is None:
            raise SartomoError(f"The stack has no data at {look}, or in too few of its images.")
        return Trace(look, setup, inversion, explained)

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


def _truth(
    options: Options, rows: np.ndarray, cols: np.ndarray, monitor: TaskMonitor, notes: list[str]
) -> Table:
    if options.truth:
        try:
            return options.truth.heights(rows, cols, monitor)
        except SartomoError as error:
            notes.append(str(error))
    return {"look": np.zeros(0, int), "height": np.zeros(0)}


def _tomogram(
    setup: Setup,
    inversion: Inversion,
    rows: np.ndarray,
    cols: np.ndarray,
    spectrum: Spectrum,
    monitor: TaskMonitor,
) -> Curve:
    search = inversion.search
    heights = search.centre + search.limits[0] * np.linspace(-1, 1, TOMOGRAM_HEIGHTS)
    power = profiles(setup.stack, rows, cols, heights, spectrum, monitor)
    label = f"{spectrum.method} {spectrum.window} × {spectrum.window}"
    return Curve(label, heights, np.sqrt(power), spectrum.method != "MUSIC")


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
        raise SartomoError("The line must cross two or more looks. Draw it on the amplitude layer.")
    return rows[inside], cols[inside], (shares[inside] - shares[inside][0]) * np.hypot(*move)
