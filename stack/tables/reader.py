"""Table files."""

from __future__ import annotations

import csv
from pathlib import Path

from .table import Table

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def read_table(path: str | Path) -> Table:
    path = Path(path)
    with path.open(newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    return Table(str(path), header, rows, path.parent)
