"""A table of text cells, and its columns as numbers, dates, flags and paths."""

from __future__ import annotations

import datetime as dt
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from .columns import COLUMNS, LENGTH, Heading, Units, parse_heading, plain, unit_word
from .dates import AMBIGUOUS, column_readings, common_orders, half_converted
from .formulas import unguarded
from .numbers import decimal_marks, parse_number
from .rows import HEAD, PackedRows, pack
from .text import respellings

YES, NO = (
    {"yes", "y", "true", "1", "x", "ja", "wahr"},
    {"no", "n", "false", "0", "", "nein", "falsch"},
)
# How many cells are searched for proof of the decimal mark.
SAMPLE = 2000
_WHOLE = re.compile(r"[-+\u2212]?[1-9]\d\d")
_INVISIBLE = " \t\r\n\xa0\u200b\u200e\u200f\u202a\u202c\u202f\u3000\ufeff\x1a"


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text, whether they came from a file or a layer.

    Columns are found in any letter case and by their synonyms (columns.py).
    """

    # The file or layer, for messages.
    source: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    # What file names in the table are relative to.
    folder: Path | None = None
    # Each row's line in the file.
    lines: np.ndarray | None = None
    # Semicolons come with decimal commas.
    has_semicolons: bool = False
    code_page_is_guessed: bool = False

    def __post_init__(self) -> None:
        # QGIS numbers the fields of a sheet whose first row is not the header.
        if self.rows and any(re.fullmatch(r"(?i)field_?\d+", name) for name in self.header[1:]):
            packed = pack(self.source, [self.header, *self.rows], Monitor())
            object.__setattr__(self, "header", packed[0])
            object.__setattr__(self, "rows", packed[1])

    @cached_property
    def headings(self) -> list[Heading]:
        return [parse_heading(name) for name in self.header]

    def has(self, column: str) -> bool:
        return bool(self._positions(column))

    def error(self, row: int, problem: str) -> SartomoError:
        """An error about one row, which counts from 0."""
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return SartomoError(f"{self.source}, {place}: {problem}.")

    def texts(self, column: str) -> list[str]:
        return [
            unguarded(cell.strip(_INVISIBLE)) for chunk in self._chunks(column) for cell in chunk
        ]

    def numbers(self, column: str) -> np.ndarray:
        """The column as floats in our units (m, rad/m, degrees, °C); an empty cell is NaN."""
        factor, offset = self.conversion(column)
        parts: list[np.ndarray] = [np.empty(0)]
        done = 0
        for chunk in self._chunks(column):
            if not done:
                mark = self._decimal_mark(chunk)
            values = _plain_numbers(chunk, mark)
            if values is None:
                values = self._typed_numbers(column, chunk, mark, done)
            else:
                with np.errstate(over="ignore"):
                    values = values * factor + offset
            parts.append(values)
            done += len(chunk)
        return np.concatenate(parts)

    def filled_numbers(self, column: str) -> np.ndarray:
        """The same, where every row needs a value."""
        values = self.numbers(column)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.error(row, f"'{column}' has no value. Fill it in, or remove the row")
        return values

    def conversion(self, column: str) -> tuple[float, float]:
        """The factor and the offset from the unit in a column's heading to ours."""
        position = self._position(column)
        unit, units = self.headings[position].unit, self._units(column)
        if unit and unit_word(unit) not in units:
            raise SartomoError(
                f"{self.source}: the unit '{unit}' of column '{self.header[position]}' is not "
                f"known. Convert the values to {next(iter(units))} and remove it from the heading."
            )
        return units.get(unit_word(unit), (1.0, 0.0))

    def dates(self, *columns: str, cells: Sequence[str] | None = None) -> list[dt.date]:
        """The dates of one column after another, or of `cells` that were taken from them."""
        cells = cells or [cell for column in columns for cell in self.texts(column)]
        hint = self.headings[self._position(columns[0])].unit
        options = column_readings(cells, hint)

        def error(index: int, problem: str) -> SartomoError:
            return self.error(index % len(self.rows), f"the date '{cells[index][:40]}' {problem}")

        if not all(options):
            raise error(options.index({}), "cannot be read. Write it as 2016-06-14")
        orders = common_orders(options, hint)
        if not orders:
            clash = next(n for n in range(len(cells)) if not common_orders(options[: n + 1]))
            raise error(clash, "has day and month in another order than the rows above. Correct it")
        for index, option in enumerate(options):
            if len({option[order] for order in orders}) > 1:
                raise error(index, AMBIGUOUS)
        if (swapped := half_converted(cells, options)) is not None:
            raise error(
                swapped,
                "may have day and month swapped: a spreadsheet seems to have converted only the "
                "dates with a day up to 12. Check them, and write all dates as 2016-06-14",
            )
        return [option[orders[0]] for option in options]

    def flags(self, column: str) -> list[bool]:
        cells = [plain(cell) for cell in self.texts(column)]
        for row, cell in enumerate(cells):
            if cell not in YES | NO:
                raise self.error(row, f"'{column}' is '{cell[:40]}'. Write yes or no")
        return [cell in YES for cell in cells]

    def paths(self, column: str) -> list[str]:
        """Existing files, or GDAL's names for parts of files; "" for an empty cell."""
        cells = [cell.strip('"') for cell in self.texts(column)]
        return [cell and self._path(row, cell) for row, cell in enumerate(cells)]

    def _path(self, row: int, cell: str) -> str:
        folder = self.folder or Path()
        # A part of a file, as in HDF5:"stack.h5"://slc.
        if part := re.fullmatch(r'(\w{2,}:)"(.+)"(:.*)', cell):
            return f'{part[1]}"{self._path(row, part[2])}"{part[3]}'
        if cell.startswith("/vsi"):
            return cell
        others = respellings(cell) if self.code_page_is_guessed else []
        for spelling in (cell, cell.replace("\xa0", " "), *others):
            for form in ("", "NFC", "NFD"):
                name = unicodedata.normalize(form, spelling) if form else spelling  # type: ignore[arg-type]
                for path in (folder / name, folder / name.replace("\\", "/")):
                    if os.path.exists(path):
                        return str(path)
        remedy = f"Give its path in full, or from {folder.absolute()}"
        raise self.error(row, f"cannot find the file '{cell[:300]}'. {remedy}")

    def _positions(self, column: str) -> list[int]:
        """The columns that fit best: by their very heading, by name, or else by a synonym."""
        name = parse_heading(column).name
        ranks = {
            position: (plain(text) != plain(column)) + heading.is_synonym
            for position, (text, heading) in enumerate(zip(self.header, self.headings))
            if heading.name == name
        }
        exact = [n for n in ranks if plain(self.header[n]) == plain(column)]
        return exact or [n for n, rank in ranks.items() if rank == min(ranks.values())]

    def _position(self, column: str) -> int:
        positions = self._positions(column)
        if not positions:
            found = ", ".join(f"'{name[:30]}'" for name in self.header[:12])
            raise SartomoError(
                f"{self.source} has no column '{column}'. Its columns are {found}. "
                "Add it, or rename one."
            )
        if len(positions) > 1:
            first, second = (self.header[position] for position in positions[:2])
            raise SartomoError(
                f"{self.source}: the columns '{first}' and '{second}' both mean '{column}'. "
                "Remove or rename one."
            )
        return positions[0]

    def _chunks(self, column: str) -> Iterator[list[str]]:
        position = self._position(column)
        if isinstance(self.rows, PackedRows):
            return self.rows.column(position)
        return iter([[row[position] for row in self.rows]])

    def _units(self, column: str) -> Units:
        """A column that is not ours can only be one of heights."""
        known = COLUMNS.get(self.headings[self._position(column)].name)
        return known.units if known and known.units else LENGTH

    def _decimal_mark(self, cells: list[str]) -> str | None:
        """What the column proves, else what the table does; None if that is unclear."""
        marks = decimal_marks(cells[:SAMPLE])
        if marks:
            return marks.pop() if len(marks) == 1 else None
        marks = decimal_marks(cell for row in self.rows[:HEAD] for cell in row[:50])
        used = {mark for mark in ".," if mark in "".join(cells)}
        if used == {","} and (marks == {","} or (not marks and self.has_semicolons)):
            return ","
        if not marks and self.has_semicolons and any(map(_WHOLE.fullmatch, cells[:SAMPLE])):
            # Beside 720, "1.030" is more likely a thousand.
            return None
        if marks == {"."} or (not marks and "," not in used):
            return "."
        return None

    def _typed_numbers(
        self, column: str, cells: list[str], mark: str | None, first_row: int
    ) -> np.ndarray:
        units, conversion = self._units(column), self.conversion(column)
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                value, unit = parse_number(cell.strip(_INVISIBLE), mark, units)
            except ValueError as error:
                problem = f"'{cell[:40]}' in column '{column}' {error}"
                raise self.error(first_row + index, problem) from None
            factor, offset = units.get(unit, conversion)
            values[index] = value * factor + offset
        return values


def _plain_numbers(cells: list[str], mark: str | None) -> np.ndarray | None:
    """The quick way, for cells that hold nothing but digits and the decimal mark."""
    text = "\0".join(cells).replace("\u2212", "-")
    if not cells or re.search(rf"[^-+0-9eE \0{mark or ''}]", text):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\0")])
    except ValueError:
        return None
    return values if len(values) == len(cells) and not np.isinf(values).any() else None
