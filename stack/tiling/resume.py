"""Finished tiles, kept on disk until their run is whole, so that a stopped run can go on."""

from __future__ import annotations

import contextlib
import shutil
import time
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...solvers.numerics.cache import cache_folder

KEEP_DAYS = 14


class TileStore:
    """`key` stands for everything that the results depend on. A failing store only costs time."""

    def __init__(self, key: str) -> None:
        self.folder = cache_folder() / "runs" / key
        with contextlib.suppress(OSError):
            for run in self.folder.parent.iterdir():
                if run != self.folder and time.time() - run.stat().st_mtime > KEEP_DAYS * 86400:
                    shutil.rmtree(run, ignore_errors=True)

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.npz"

    def has(self, number: int) -> bool:
        try:
            return self._path(number).is_file()
        except OSError:
            return False

    def save(self, number: int, tables: Mapping[str, Mapping[str, Any] | None]) -> None:
        arrays = {
            f"{part}.{name}": values
            for part, table in tables.items()
            for name, values in (table or {}).items()
        }
        draft = self.folder / f"{uuid.uuid4().hex}.draft.npz"
        with contextlib.suppress(OSError):
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                np.savez(draft, **arrays)
                draft.replace(self._path(number))
            finally:
                draft.unlink(missing_ok=True)

    def load(self, number: int) -> dict[str, dict[str, np.ndarray]] | None:
        """None if the file is gone or damaged."""
        parts: dict[str, dict[str, np.ndarray]] = {}
        try:
            with self._path(number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                for key in arrays:
                    part, name = key.split(".")
                    parts.setdefault(part, {})[name] = arrays[key]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        return parts

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
