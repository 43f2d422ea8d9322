"""What the user may decide about any source."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...solvers.errors import SartomoError
from ...solvers.geometry.acquisitions import MAX_ACQUISITIONS, MIN_ACQUISITIONS
from ..monitor import Monitor
from .crop import Extent

AUTO = "Auto"
# In order of preference.
POLARISATIONS = ("VV", "HH", "VH", "HV")
REPEAT_PASS, SINGLE_PASS = "Repeat pass", "Single pass"


@dataclass(frozen=True)
class Choices:
    """AUTO and None leave the matter to the files."""

    flatten: str = AUTO
    polarisation: str = AUTO
    excluded: Collection[dt.date] = ()
    wavelength: float | None = None
    slant_range: float | None = None
    flattened: str = AUTO
    path_factor: str = AUTO
    conjugate: bool = False
    mirror: bool = False
    extent: Extent | None = None
    # A raster of heights in any CRS, for a source that has none of its own.
    dem: str | None = None
    # Apply the phase calibration that comes with a BIOMASS product.
    own_calibration: bool = False

    def kept(self, dates: Sequence[dt.date], path: Path) -> list[int]:
        """The indices of the images that are not left out, in order of date."""
        if unknown := sorted(set(self.excluded) - set(dates)):
            listed = ", ".join(str(date) for date in sorted(set(dates))[:60])
            raise SartomoError(
                f"{path} has no image of {unknown[0]} to leave out. Its dates are {listed}."
            )
        order = sorted(range(len(dates)), key=dates.__getitem__)
        kept = [index for index in order if dates[index] not in self.excluded]
        if not MIN_ACQUISITIONS <= len(kept) <= MAX_ACQUISITIONS:
            raise SartomoError(
                f"{path} gives too {'few' if len(kept) < MIN_ACQUISITIONS else 'many'} images: "
                f"{len(kept)}. Import a stack of at least {MIN_ACQUISITIONS} and at most "
                f"{MAX_ACQUISITIONS}."
            )
        return kept

    def kept_pairs(
        self, pairs: Sequence[Sequence[dt.date]], path: Path
    ) -> tuple[list[dt.date], list[tuple[int, int]], list[int]]:
        """The dates that stay, their pairs in order, and the index of each of these in `pairs`."""
        self.kept(list({date for pair in pairs for date in pair}), path)
        kept = [n for n, pair in enumerate(pairs) if not set(pair) & set(self.excluded)]
        if not kept:
            raise SartomoError(f"Each interferogram of {path} has a date that is left out.")
        kept.sort(key=lambda n: tuple(pairs[n]))
        dates = sorted({date for n in kept for date in pairs[n]})
        return dates, [(dates.index(pairs[n][0]), dates.index(pairs[n][1])) for n in kept], kept

    def choose_polarisation(
        self, found: Collection[str | None], path: Path, monitor: Monitor
    ) -> str | None:
        """One of the polarisations in the files' names; None if they name none."""
        present = [name for name in POLARISATIONS if name in found]
        if not present:
            return None
        if self.polarisation not in (AUTO, *present):
            raise SartomoError(
                f"{path} has no {self.polarisation} images. Choose {' or '.join(present)} as "
                "POLARISATION."
            )
        chosen = present[0] if self.polarisation == AUTO else self.polarisation
        monitor.info(f"Polarisation: {chosen} (the files have {', '.join(present)}).")
        return chosen
