"""A table of text cells, and its columns as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...solvers.errors import SartomoError


@dataclass(frozen=True)
class Table:
    """Cells as text, whether they came from a file or a layer."""

    # The file or layer, for messages.
    source: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    # What file names in the table are relative to.
    folder: Path | None = None

    def has(self, column: str) -> bool:
        return column.lower() in [name.lower() for name in self.header]

    def texts(self, column: str) -> list[str]:
        if not self.has(column):
            raise SartomoError(f"{self.source} has no column '{column}'. Add one.")
        position = [name.lower() for name in self.header].index(column.lower())
        return [row[position] for row in self.rows]

    def numbers(self, column: str) -> np.ndarray:
        """The column as floats; an empty cell is NaN."""
        texts = self.texts(column)
        try:
            return np.array([float(text or "nan") for text in texts])
        except ValueError:
            raise SartomoError(f"{self.source}: column '{column}' is not numeric.") from None
