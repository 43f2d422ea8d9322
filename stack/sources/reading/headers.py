"""Reading header files within limits, and taking checked values from them."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.grid import Grid
from ...tables.dates import MONTHS

MAX_TEXT_BYTES = 10_000_000
MAX_XML_BYTES = 200_000_000
MAX_XML_ELEMENTS = 2_000_000
MAX_XML_DEPTH = 100
MAX_SIDE = 10_000_000
EPOCH = dt.datetime(2000, 1, 1)
AGAIN = "Copy or export it again."


def _check_length(path: Path, limit: int) -> None:
    if not path.is_file():
        raise SartomoError(f"{path} is missing. {AGAIN}")
    if path.stat().st_size > limit:
        raise SartomoError(
            f"{path} is over {limit // 1_000_000} MB, too large for a header. Check the file."
        )


def read_text(path: Path) -> str:
    _check_length(path, MAX_TEXT_BYTES)
    return path.read_text(encoding="utf-8-sig", errors="replace")


def read_xml(path: Path, monitor: Monitor) -> Element:
    """The root element. Entities are refused, since they can grow without bound."""
    _check_length(path, MAX_XML_BYTES)
    builder, parser = TreeBuilder(), expat.ParserCreate()
    depth = count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_XML_DEPTH:
            raise ValueError(f"it is nested more than {MAX_XML_DEPTH} deep")
        if count > MAX_XML_ELEMENTS:
            raise ValueError(f"it has more than {MAX_XML_ELEMENTS:,} elements")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(*_: Any) -> None:
        raise ValueError("it declares entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    parser.buffer_text = True
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                monitor.check()
                parser.Parse(block, False)
        parser.Parse(b"", True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise SartomoError(f"{path} is damaged or truncated XML: {error}. {AGAIN}") from None
    return builder.close()


def parse_date(text: str) -> dt.date | None:
    """20160614 or 14Jun2016, whatever the user's locale."""
    try:
        if re.fullmatch(r"(19|20)\d{6}", text):
            return dt.date(int(text[:4]), int(text[4:6]), int(text[6:]))
        return dt.date(int(text[5:]), MONTHS[text[2:5].lower()], int(text[:2]))
    except (ValueError, KeyError, OverflowError):
        return None


def dates_in_name(path: Path) -> list[dt.date]:
    """The dates such as 20160614 in a file's name, in order."""
    found = map(parse_date, re.findall(r"(?<!\d)\d{8}(?!\d)", path.name))
    return [date for date in found if date]


def _key(name: str) -> str:
    return name.lower().replace(" ", "").strip()


class Entries:
    """A header's named values. Names ignore case and spaces; the first of a name counts."""

    def __init__(self, path: Path, items: Iterable[tuple[str, str]]) -> None:
        self.path = path
        self._texts: dict[str, str] = {}
        for name, text in items:
            self._texts.setdefault(_key(name), text.strip())

    @classmethod
    def read(cls, path: Path) -> Entries:
        """A file of lines 'name: value', or 'name value'."""
        lines = [line.strip() for line in read_text(path).splitlines()]
        parts = (re.split(":" if ":" in line else r"\s", line, maxsplit=1) for line in lines)
        return cls(path, ((part[0], part[1]) for part in parts if len(part) == 2))

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._texts

    def text(self, name: str) -> str:
        return self._texts.get(_key(name), "")

    def error(self, name: str, expected: str) -> SartomoError:
        if name not in self:
            return SartomoError(f"{self.path} lacks '{name}'. {AGAIN}")
        return SartomoError(
            f"{self.path}: '{name}' is '{self.text(name)[:60]}', not {expected}. {AGAIN}"
        )

    def numbers(self, name: str, count: int, low: float = -1e9, high: float = 1e9) -> list[float]:
        """The first numbers of a value. A unit may follow them."""
        words = re.sub(r", |[\[\]]", " ", self.text(name)).split()[:count]
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = []
        if len(values) < count or not all(low <= value <= high for value in values):
            amount = "a number" if count == 1 else f"{count} numbers"
            raise self.error(name, f"{amount} from {low:g} to {high:g}")
        return values

    def number(self, name: str, low: float = -1e9, high: float = 1e9) -> float:
        return self.numbers(name, 1, low, high)[0]

    def integer(self, name: str, low: int, high: int) -> int:
        value = self.number(name, low, high)
        if value != math.floor(value):
            raise self.error(name, "a whole number")
        return int(value)

    def grid(self, rows: str, cols: str) -> Grid:
        return Grid(self.integer(rows, 1, MAX_SIDE), self.integer(cols, 1, MAX_SIDE))

    def time(self, name: str) -> dt.datetime:
        """2016-06-14 04:34:10.8 or 14-JUN-2016 04:34:10.8."""
        form = r"(\d{2,4})-(\w{2,3})-(\d{2,4})[ T](\d\d):(\d\d):(\d\d(?:\.\d+)?)"
        if match := re.fullmatch(form, self.text(name)):
            first, month, last, hour, minute, second = match.groups()
            date = parse_date(first + month + last)
            if date and 1900 < date.year < 2200:
                seconds = 3600 * int(hour) + 60 * int(minute) + float(second)
                return dt.datetime.combine(date, dt.time()) + dt.timedelta(seconds=seconds)
        raise self.error(name, "a date and time")

    def seconds(self, name: str) -> float:
        return (self.time(name) - EPOCH).total_seconds()
