"""Comparing estimated heights with true ones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO, Callable

import numpy as np

from ...solvers.errors import SartomoError
from ...solvers.geometry.bounds import height_bound
from ...solvers.geometry.lengths import metres
from ...solvers.inversion.scatterers import Table
from ...solvers.validation.comparison import Comparison, Rules, Sites
from ..inversion.record import from_record
from ..monitor import Monitor
from ..points.chunks import Z
from ..storage.same_scene import mismatch, origin_of
from ..validation.frames import Operations, is_on_earth
from ..validation.level2 import Shapes, on_facade
from ..validation.points import ABSOLUTE_HEIGHT, PointSource, Strips
from ..validation.sites import by_distance, by_look, on_raster

# The paper's gate, in Cramér–Rao bounds.
BOUNDS = 3
Parts = Callable[[], Iterable[tuple[Table, Sites]]]


@dataclass(frozen=True)
class Choices:
    """The parameters of sartomo:validate."""

    estimate_field: str = ""
    truth_field: str = ""
    max_distance: float = 2.0
    gate: float = 0.0
    gate_snr: float | None = None
    doubles: bool = False
    remove_offset: bool = False
    complete_truth: bool = False
    facade: Shapes | None = None
    footprint: Shapes | None = None
    preferred: Operations | None = None


class Validation:
    """`truth` is points, or the path of a height raster. What cannot work is refused at once."""

    def __init__(
        self, estimates: PointSource, truth: PointSource | str, choices: Choices, monitor: Monitor
    ) -> None:
        self._estimates, self._truth = estimates, truth
        self._choices, self._monitor = choices, monitor
        if choices.footprint and not choices.facade:
            raise SartomoError("A footprint needs its facade line. Set FACADE as well.")
        if choices.facade and isinstance(truth, str):
            raise SartomoError(
                f"{truth} is a raster, but a facade needs true points. Unset FACADE."
            )
        self._gate = _gate(estimates, choices, monitor)
        self._height = estimates.height_field(choices.estimate_field, (ABSOLUTE_HEIGHT, "height"))
        self._by_look = self._is_complete = self.compares_two_fields = False
        # The fields of the matches, which are points where the estimates lie.
        self.columns: dict[str, type] = {
            **dict.fromkeys(("row", "col") * estimates.has_looks + ("scatterers",), int),
            **dict.fromkeys(("estimate", "truth", "error"), float),
        }
        if isinstance(truth, PointSource):
            self._true_height = truth.height_field(
                choices.truth_field, (ABSOLUTE_HEIGHT, Z, "height")
            )
            # Then one layer may well be both sides.
            self.compares_two_fields = bool(choices.estimate_field or choices.truth_field) and (
                self._true_height.lower() != self._height.lower()
            )
            if not choices.facade:
                self._by_look = _share_pixels(estimates, truth, monitor)
                self._is_complete = choices.complete_truth or truth.has("scatterers")
                self.columns.update({} if self._by_look else {"distance": float})

    def run(self, write: Callable[..., None] | None = None) -> Comparison:
        """`write(x, y, z, columns)` gets the matches within the gate, a part at a time."""
        bars = self._estimates.stdev_field(self._height)
        rules = Rules(self._choices.doubles, self._gate, self._is_complete, bars)
        with TemporaryFile() as file:
            parts = self._strips(file, bool(write)) if self._by_look else self._whole()
            if self._choices.remove_offset:
                self._monitor.stage(0.55, 0.6)
                rules = rules._replace(removed=self._compare(parts, rules, None).offset)
            self._monitor.stage(0.6, 1)
            return self._compare(parts, rules, write)

    def _compare(self, parts: Parts, rules: Rules, write: Callable[..., None] | None) -> Comparison:
        result = Comparison(rules)
        for estimates, sites in parts():
            index, columns = result.add(estimates, sites, self._monitor.check)
            if write:
                for name in estimates.keys() & ("row", "col"):
                    columns[name] = np.floor(estimates[name][index] + 0.5).astype(int)
                x, y, z = (estimates[name][index] for name in ("x", "y", "height"))
                write(x, y, z, {**columns, "estimate": z})
        if not result.paired:
            raise SartomoError(
                f"No matches: the looks of {self._estimates.label} and of the truth do not "
                "overlap. Check that 'row' and 'col' count from 0 in the same stack, with one row "
                "per scatterer."
            )
        return result

    def _strips(self, file: IO[bytes], positions: bool) -> Parts:
        """A look's match lies in the same strip of the scene, so memory does not hold it all."""
        assert isinstance(self._truth, PointSource)
        monitor = self._monitor
        monitor.stage(0, 0.3)
        ours = Strips(self._estimates.read(self._height, positions, monitor), file)
        monitor.stage(0.3, 0.55)
        theirs = Strips(self._truth.read(self._true_height, False, monitor), file)

        def parts() -> Iterator[tuple[Table, Sites]]:
            for strip in monitor.track(sorted({*ours.pieces, *theirs.pieces})):
                estimates = ours[strip]
                yield estimates, by_look(estimates, theirs[strip])

        return parts

    def _whole(self) -> Parts:
        choices, monitor = self._choices, self._monitor
        monitor.stage(0, 0.3)
        estimates = self._estimates.points(self._height, monitor)
        monitor.stage(0.3, 0.55)
        if isinstance(self._truth, str):
            sites = on_raster(estimates, self._truth, choices.preferred, monitor)
        else:
            truth = self._truth.points(self._true_height, monitor)
            if choices.facade:
                is_geocoded = self._estimates.has(ABSOLUTE_HEIGHT)
                shapes = choices.facade, choices.footprint
                sites = on_facade(
                    estimates, is_geocoded, truth, *shapes, choices.preferred, monitor
                )
            else:
                sites = by_distance(
                    estimates, truth, choices.max_distance, choices.preferred, monitor
                )
        return lambda: monitor.track([(estimates, sites)])


def _gate(estimates: PointSource, choices: Choices, monitor: Monitor) -> float:
    """In metres; 0 for none."""
    snr_db = choices.gate_snr
    if snr_db is None:
        return choices.gate
    if choices.gate:
        raise SartomoError("There are two gates. Set GATE to 0, or leave GATE_SNR empty.")
    path, stack = estimates.record.get("stack"), origin_of(estimates.record)
    if stack is None:
        raise SartomoError(
            f"A gate of 3 × CRLB needs the stack that {estimates.label} was made from, "
            f"but {f'{path} is gone or was replaced' if path else 'the layer does not name it'}. "
            "Give GATE in metres instead."
        )
    graph, settings = from_record(estimates.record, stack)
    header = stack.header
    bound = height_bound(header.acquisitions, snr_db, settings.motion, graph or header.pairs)
    monitor.info(f"The Cramér–Rao bound of the height is {metres(bound)} at {snr_db:g} dB.")
    return BOUNDS * bound


def _share_pixels(estimates: PointSource, truth: PointSource, monitor: Monitor) -> bool:
    """Whether a row and column mean the same in both. Not so in two tracks, or two crops."""
    if not (estimates.has_looks and truth.has_looks):
        return False
    doubt = mismatch(truth.record, estimates.record)
    if doubt is None:
        return True
    problem = f"{truth.label} comes from another stack than {estimates.label}, which {doubt.reason}"
    if is_on_earth(estimates.crs) and is_on_earth(truth.crs):
        monitor.info(f"{problem}, so the two are matched on the map.")
        return False
    if doubt.is_certain:
        raise SartomoError(f"{problem}: their rows and columns differ. Geocode both first.")
    monitor.warn(f"{problem}. Unless both stacks have the same pixels, geocode both first.")
    return True
