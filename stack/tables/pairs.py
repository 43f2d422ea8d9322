"""Pair tables."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter

from ...solvers.errors import SartomoError
from ...solvers.geometry.acquisitions import Acquisitions
from ...solvers.geometry.graph import MAX_PAIRS, Graph
from .columns import plain
from .dates import AMBIGUOUS, ORDERS, readings
from .table import Table
from .text import respellings


def pair_columns(table: Table) -> tuple[str, str]:
    """The two columns that say which images are paired."""
    if table.has("reference_date") and not table.has("reference"):
        return "reference_date", "secondary_date"
    return "reference", "secondary"


def split_name(name: str) -> tuple[str, str]:
    """A name's date part, and the "_2" that marks a later image of that date."""
    match = re.fullmatch(r"(.{6,})(_[1-9]\d{0,3})", name)
    return (match[1], match[2]) if match and readings(match[1]) else (name, "")


def read_graph(table: Table, acquisitions: Acquisitions) -> Graph:
    """The graph in a table's `reference` and `secondary` columns: names, or dates in any form."""
    if len(table.rows) > MAX_PAIRS:
        raise SartomoError(f"{table.source} has more than {MAX_PAIRS} pairs. Use fewer.")
    cells = [cell for column in pair_columns(table) for cell in table.texts(column)]
    count = len(table.rows)
    if "" in cells:
        raise table.error(cells.index("") % count, "a pair lacks an image. Name both")
    if table.code_page_is_guessed:
        spelled = {
            cell: name
            for cell in set(cells).difference(acquisitions.names)
            for name in respellings(cell)
            if name in acquisitions.names
        }
        cells = [spelled.get(cell, cell) for cell in cells]
    options = _meanings(set(cells), acquisitions)
    # The stack's dates settle 03/04/2016, unless they fit it both ways.
    known = {order: sum(order in option for option in options.values()) for order in ORDERS}
    orders = [order for order in ORDERS if known[order] == max(known.values())]
    for index, cell in enumerate(cells):
        if len({options[cell].get(order) for order in orders} - {None}) > 1:
            raise table.error(index % count, f"the date '{cell}' {AMBIGUOUS}")
    names = [options[cell].get(orders[0], cell) for cell in cells]
    try:
        return Graph.named(zip(names[:count], names[count:]), acquisitions.names)
    except SartomoError as error:
        raise SartomoError(f"{table.source}: {error}") from None


def _meanings(cells: set[str], acquisitions: Acquisitions) -> dict[str, dict[str, str]]:
    """The acquisition that each cell names, under each order of dates in which it names one."""
    names, uses = acquisitions.names, Counter(acquisitions.dates)
    by_date: dict[tuple[dt.date, str], str] = {}
    for name, date in zip(names, acquisitions.dates):
        stem, suffix = split_name(name)
        if date in readings(stem).values():
            by_date[date, suffix] = name
        elif uses[date] == 1:
            by_date[date, ""] = name
    loose = Counter(_loose(name) for name in names)
    by_name = {_loose(name): name for name in names if loose[_loose(name)] == 1}
    meanings = {}
    for cell in cells:
        stem, suffix = split_name(cell)
        if same := cell if cell in names else by_name.get(_loose(cell)):
            meanings[cell] = dict.fromkeys(ORDERS, same)
        else:
            keys = {order: (date, suffix) for order, date in readings(stem).items()}
            meanings[cell] = {order: by_date[key] for order, key in keys.items() if key in by_date}
    return meanings


def _loose(name: str) -> str:
    """Without what a spreadsheet changes in a name: letter case, and the zeros of "007"."""
    return re.sub(r"^0*(\d+)(?:\.0+)?$", r"\1", plain(name))


def read_image(text: str, acquisitions: Acquisitions) -> int:
    """The position of the image that a name, or a date in any form, stands for."""
    names = set(_meanings({text.strip()}, acquisitions)[text.strip()].values())
    if len(names) != 1:
        raise SartomoError(
            f"'{text}' names {'several images' if names else 'no image'} of the stack. "
            f"Give a name such as {acquisitions.names[0]}."
        )
    return acquisitions.names.index(names.pop())
