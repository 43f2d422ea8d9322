"""Spreadsheets, through GDAL."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from osgeo import gdal

from ...solvers.errors import SartomoError
from ..storage.rasters import gdal_errors
from .rows import HEAD, find_header

MAX_UNPACKED_BYTES = 100_000_000
REMEDY = "Save it again as .xlsx or CSV."
# Left alone, GDAL guesses the header and the types, and drops cells that do not fit them.
_OPTIONS = {
    f"OGR_{driver}_{option}": value
    for driver in ("XLSX", "ODS")
    for option, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
}


def sheet_records(path: Path) -> list[list[str]]:
    """The cells of the one sheet that has our columns."""
    _check_archive(path)
    # Before GDAL 3.4, Python has only the options that all threads share.
    scope = "ThreadLocal" if hasattr(gdal, "SetThreadLocalConfigOption") else ""
    get_option, set_option = (
        getattr(gdal, f"{verb}{scope}ConfigOption") for verb in ("Get", "Set")
    )
    before = {key: get_option(key, None) for key in _OPTIONS}
    try:
        for key, value in _OPTIONS.items():
            set_option(key, value)
        with gdal_errors(f"Cannot read {path}", REMEDY):
            flags = gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR
            book = gdal.OpenEx(str(path), flags, allowed_drivers=["XLSX", "ODS"])
            sheets = [book.GetLayer(index) for index in range(book.GetLayerCount())]
            records = list(_cells(_choose(path, sheets))) if sheets else []
    finally:
        for key, value in before.items():
            set_option(key, value)
    return records


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            is_read = size <= MAX_UNPACKED_BYTES and "xl/workbook.xml" in archive.namelist()
            workbook = archive.read("xl/workbook.xml") if is_read else b""
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise SartomoError(f"{path} is a damaged spreadsheet. {REMEDY}") from None
    if size > MAX_UNPACKED_BYTES:
        raise SartomoError(f"{path} is too large for a spreadsheet. Save it as CSV.")
    if re.search(rb"""date1904=["'](1|true)""", workbook):
        # GDAL would read every date four years early.
        raise SartomoError(f"{path} uses the 1904 date system. Save it as CSV.")


def _choose(path: Path, sheets: list[Any]) -> Any:
    known = [find_header(list(islice(_cells(sheet), HEAD)))[0][0] for sheet in sheets]
    most = max(known)
    best = [sheet for sheet, count in zip(sheets, known) if count == most]
    if len(best) > 1 and most:
        raise SartomoError(
            f"{path}: the sheets '{best[0].GetName()}' and '{best[1].GetName()}' both hold a "
            "table. Load the one you mean as a layer, or save it on its own."
        )
    return best[0]


def _cells(sheet: Any) -> Iterator[list[str]]:
    sheet.ResetReading()
    while feature := sheet.GetNextFeature():
        yield [feature.GetFieldAsString(index) for index in range(feature.GetFieldCount())]
