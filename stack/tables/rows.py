"""Finding a table among rows of cells, and keeping millions of rows in little memory."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from .columns import UNIT_WORDS, known_headings, unit_word

MAX_ROWS = 10_000_000
MAX_COLUMNS = 2000
# The header must be among this many first rows.
HEAD = 100
# So many more are searched for one, to say that it comes too late.
LATE = 5000
CHUNK = 20_000
_JOINT = "\0"
_NUMBERED = re.compile(r"#\d{1,7}")
# A numbered row, or a spreadsheet's error: "#3", "#N/A", "#DIV/0!", or "###" in a narrow column.
_NOT_A_COMMENT = re.compile(r"\0*#(?:\d{1,7} *(?:\0|$)|N/?[AV]\b|[A-Z/0]+[!?]|##+\0.*\w)")


class PackedRows(Sequence[Sequence[str]]):
    """Rows of equal length, held as one string per column and chunk."""

    def __init__(self) -> None:
        self._chunks: list[list[str]] = []
        self._count = 0

    def extend(self, rows: Sequence[Sequence[str]]) -> None:
        if rows:
            self._chunks.append([_JOINT.join(column) for column in zip(*rows)])
            self._count += len(rows)

    def column(self, position: int) -> Iterator[list[str]]:
        return (chunk[position].split(_JOINT) for chunk in self._chunks)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Sequence[str]]:
        for chunk in self._chunks:
            yield from map(list, zip(*(column.split(_JOINT) for column in chunk)))

    def __getitem__(self, index: Any) -> Any:
        wanted = range(self._count)[index]
        if isinstance(wanted, int):
            return next(islice(self, wanted, None))
        return list(islice(self, wanted.start, wanted.stop, wanted.step))


def find_header(head: Sequence[Sequence[str]]) -> tuple[tuple[int, int], int]:
    """How much the best of the first rows looks like a header, and its index."""
    scores = [
        (known_headings(row[:MAX_COLUMNS]), sum(bool(cell.strip()) for cell in row)) for row in head
    ]
    # A header may be written as a comment, but a comment does not outdo a header.
    uncommented = [score if _has_values(row) else (0, 0) for score, row in zip(scores, head)]
    if max(uncommented, default=(0, 0))[0] > 1:
        scores = uncommented
    if max(scores, default=(0, 0))[0]:
        return max(scores), scores.index(max(scores))
    # With no heading that we know, it is the first row that is as full as most.
    widths = [width for _, width in scores if width]
    usual = max(widths, key=widths.count, default=0)
    return (0, usual), next((n for n, (_, width) in enumerate(scores) if width >= usual), 0)


def pack(
    source: str, records: Iterable[Sequence[str]], monitor: Monitor, padded: bool = True
) -> tuple[list[str], PackedRows, np.ndarray]:
    """The header, the rows under it, and their line numbers. Short rows need `padded`."""
    numbered: Iterator[tuple[int, Sequence[str]]] = enumerate(records, 1)
    head = list(islice(numbered, HEAD))
    (known, filled), start = find_header([row for _, row in head])
    if known < 3:
        following = list(islice(numbered, LATE))
        _refuse_late_header(source, following, known)
        numbered = chain(following, numbered)
    if not filled:
        raise SartomoError(f"{source} is empty. It needs a row of column names, then the values.")
    first, chunk = head[start][1], head[start + 1 :]
    if len(first) > MAX_COLUMNS:
        raise SartomoError(f"{source} has more than {MAX_COLUMNS} columns. Remove the unused ones.")
    header = [cell.strip().lstrip("#").strip() for cell in first]
    if chunk and _is_units(chunk[0][1]):
        for position, unit in enumerate(chunk.pop(0)[1][: len(header)]):
            header[position] += f" ({unit_word(unit)})" if unit_word(unit) else ""
    rows, width = PackedRows(), len(header)
    lines: list[np.ndarray] = [np.empty(0, np.int32)]
    while chunk := chunk + list(islice(numbered, CHUNK)):
        monitor.check()
        chunk = [entry for entry in chunk if _has_values(entry[1]) and entry[1] != first]
        _check_numbering(source, chunk)
        rows.extend(
            [row if len(row) == width else _fit(source, n, row, width, padded) for n, row in chunk]
        )
        lines.append(np.array([line for line, _ in chunk], np.int32))
        check_length(source, len(rows))
        chunk = []
    return header, rows, np.concatenate(lines)


def _refuse_late_header(source: str, rows: Iterable[tuple[int, Sequence[str]]], known: int) -> None:
    """`known` is how many of our columns the best of the first rows names."""
    for line, row in rows:
        # The separator was judged by those rows, so it may be wrong.
        text = ",".join(row)[:2000]
        cells = re.split("[,;\t|]", text) if re.search("[,;\t|]", text) else text.split()
        names = [cell for cell in cells if cell.strip(' "#')[:1].isalpha()]
        if len(names) > len(cells) / 2 and known_headings(names) > max(known, 1):
            raise SartomoError(
                f"{source} has its column names in line {line}, and they must be within the first "
                f"{HEAD} rows. Remove the rows above them."
            )


def check_length(source: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise SartomoError(f"{source} has more than {MAX_ROWS:,} rows. Split it, or use a layer.")


def _has_values(row: Sequence[str]) -> bool:
    """Neither empty, nor a comment, nor a ruled line."""
    text = "".join(row).strip(" \t\xa0-=:`\x1a")
    return bool(text) and (text[0] != "#" or bool(_NOT_A_COMMENT.match("\0".join(row).lstrip())))


def _check_numbering(source: str, rows: Sequence[tuple[int, Sequence[str]]]) -> None:
    """Among rows without a #, "#3" may be a label or row 3 commented out."""
    marked = [line for line, row in rows if "#" in row[0] and _NUMBERED.fullmatch(row[0].strip())]
    if 0 < len(marked) < len(rows):
        raise SartomoError(
            f"{source}, line {marked[0]} is ambiguous: its # may start a comment or a label. "
            "Remove the row or the #."
        )


def _is_units(row: Sequence[str]) -> bool:
    words = {unit_word(cell) for cell in row} - {"", "-"}
    return bool(words) and all(word in UNIT_WORDS or "yy" in word for word in words)


def _fit(source: str, line: int, row: Sequence[str], width: int, padded: bool) -> Sequence[str]:
    if "".join(row[width:]).strip() or (len(row) < width and not padded):
        raise SartomoError(
            f"{source}, line {line}: there are {len(row)} values under {width} column names. "
            "Give each column one value, and put quotes round values that contain the separator."
        )
    return [*row[:width], *[""] * (width - len(row))]
