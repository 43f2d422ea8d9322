"""HDF5 rasters with LZF compression, which MiaplPy gives its geometry and GDAL cannot read.

This follows the HDF5 file format specification just far enough to find a dataset's chunks in the
layout that h5py writes by default: superblock 0, object headers 1, and version 1 B-trees.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ....solvers.errors import SartomoError
from ...monitor import Monitor
from ...storage.grid import Window
from .headers import AGAIN

SIGNATURE = b"\x89HDF\r\n\x1a\n\x00"
LZF_FILTER = 32000
LAYOUT, FILTERS, CONTINUATION, SYMBOL_TABLE = 8, 11, 16, 17
ROOT_HEADER_ADDRESS = 64
MAX_BYTES, MAX_NODES, CACHE_BYTES = 1 << 26, 1 << 20, 1 << 24
DAMAGE = (struct.error, ValueError, LookupError, OverflowError, OSError)


def decompress(packed: bytes, size: int) -> bytearray:
    """LZF alternates runs of literal bytes with copies of earlier output."""
    output, at = bytearray(), 0
    while at < len(packed) and len(output) <= size:
        code = packed[at]
        if code < 32:
            output += packed[at + 1 : at + code + 2]
            at += code + 2
            continue
        length = (code >> 5) + 2
        if length == 9:
            at += 1
            length += packed[at]
        distance = ((code & 31) << 8) + packed[at + 1] + 1
        at += 2
        start = len(output) - distance
        if start < 0:
            raise ValueError("a copy starts before the data")
        if length <= distance:
            output += output[start : start + length]
        else:
            output += (output[start:] * (length // distance + 1))[:length]
    if len(output) != size:
        raise ValueError("a chunk has the wrong size")
    return output


def _read(file: BinaryIO, address: int, size: int) -> bytes:
    if size > MAX_BYTES:
        raise ValueError("a block is too large")
    file.seek(address)
    return file.read(size)


def _unpack(file: BinaryIO, address: int, form: str) -> tuple[int, ...]:
    return struct.unpack(form, _read(file, address, struct.calcsize(form)))


def _messages(file: BinaryIO, address: int) -> dict[int, bytes]:
    """An object header's messages, by type."""
    version, size = _unpack(file, address, "<B7xI")
    blocks = [(address + 16, size)] if version == 1 else []
    messages: dict[int, bytes] = {}
    seen: set[int] = set()
    while blocks:
        start, size = blocks.pop()
        if start in seen:
            raise ValueError("an object header loops")
        seen.add(start)
        block, at = _read(file, start, size), 0
        while at + 8 <= len(block):
            kind, length = struct.unpack_from("<HH", block, at)
            messages[kind] = block[at + 8 : at + 8 + length]
            at += 8 + length
            if kind == CONTINUATION:
                blocks.append(struct.unpack_from("<QQ", messages[kind]))
    return messages


def _leaves(file: BinaryIO, address: int, key_size: int) -> Iterator[tuple[bytes, int]]:
    """The key and the address of everything in a B-tree."""
    nodes = [address]
    seen: set[int] = set()
    while nodes:
        node = nodes.pop()
        if node in seen or len(seen) > MAX_NODES or _read(file, node, 4) != b"TREE":
            raise ValueError("an index is broken")
        seen.add(node)
        level, count = _unpack(file, node + 5, "<BH")
        entries = _read(file, node + 24, count * (key_size + 8))
        for key, child in struct.iter_unpack(f"<{key_size}sQ", entries):
            if level:
                nodes.append(child)
            else:
                yield key, child


def _dataset(file: BinaryIO, name: str) -> dict[int, bytes]:
    """The messages of a dataset in the root group; none if the file is laid out otherwise."""
    if _read(file, 0, 9) != SIGNATURE or _read(file, 13, 2) != b"\x08\x08":
        return {}
    root = _messages(file, *_unpack(file, ROOT_HEADER_ADDRESS, "<Q"))
    if SYMBOL_TABLE not in root:
        return {}
    tree, heap = struct.unpack_from("<QQ", root[SYMBOL_TABLE])
    size, _, start = _unpack(file, heap + 8, "<QQQ")
    names = _read(file, start, size)
    for _, node in _leaves(file, tree, 8):
        symbols = _read(file, node + 8, 40 * _unpack(file, node + 6, "<H")[0])
        for offset, header in struct.iter_unpack("<QQ24x", symbols):
            if names.startswith(name.encode() + b"\0", offset):
                return _messages(file, header)
    return {}


class LzfRaster:
    """A little-endian dataset of (rows, cols) or (layers, rows, cols), as a field."""

    def __init__(self, path: Path, name: str, dtype: np.dtype, monitor: Monitor) -> None:
        self._path, self._name, self._dtype, self._monitor = path, name, dtype, monitor
        # By its first layer, row and column: each chunk's address, size and whether it is packed.
        self.chunks: dict[tuple[int, ...], tuple[int, int, bool]] = {}
        try:
            with path.open("rb") as file:
                self._index(file)
        except DAMAGE as error:
            raise self._damaged(error) from None

    def _index(self, file: BinaryIO) -> None:
        messages = _dataset(file, self._name)
        if FILTERS not in messages:
            return
        if struct.unpack_from("<BB6xH", messages[FILTERS]) != (1, 1, LZF_FILTER):
            return
        version, kind, rank, tree = struct.unpack_from("<BBBQ", messages[LAYOUT])
        *shape, item_size = struct.unpack_from(f"<{rank}I", messages[LAYOUT], 11)
        size = item_size * int(np.prod(shape, dtype=float))
        if (version, kind, item_size) != (3, 2, self._dtype.itemsize) or not 0 < size <= MAX_BYTES:
            return
        self._shape, self._size = (1, *shape)[-3:], size
        self._chunk = lru_cache(max(CACHE_BYTES // size, 1))(self._load)
        for key, address in _leaves(file, tree, 8 + 8 * rank):
            length, skipped, *corner, _ = struct.unpack(f"<II{rank}Q", key)
            self.chunks[(0, *corner)[-3:]] = address, length, not skipped

    def _damaged(self, error: Exception) -> SartomoError:
        return SartomoError(f"Cannot read '{self._name}' in {self._path}: {error}. {AGAIN}")

    def _load(self, corner: tuple[int, ...]) -> np.ndarray:
        self._monitor.check()
        if corner not in self.chunks:
            return np.zeros(self._shape, self._dtype)
        address, length, is_packed = self.chunks[corner]
        try:
            with self._path.open("rb") as file:
                stored = _read(file, address, length)
            data = decompress(stored, self._size) if is_packed else stored
            return np.frombuffer(data, self._dtype).reshape(self._shape)
        except DAMAGE as error:
            raise self._damaged(error) from None

    def read(self, layer: int, window: Window) -> np.ndarray:
        depth, rows, cols = self._shape
        values = np.empty((1, window.rows, window.cols), np.promote_types(self._dtype, float))
        for part in window.tiles(rows, cols):
            row, col = part.row % rows, part.col % cols
            chunk = self._chunk((layer - layer % depth, part.row - row, part.col - col))
            target = part._replace(row=part.row - window.row, col=part.col - window.col)
            values[0][target.slices] = chunk[layer % depth][part._replace(row=row, col=col).slices]
        return values
