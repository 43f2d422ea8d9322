"""Which band belongs to which row of the table."""

from __future__ import annotations

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from pathlib import PureWindowsPath
from typing import NamedTuple

import numpy as np

from ....solvers.errors import SartomoError
from ....solvers.geometry.acquisitions import NO_DATE
from ...monitor import Monitor
from ...tables.dates import dates_in
from ...tables.table import Table
from ..reading.catalogue import Band, Catalogue
from .supplement import Layer

Dates = frozenset[dt.date]


class Candidate(NamedTuple):
    band: Band
    # The band's description, the layer's name and the file's, most telling first.
    labels: tuple[str, ...]

    def __str__(self) -> str:
        return next((label for label in self.labels if label), self.band.path)


def _stem(path: str) -> str:
    # Windows paths take either slash.
    return PureWindowsPath(path).stem


class BandFinder:
    """Finds each row's band. `dates` has a row's date, or the two of its interferogram."""

    def __init__(
        self, table: Table, dates: Sequence[Dates], catalogue: Catalogue, monitor: Monitor
    ) -> None:
        self._table, self._dates, self._catalogue, self._monitor = table, dates, catalogue, monitor

    def images(self, layers: Sequence[Layer]) -> list[Band]:
        """The complex band, or the I band, of each row."""
        table = self._table
        if layers:
            bands = self._from_layers(layers)
        elif table.has("file"):
            bands = [band for band in self.column("file", "band", required=True) if band]
            self._check_file_names(bands)
        else:
            raise SartomoError(
                f"{table.source} has no column 'file', and no image layers are chosen. Its "
                f"columns are {', '.join(table.header[:12])[:300]}. Add the column, or set LAYERS."
            )
        for row, band in enumerate(bands):
            if bands.index(band) < row:
                problem = f"band {band.number} of {band.path} is listed twice"
                raise table.error(row, f"{problem}. Give each row its own image")
        return bands

    def column(
        self, files: str, numbers: str, required: bool = False, paths: Sequence[str] = ()
    ) -> list[Band | None]:
        """The bands that a file column and its band column name; None for an empty cell."""
        table = self._table
        paths = paths or table.paths(files)
        given = table.numbers(numbers) if table.has(numbers) else np.full(len(paths), np.nan)
        uses = Counter(path for path, number in zip(paths, given) if np.isnan(number))
        bands: list[Band | None] = []
        whole_files: dict[str, dict[int, Band]] = {}
        for row, (path, number) in enumerate(zip(paths, given)):
            if not path:
                if required:
                    raise table.error(row, f"'{files}' is empty. Fill it in, or remove the row")
                bands.append(None)
                continue
            count = len(self._catalogue[path].descriptions)
            if not np.isnan(number):
                if number not in range(1, count + 1):
                    problem = f"{path} has no band {number:g}. Its bands count from 1 to {count}"
                    raise table.error(row, problem)
                bands.append(Band(path, int(number)))
            elif count == 1:
                bands.append(Band(path, 1))
            elif uses[path] == count == paths.count(path):
                if path not in whole_files:
                    rows = [n for n, other in enumerate(paths) if other == path]
                    whole_files[path] = self._match(rows, self._candidates(Layer("", path)))
                bands.append(whole_files[path][row])
            else:
                problem = f"{path} has {count} bands. Say which one in a column '{numbers}'"
                hint = "; for I and Q bands, add 'q_band' too" if numbers == "band" else ""
                raise table.error(row, problem + hint)
        return bands

    def _candidates(self, layer: Layer) -> list[Candidate]:
        descriptions = self._catalogue[layer.path].descriptions
        if len(descriptions) == 1:
            labels = (layer.name, _stem(layer.path), descriptions[0])
            return [Candidate(Band(layer.path, 1), labels)]
        return [Candidate(Band(layer.path, n), (text,)) for n, text in enumerate(descriptions, 1)]

    def _from_layers(self, layers: Sequence[Layer]) -> list[Band]:
        table, rows = self._table, range(len(self._dates))
        if table.has("band"):
            if len(layers) == 1:
                paths = [layers[0].path] * len(rows)
            else:
                whole = [Candidate(Band(path, 1), (name, _stem(path))) for name, path in layers]
                matched = self._match(rows, whole)
                paths = [matched[row].path for row in rows]
            return [band for band in self.column("file", "band", True, paths) if band]
        matched = self._match(rows, [each for layer in layers for each in self._candidates(layer)])
        return [matched[row] for row in rows]

    def _match(self, rows: Sequence[int], candidates: list[Candidate]) -> dict[int, Band]:
        """By name, else by date, else in order, which the user is asked to check."""
        wanted, offered = self._keys(rows, candidates)
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for row, key in zip(rows, wanted):
            groups[key].append(row)
        matched: dict[int, Candidate] = {}
        guessed = []
        for key, members in groups.items():
            fitting = [each for each, other in zip(candidates, offered) if other == key]
            if len(fitting) != len(members):
                raise self._table.error(
                    members[0],
                    f"{len(fitting)} of the {len(candidates)} layers or bands fit where "
                    f"{len(members)} should. Choose one for each row, with the row's date or "
                    "name in its name, or use the columns 'file' and 'band'",
                )
            matched.update(zip(members, fitting))
            guessed += members if len(members) > 1 else []
        if guessed:
            listing = "; ".join(
                f"{self._label(row)}: {matched[row]}, band {matched[row].band.number}"
                for row in guessed
            )
            self._monitor.warn(
                "No date or name tells these layers or bands apart, so they are taken in the "
                f"order of the table's rows. Check this: {listing}."
            )
        if left_out := [str(each) for each in candidates if each not in matched.values()]:
            self._monitor.warn(f"No row of the table fits {', '.join(left_out)}: left out.")
        return {row: each.band for row, each in matched.items()}

    def _keys(
        self, rows: Sequence[int], candidates: list[Candidate]
    ) -> tuple[Sequence[Hashable], Sequence[Hashable]]:
        """What must be equal in a row and its candidate."""
        found = [
            next((frozenset(dates) for dates in map(dates_in, each.labels) if dates), frozenset())
            for each in candidates
        ]
        for column in filter(self._table.has, ("file", "name")):
            cells = self._table.texts(column)
            names = [(_stem(cells[n]) if column == "file" else cells[n]).casefold() for n in rows]
            known = set(names)
            offered = [
                next((text for text in map(str.casefold, each.labels) if text in known), None)
                for each in candidates
            ]
            # Where only some names fit and no dates help, order would be a poor guess.
            fits = known <= set(offered) or (any(offered) and not any(found))
            if fits and len(known) == len(names):
                return names, offered
        if len(set(found)) == 1 or NO_DATE in self._dates[0]:
            return [None] * len(rows), [None] * len(candidates)
        wanted = [self._dates[row] for row in rows]
        if all(len(dates) == 1 for dates in wanted):
            # Coregistered images often carry the reference's date as well as their own.
            common = frozenset.intersection(*found)
            found = [dates - common or dates for dates in found]
        return wanted, found

    def _check_file_names(self, bands: Sequence[Band]) -> None:
        """A file that is named after another row's date suggests a slip in the table."""
        listed = frozenset.union(*self._dates)
        named = [dates_in(_stem(band.path)) & listed for band in bands]
        for row, (band, dates) in enumerate(zip(bands, named)):
            if dates and not dates & self._dates[row] and named.count(dates) < len(named) - 1:
                problem = f"{_stem(band.path)} is listed under {self._label(row)}. Check the date"
                self._monitor.warn(str(self._table.error(row, problem)))

    def _label(self, row: int) -> str:
        dates = sorted(self._dates[row] - {NO_DATE})
        return " / ".join(map(str, dates)) or f"row {row + 1}"
