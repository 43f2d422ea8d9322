"""Filling a GeoPackage's empty R-tree by packing its nodes, which is far faster than inserting.

A node is its depth (the root's only), its number of cells, and the cells: an id and a box, all
big-endian. Node 1 is the root. SQLite's `rtreecheck` verifies the result.
"""

from __future__ import annotations

import numpy as np

from ...solvers.errors import SartomoError
from .database import Database, quoted

# The box is min x, max x, min y and max y.
CELL = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
ROOT = 1
# Points are sorted into leaves this many at a time, so that memory does not follow their number.
SORTED_TOGETHER = 500_000


class SpatialIndex:
    def __init__(self, database: Database, name: str) -> None:
        self._database, self._name = database, name
        nodes = quoted(f"{name}_node")
        self._bytes = database.run(f"SELECT max(length(data)) FROM {nodes}")[0][0]  # nosec B608
        self._capacity = (self._bytes - 4) // CELL.itemsize
        self._last_node = ROOT
        self._waiting, self._leaves = [np.empty(0, CELL)], [np.empty(0, CELL)]
        try:
            database.run(f"DELETE FROM {nodes}")  # nosec B608: names are quoted
            self._packs = True
        except SartomoError:  # SQLite's defensive mode protects the nodes.
            self._packs = False

    def add(self, ids: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        sides = np.column_stack([x, x, y, y])
        if not self._packs:
            self._database.insert(
                self._name, ["id", "minx", "maxx", "miny", "maxy"], [ids, *sides.T]
            )
            return
        # In single precision, a box must be rounded outward to hold its point.
        boxes, outward = sides.astype(np.float32), np.array([-1, 1, -1, 1], np.float32)
        inside = (boxes - sides) * outward < 0
        self._waiting.append(
            _cells(ids, np.where(inside, np.nextafter(boxes, outward * np.inf), boxes))
        )
        if sum(map(len, self._waiting)) >= SORTED_TOGETHER:
            self._leaves.append(self._pack(_joined(self._waiting), 0))
            del self._waiting[1:]

    def finish(self) -> None:
        if not self._packs:
            return
        cells, depth = _joined(self._waiting), 0
        if len(self._leaves) > 1:
            cells, depth = _joined([*self._leaves, self._pack(cells, 0)]), 1
        while len(cells) > self._capacity:
            cells, depth = self._pack(cells, depth), depth + 1
        self._write(cells, depth, np.array([ROOT]))

    def _pack(self, cells: np.ndarray, depth: int) -> np.ndarray:
        """Write nodes of neighbouring cells (sort-tile-recursive), and give a cell for each."""
        if not len(cells):
            return cells
        count, boxes = -(-len(cells) // self._capacity), cells["box"].astype(np.float32)
        strip = self._capacity * int(np.ceil(np.sqrt(count)))
        order = np.argsort(boxes[:, 0])
        for part in np.split(order, range(strip, len(order), strip)):
            part[:] = part[np.argsort(boxes[part, 2])]
        numbers = self._last_node + 1 + np.arange(count)
        self._last_node += count
        self._write(cells[order], depth, numbers)
        boxes, starts = boxes[order], np.arange(count) * self._capacity
        low, high = np.minimum.reduceat(boxes, starts), np.maximum.reduceat(boxes, starts)
        return _cells(numbers, np.where([True, False, True, False], low, high))

    def _write(self, cells: np.ndarray, depth: int, numbers: np.ndarray) -> None:
        size, insert = self._capacity, self._database.insert
        nodes = []
        for position, number in enumerate(numbers.tolist()):
            part = cells[position * size : (position + 1) * size]
            head = bytes([0, depth if number == ROOT else 0, 0, len(part)])
            nodes.append((head + part.tobytes()).ljust(self._bytes, b"\0"))
        insert(f"{self._name}_node", ["nodeno", "data"], [numbers, nodes])
        order = np.argsort(cells["id"].astype(np.int64))
        table, names = (
            ("parent", ["nodeno", "parentnode"]) if depth else ("rowid", ["rowid", "nodeno"])
        )
        insert(f"{self._name}_{table}", names, [cells["id"][order], numbers[order // size]])


def _cells(ids: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    cells = np.empty(len(ids), CELL)
    cells["id"], cells["box"] = ids, boxes
    return cells


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Left to itself, numpy would make the bytes native."""
    return np.concatenate(parts, out=np.empty(sum(map(len, parts)), CELL))
