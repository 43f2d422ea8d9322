"""Opening whatever holds a stack: a stack's file, a table, or a processor's files."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...solvers.errors import SartomoError
from ..monitor import Monitor
from ..sources.assembly import assemble
from ..sources.choices import Choices
from ..sources.crop import Extent, crop
from ..sources.formats import UnknownFormat, import_stack
from ..sources.reading.files import Files, as_positions, listing
from ..sources.reading.headers import MAX_TEXT_BYTES
from ..sources.table.describe import describe_table
from ..sources.table.supplement import Supplement
from ..storage.dem import Dem
from ..storage.fields import Field, at_centre, cropped
from ..storage.grid import Window
from ..storage.stack import Stack, geometry_path, is_stack, open_stack
from ..tables.reader import SUFFIXES, read_table
from ..tables.table import Table


class Source(NamedTuple):
    # Without a `path` it reads the source's files each time, so write it before heavy use.
    stack: Stack
    # The inputs, which no output may replace.
    files: list[str]
    # The pixels in the extent. Only a calibrated stack has more, since it is not cropped.
    window: Window


def open_source(
    source: str | Path | Table,
    monitor: Monitor,
    extent: Extent | None = None,
    dem: str | Path | None = None,
) -> Source:
    """A stack from anything, with no other settings. The log says what was taken and assumed.

    `dem` is a raster in any CRS. It supplies the heights only of a source that has none.
    """
    choices = Choices(extent=extent, dem=str(dem) if dem else None)
    if not isinstance(source, Table):
        path = Path(source)
        if not _is_table(path):
            if path.suffix.lower() in (".tif", ".tiff", ".vrt") and is_stack(str(path)):
                return _from_stack(open_stack(path), choices, monitor)
            try:
                return _whole(*import_stack(path, choices, monitor), choices)
            except UnknownFormat as error:
                path = _table_in(path, error)
        source = read_table(path, monitor)
    return _whole(*build_stack(source, Supplement(search_folder=True), choices, monitor), choices)


def build_stack(
    table: Table, supplement: Supplement, choices: Choices, monitor: Monitor
) -> tuple[Stack, list[str]]:
    """The stack that a table lists, and the files that it will read."""
    files = Files(monitor)
    stack = assemble(describe_table(table, supplement, files), choices, monitor)
    return stack, [table.source, *files.used]


def _whole(stack: Stack, files: list[str], choices: Choices) -> Source:
    return Source(stack, [*files, *filter(None, [choices.dem])], stack.grid.window)


def _is_table(path: Path) -> bool:
    """Text files may also be a processor's, such as SLC_tab.txt; those are tried as such first."""
    return path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".ods") and not path.is_dir()


def _table_in(path: Path, error: UnknownFormat) -> Path:
    """What no importer knows may be a table, or a folder with one."""
    if path.is_file() and path.suffix.lower() in SUFFIXES:
        return path
    tables = [file for file in listing(path, "*") if _is_table(file) and _lists_files(file)]
    if len(tables) == 1:
        return tables[0]
    hint = f" Choose one of {', '.join(file.name for file in tables[:5])}." if tables else ""
    raise SartomoError(f"{error} A stack or an acquisition table will do too.{hint}") from None


def _lists_files(path: Path) -> bool:
    try:
        return path.stat().st_size < MAX_TEXT_BYTES and read_table(path).has("file")
    except SartomoError:
        return False


def _from_stack(stack: Stack, choices: Choices, monitor: Monitor) -> Source:
    files = [stack.path, str(geometry_path(stack.path))]
    fields, header = dict(stack.fields), stack.header
    positions: Field | None = None
    if "latitude" in fields and "longitude" in fields:
        positions = as_positions(fields["latitude"], fields["longitude"])
    if choices.dem and "height" not in fields and (positions or stack.grid.has_crs):
        monitor.info(f"The stack has no heights of its own, and takes those of {choices.dem}.")
        fields["height"] = Dem(choices.dem).on(stack.grid, positions)
        stack = replace(stack, fields=fields)
    window = stack.grid.window
    if choices.extent:
        window = crop(choices.extent, stack.grid, positions, monitor)
    # A calibration refers to pixels that the crop might lack.
    if window == stack.grid.window or header.calibration:
        return _whole(stack, files, choices)._replace(window=window)
    images = header.acquisitions
    if "kz" in fields:
        images = replace(images, kz=at_centre(fields["kz"], window))
    place = window.within(Window(*header.origin.get("window", stack.grid.window)))
    header = replace(header, acquisitions=images, origin={**header.origin, "window": list(place)})
    fields = {name: cropped(field, window) for name, field in fields.items()}
    part = Stack(header, stack.grid.part(window), cropped(stack.read, window), fields)
    return _whole(part, files, choices)
