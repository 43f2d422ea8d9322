"""The folder in which the whole job keeps what is not finished."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ... import __version__
from ...solvers.errors import SartomoError
from ...solvers.inversion.scatterers import Table, joined
from ...solvers.numerics.cache import digest
from ..monitor import DOUBTFUL, Finding, Monitor
from ..storage.stack import Stack, open_stack

# Small tables are joined up to this many values, since each costs a read of the geometry.
VALUES_TOGETHER = 300_000


def key_of(files: Sequence[str], *choices: Any) -> str:
    """Stands for a result of these files as they are now, and these JSON values."""
    states = [os.stat(file) for file in files if os.path.exists(file)]
    return digest(__version__, list(files), [(s.st_size, s.st_mtime_ns) for s in states], choices)


def kept_stack(path: Path, key: str, make: Callable[[Path], Stack], monitor: Monitor) -> Stack:
    """Make a stack in a folder of its own, unless a run that was killed left it there, whole."""
    note = path.parent.with_suffix(".json")
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        kept = json.loads(note.read_text(encoding="utf-8"))
        if kept["key"] == key:
            stack, findings = open_stack(path), [Finding(*each) for each in kept["findings"]]
            monitor.info("Resuming an earlier run, with its calibration.")
            for text in kept["infos"]:
                monitor.info(text)
            for finding in findings:
                monitor.find(*finding)
            for text in (text for text in kept["warnings"] if text not in dict(findings)):
                monitor.warn(text)
            return stack
    note.unlink(missing_ok=True)
    shutil.rmtree(path.parent, ignore_errors=True)
    path.parent.mkdir(parents=True)
    logs: dict[str, Sequence[Any]] = {
        n: getattr(monitor, n) for n in ("infos", "warnings", "findings")
    }
    before = {name: len(log) for name, log in logs.items()}
    stack = make(path)
    said = {name: log[before[name] :] for name, log in logs.items()}
    note.write_text(json.dumps({"key": key, **said}), encoding="utf-8")
    return stack


class Spool:
    """Tables of points on disk, which can be read more than once. All have the same columns."""

    def __init__(self, path: Path) -> None:
        self.count, self._path, self._tables = 0, path, 0
        self._names: list[str] = []
        path.write_bytes(b"")

    def add(self, table: Table) -> None:
        if not len(table["row"]):
            return
        self._names = self._names or list(table)
        with self._path.open("ab") as file:
            for name in self._names:
                column = table[name]
                np.save(file, column.astype(str) if column.dtype == object else column)
        self.count += len(table["row"])
        self._tables += 1

    def __iter__(self) -> Iterator[Table]:
        tables: list[Table] = []
        values = 0
        with self._path.open("rb") as file:
            for left in reversed(range(self._tables)):
                tables.append({name: np.load(file, allow_pickle=False) for name in self._names})
                values += len(tables[-1]["row"]) * len(self._names)
                if values >= VALUES_TOGETHER or not left:
                    yield joined(tables)
                    tables, values = [], 0


class Relay(Monitor):
    """Passes everything on, but calls the workspace's files by names that the user knows."""

    def __init__(self, monitor: Monitor, names: dict[str, str]) -> None:
        super().__init__()
        self._monitor, self.names = monitor, names
        self.infos, self.warnings, self.findings = monitor.infos, monitor.warnings, monitor.findings

    def renamed(self, text: str) -> str:
        for path, name in self.names.items():
            text = text.replace(path, name)
        return text

    @contextlib.contextmanager
    def renaming_errors(self) -> Iterator[None]:
        try:
            yield
        except SartomoError as error:
            raise SartomoError(self.renamed(str(error))) from None

    def info(self, text: str) -> None:
        self._monitor.info(self.renamed(text))

    def warn(self, text: str) -> None:
        self._monitor.warn(self.renamed(text))

    def find(self, text: str, verdict: str = DOUBTFUL) -> None:
        self._monitor.find(self.renamed(text), verdict)

    def is_cancelled(self) -> bool:
        return self._monitor.is_cancelled()

    def show_progress(self, fraction: float) -> None:
        self._monitor.progress(fraction)
