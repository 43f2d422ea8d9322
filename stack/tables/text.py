"""Delimited text, in whatever encoding and with whatever separator it was saved."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ...solvers.errors import SartomoError
from .rows import HEAD, check_length, find_header

# Tables do not say their code page. They are read as the commonest; file names can tell better.
CODE_PAGE = "cp1252"
OTHER_CODE_PAGES = (
    *(f"cp{number}" for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 866, 874)),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman"),
)
# Windows' own reading, which unlike Python's has a letter for every byte.
_LETTERS = "".join(bytes([byte]).decode(CODE_PAGE, "ignore") or chr(byte) for byte in range(256))
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
COLUMNS_OF_SPACES, SPACES = "  ", " "
SEPARATORS = (",", ";", "\t", "|", SPACES, COLUMNS_OF_SPACES)
_CELLS = {
    # A unit in brackets belongs to the word before it.
    SPACES: re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]\s]*[)\]](?!\S))?)'),
    COLUMNS_OF_SPACES: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}
_END = "\uf8ff"


def to_utf8(source: str, data: bytes) -> tuple[bytes, bool]:
    """The text as UTF-8, and whether its code page had to be guessed."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:400]
    if not encoding and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        if encoding or not data.isascii():
            data = data.decode(encoding or "utf-8").replace("\ufeff", "").encode()
    except UnicodeDecodeError:
        guessed = not encoding
        data = data.decode("latin-1").translate(_LETTERS).encode() if guessed else b"\0"
    if b"\0" in data:
        raise SartomoError(f"{source} is not a text table, or is damaged. Save it as CSV or .xlsx.")
    check_length(source, data.count(b"\n") - HEAD)
    return data, guessed


def respellings(text: str) -> list[str]:
    """What text that was read in the guessed code page says in the others."""
    data = bytes(_LETTERS.index(letter) for letter in text if letter in _LETTERS)
    return [data.decode(page, "replace") for page in OTHER_CODE_PAGES]


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")


def find_separator(data: bytes) -> str:
    """The separator that gives the best header, and then the most rows as wide as that."""
    lines = [line[:20_000] for line in islice(_lines(data), HEAD)]

    def merit(separator: str) -> tuple[int, bool, int]:
        head = [next(_split([line], separator), []) for line in lines]
        (known, _), start = find_header(head)
        width = len(head[start]) if head else 0
        return known, width > 1, sum(len(row) == width for row in head[start:])

    return max(SEPARATORS, key=merit)


def records(source: str, data: bytes, separator: str) -> Iterator[list[str]]:
    """The cells of each line."""
    rows = _split(chain(_lines(data), [_END]), separator)
    line, previous = 0, next(rows, [])
    try:
        for line, row in enumerate(rows, 1):  # noqa: B007
            yield previous
            previous = row
    except csv.Error:
        line, previous = line + 1, []
    # An open quote swallows the rest of the file, and with it our last line.
    if previous != [_END]:
        raise SartomoError(
            f"{source}, line {line + 1}: a quote is not closed, or a value is far too long. "
            "Correct it."
        )


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator not in _CELLS:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
    cells = _CELLS[separator].findall
    return ([a or b for a, b in cells(re.sub(r"^\s*#\s+(?![\s\d])", "#", line))] for line in lines)
