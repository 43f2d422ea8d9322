"""Table files."""

from __future__ import annotations

from pathlib import Path

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from . import text
from .rows import pack
from .sheets import sheet_records
from .table import Table

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".ods")
MAX_BYTES = 300_000_000


def read_table(path: str | Path, monitor: Monitor | None = None) -> Table:
    """The table in a text file or a spreadsheet. The file's content decides which it is."""
    path, source, monitor = Path(path), str(path), monitor or Monitor()
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SartomoError(
                f"{path} is larger than {MAX_BYTES // 10**6} MB, the limit for a table. "
                "Check that it is the right file; a GeoPackage may be larger."
            )
        data = path.read_bytes()
    except OSError as error:
        raise SartomoError(f"Cannot read {path}: {error.strerror}. Check its path.") from None
    folder = path.absolute().parent
    if data.startswith(b"PK\3\4"):
        header, rows, lines = pack(source, sheet_records(path), monitor)
        return Table(source, header, rows, folder, lines)
    data, guessed = text.to_utf8(source, data)
    separator = text.find_separator(data)
    records = text.records(source, data, separator)
    # Between spaces, nothing shows which value of a short row is missing.
    header, rows, lines = pack(source, records, monitor, padded=" " not in separator)
    return Table(source, header, rows, folder, lines, separator == ";", guessed)
