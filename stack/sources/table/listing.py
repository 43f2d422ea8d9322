"""The images and pairs that a table lists."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.geometry.acquisitions import (
    MAX_ACQUISITIONS,
    MIN_ACQUISITIONS,
    NO_DATE,
    default_names,
)
from ....solvers.geometry.graph import MAX_PAIRS, Graph
from ...monitor import Monitor
from ...storage.header import band_names
from ...tables.dates import readings
from ...tables.pairs import pair_columns, split_name
from ...tables.table import Table

SIDES = ("reference", "secondary")


@dataclass(frozen=True)
class Listing:
    """Images sorted by date, so that the order of the table's rows does not matter."""

    table: Table
    dates: Sequence[dt.date]
    names: Sequence[str]
    # The table's row of each band.
    rows: Sequence[int]
    # For each image that only received: the image whose antenna transmitted.
    transmitters: dict[int, int]
    pairs: Graph | None = None

    @property
    def row_dates(self) -> list[frozenset[dt.date]]:
        """The date or dates of each row, in the table's order."""
        bands = self.pairs.pairs if self.pairs else [(n, n) for n in range(len(self.dates))]
        return [frozenset(self.dates[n] for n in bands[band]) for band in np.argsort(self.rows)]

    @property
    def band_names(self) -> Sequence[str]:
        return band_names(self.names, self.pairs)

    def error(self, band: int, problem: str) -> SartomoError:
        return self.table.error(self.rows[band], problem)

    def has_own(self, column: str) -> bool:
        """The table gives this quantity for each image, not for each pair."""
        return self.table.has(f"reference_{column}" if self.pairs else column)

    def per_band(self, column: str) -> np.ndarray:
        return self.table.filled_numbers(column)[list(self.rows)]

    def per_image(self, column: str) -> np.ndarray:
        if self.pairs is None:
            return self.per_band(column)
        images = np.concatenate([self.pairs.reference, self.pairs.secondary])
        given = np.concatenate([self.per_band(f"{side}_{column}") for side in SIDES])
        values = np.empty(len(self.dates))
        values[images] = given
        for index in np.flatnonzero(np.abs(values[images] - given) > 1e-3 * np.ptp(given))[:1]:
            raise self.error(
                index % len(self.rows),
                f"'{self.names[images[index]]}' has another {column} here than in another row. "
                "Give an image the same value in every row",
            )
        return values


def read_listing(table: Table, monitor: Monitor) -> Listing:
    is_paired = all(table.has(column) for column in pair_columns(table))
    kind, limit = ("pairs", MAX_PAIRS) if is_paired else ("images", MAX_ACQUISITIONS)
    if len(table.rows) > limit:
        raise SartomoError(f"{table.source} lists too many {kind}: the limit is {limit}.")
    if len(table.rows) < MIN_ACQUISITIONS - is_paired:
        raise SartomoError(
            f"{table.source} lists too few images: tomography takes at least {MIN_ACQUISITIONS}. "
            "Add a row for each."
        )
    return _pairs(table, monitor) if is_paired else _images(table, monitor)


def _images(table: Table, monitor: Monitor) -> Listing:
    if not table.has("date") and (table.has("kz") or table.has("kz_file")):
        rows = list(range(len(table.rows)))
        return Listing(
            table, [NO_DATE] * len(rows), _names(table, rows, [NO_DATE] * len(rows)), rows, {}
        )
    dates = table.dates("date")
    is_stated = table.has("bistatic")
    receives = table.flags("bistatic") if is_stated else [False] * len(dates)
    rows = sorted(range(len(dates)), key=lambda row: (dates[row], receives[row]))
    dates = [dates[row] for row in rows]
    transmitters, uses = {}, Counter(dates)
    for image, (row, date) in enumerate(zip(rows, dates)):
        first = dates.index(date)
        if receives[row] and sum(not receives[n] for n in rows[first : first + uses[date]]) != 1:
            problem = "a bistatic image needs exactly one image of its date that is not bistatic"
            raise table.error(row, f"{problem}. Mark only the images that did not transmit")
        if receives[row] or (not is_stated and uses[date] == 2 and image != first):
            transmitters[image] = first
    if transmitters and not is_stated and table.has("bperp"):
        monitor.warn(
            f"{len(transmitters)} date(s) have two images. Each is taken as a bistatic pair whose "
            "first row transmitted. Add a column 'bistatic' (yes or no) to say otherwise."
        )
    return Listing(table, dates, _names(table, rows, dates), rows, transmitters)


def _names(table: Table, rows: Sequence[int], dates: Sequence[dt.date]) -> list[str]:
    given = table.texts("name") if table.has("name") else [""] * len(rows)
    return [given[row] or default for row, default in zip(rows, default_names(dates))]


def _pairs(table: Table, monitor: Monitor) -> Listing:
    count = len(table.rows)
    names, dates = _pair_ends(table)
    is_stated = table.has("bistatic")
    same_day = [dates[row] == dates[count + row] for row in range(count)]
    for row in range(count):
        if same_day[row] and names[row] == names[count + row]:
            names[count + row] += "_2"
    date_of = dict(zip(names, dates))
    for index, (name, date) in enumerate(zip(names, dates)):
        if date_of[name] != date:
            raise table.error(
                index % count, f"'{name}' has another date in a later row. Correct it"
            )
    images = sorted(date_of, key=lambda name: (date_of[name], name))
    position = {name: index for index, name in enumerate(images)}
    ends = [(position[names[row]], position[names[count + row]]) for row in range(count)]
    rows = sorted(range(count), key=ends.__getitem__)
    try:
        pairs = Graph.of([ends[row] for row in rows], images)
    except SartomoError as error:
        raise SartomoError(f"{table.source}: {error}") from None
    uses = Counter(date_of.values())
    assumed = [same and uses[date] == 2 for same, date in zip(same_day, dates)]
    bistatic = table.flags("bistatic") if is_stated else assumed
    for row in range(count):
        if bistatic[row] and not same_day[row]:
            raise table.error(row, "a bistatic pair has one date, but this has two. Correct it")
    transmitters = {second: first for (first, second), is_so in zip(ends, bistatic) if is_so}
    if transmitters and not is_stated and (table.has("bperp") or table.has("reference_bperp")):
        monitor.warn(
            f"{len(transmitters)} pair(s) have one date. Each is taken as bistatic, with the "
            "reference transmitting. Add a column 'bistatic' (yes or no) to say otherwise."
        )
    return Listing(table, [date_of[name] for name in images], images, rows, transmitters, pairs)


def _pair_ends(table: Table) -> tuple[list[str], list[dt.date]]:
    """The name and date of every reference, followed by those of every secondary."""
    columns = pair_columns(table)
    cells = [cell for column in columns for cell in table.texts(column)]
    if "" in cells:
        raise table.error(cells.index("") % len(table.rows), "a pair lacks an image. Name both")
    stems, suffixes = zip(*map(split_name, cells))
    if not all(map(readings, stems)):
        if table.has("reference_date") and columns == SIDES:
            return cells, table.dates("reference_date", "secondary_date")
        if table.has("date"):
            return cells, table.dates("date") * 2
    dates = table.dates(*columns, cells=stems)
    return [f"{date}{suffix}" for date, suffix in zip(dates, suffixes)], dates
