"""Outputs that are whole or absent, written by one run at a time, and never on top of an input.

Each is written in a hidden folder beside its destination, and all move there together once the
work has succeeded.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ..solvers.errors import SartomoError
from ..solvers.numerics.cache import digest
from .points.merging import check_table, merge_tables
from .points.writer import check_table_name

# Left from an earlier file of the same name, these would be read as part of the new one.
STALE_ENDINGS = (".aux.xml", ".ovr", "-wal", "-shm", "-journal")
STALE_INDEXES = (".qix", ".sbn", ".sbx")
LOCK, KEPT = "lock", "kept"


@dataclass
class _Draft:
    destination: Path
    # Empty for a whole file.
    table: str
    folder: Path
    lock: IO[bytes]
    file: Path


class Staging:
    """Use it in a `with` block, which publishes the outputs unless it ends in an error."""

    def __init__(self) -> None:
        self._inputs: list[tuple[str, str]] = []
        self._drafts: list[_Draft] = []
        self._temporary = contextlib.ExitStack()

    def protect(self, paths: Iterable[str | Path], table: str = "") -> None:
        """Refuse these inputs as destinations: whole files, or one table in them."""
        self._inputs += [(str(path), table.lower()) for path in paths if path]
        for draft in self._drafts:
            self.refuse_inputs(draft.destination, draft.table)

    def refuse_inputs(self, destination: Path, table: str = "") -> None:
        if not os.path.isfile(destination):
            return
        for path, used in self._inputs:
            if _overlap(table, used) and os.path.isfile(path) and destination.samefile(path):
                raise SartomoError(
                    f"{_label(destination, table)} is also an input. Choose another output."
                )

    def stage(self, destination: str | Path, table: str = "") -> Path:
        """Where to write a file, or a GeoPackage with this table. Files beside it move with it."""
        destination = Path(os.path.expanduser(destination)).absolute()
        self._check(destination, table)
        # GDAL would take a folder with ".xlsx" or ".ods" in its name for the archive itself.
        name = destination.name.replace(".", "~") + (
            f"~{digest(table.lower())[:8]}" if table else ""
        )
        folder = destination.with_name(f".{name}.partial")
        try:
            lock = _lock(folder)
            if lock is None:
                raise SartomoError(
                    f"Another run is writing {_label(destination, table)}. Wait for it to end, or "
                    "choose another name."
                )
            draft = _Draft(destination, table, folder, lock, folder)
            self._drafts.append(draft)
            _clear(folder, keep=(LOCK, KEPT))
            # QGIS keeps connections by path, so no two runs use the same one.
            draft.file = Path(tempfile.mkdtemp(dir=folder)) / destination.name
        except OSError as error:
            raise SartomoError(
                f"Cannot write {destination}: {error.strerror}. Choose a folder that is writable."
            ) from None
        return draft.file

    def destination_of(self, file: Path) -> Path:
        return next(draft.destination for draft in self._drafts if draft.file == file)

    def workspace(self) -> Path:
        """A folder for work in progress, beside the first output. Only a killed run leaves it."""
        if not self._drafts:
            return Path(
                self._temporary.enter_context(tempfile.TemporaryDirectory(prefix="sartomo"))
            )
        folder = self._drafts[0].folder / KEPT
        folder.mkdir(exist_ok=True)
        return folder

    def _check(self, destination: Path, table: str) -> None:
        self.refuse_inputs(destination, table)
        for other in self._drafts:
            if other.destination.resolve() == destination.resolve() and _overlap(
                table, other.table
            ):
                raise SartomoError(f"{destination} is given for two outputs. Give each its own.")
        if os.path.isdir(destination):
            raise SartomoError(f"{destination} is a folder. Give a file name.")
        if table:
            check_table_name(table)
            if _has_content(destination):
                check_table(destination, table)
        elif os.path.isfile(destination):
            try:
                # Windows holds on to a file that is open. This tells, before the work.
                os.rename(destination, destination)
            except OSError as error:
                raise _held(destination, error) from None

    def publish(self) -> None:
        """If one output is refused, all the earlier files stay."""
        moves: dict[Path, Path] = {}
        merges: dict[Path, dict[str, Path]] = {}
        for draft in self._drafts:
            if draft.table and (_has_content(draft.destination) or draft.destination in moves):
                merges.setdefault(draft.destination, {})[draft.table] = draft.file
            else:
                for file in draft.file.parent.iterdir():
                    moves[draft.destination.with_name(file.name)] = file
        for target in moves:
            self.refuse_inputs(target)
        with contextlib.ExitStack() as undo:
            for target, file in moves.items():
                for earlier in _earlier_files(target):
                    _move(
                        earlier, Path(tempfile.mkdtemp(dir=file.parent)) / "earlier", target, undo
                    )
            for target, file in moves.items():
                _move(file, target, target, undo)
            for package, tables in merges.items():
                merge_tables(package, tables)
            undo.pop_all()

    def discard(self) -> None:
        self._temporary.close()
        while self._drafts:
            draft = self._drafts.pop()
            _clear(draft.folder, keep=(LOCK,))
            # Windows deletes no open file; elsewhere, the lock must hold until it is deleted.
            if sys.platform == "win32":
                draft.lock.close()
            with draft.lock, contextlib.suppress(OSError):
                (draft.folder / LOCK).unlink()
                draft.folder.rmdir()

    def __enter__(self) -> Staging:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self.publish()
        finally:
            self.discard()


def _label(path: Path, table: str) -> str:
    return f"the table '{table}' of {path}" if table else str(path)


def _overlap(table: str, other: str) -> bool:
    return not table or not other or table.lower() == other.lower()


def _has_content(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size > 0


def _lock(folder: Path) -> IO[bytes] | None:
    """None if another run holds the folder. The system frees the lock of a run that is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / LOCK).open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(file.fileno()), (folder / LOCK).stat()):
            return file
    except (BlockingIOError, PermissionError, FileNotFoundError):
        pass
    except OSError:  # Some network drives have no locks.
        return file
    file.close()
    return None


def _clear(folder: Path, keep: tuple[str, ...]) -> None:
    with contextlib.suppress(OSError):
        for item in folder.iterdir():
            if item.name not in keep:
                shutil.rmtree(item, ignore_errors=True) if item.is_dir() else item.unlink()


def _earlier_files(target: Path) -> list[Path]:
    files = [Path(f"{target}{ending}") for ending in ("", *STALE_ENDINGS)]
    if target.suffix.lower() == ".shp":
        files += map(target.with_suffix, STALE_INDEXES)
    return list(filter(os.path.isfile, files))


def _move(file: Path, place: Path, output: Path, undo: contextlib.ExitStack) -> None:
    def move_back() -> None:
        with contextlib.suppress(OSError):
            os.replace(place, file)

    try:
        os.replace(file, place)
    except OSError as error:
        raise _held(output, error) from None
    undo.callback(move_back)


def _held(path: Path, error: OSError) -> SartomoError:
    return SartomoError(
        f"Cannot replace {path}: {error.strerror}. If it is open, remove its layer from the "
        "project or close the other program. Or choose another name."
    )
