"""Putting new files in the place of earlier ones, which QGIS or another program may have open."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsDataProvider, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...solvers.errors import SartomoError
from .layer_record import path_of, write_record

# Left from an earlier file of the same name, these would be read as part of the new one.
STALE_ENDINGS = (".aux.xml", ".ovr", "-wal", "-shm")


def _held(path: Path, error: OSError) -> SartomoError:
    return SartomoError(
        f"Cannot replace {path}: {error.strerror}. If it is open, remove its layer from the "
        "project or close the other program. Or choose another name."
    )


def check_replaceable(path: Path) -> None:
    """Windows holds on to a file that is open. Renaming it to itself tells, before the work."""
    try:
        if path.is_file():
            os.rename(path, path)
    except OSError as error:
        raise _held(path, error) from None


def replace_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each staged file to its target. If one is refused, all the earlier files stay."""
    done: list[tuple[Path, Path]] = []
    try:
        for file, target in moves:
            for ending in ("", *STALE_ENDINGS):
                if (earlier := Path(f"{target}{ending}")).is_file():
                    # Into the staging folder, which is about to be deleted.
                    aside = Path(tempfile.mkdtemp(dir=file.parent)) / "earlier"
                    os.replace(earlier, aside)
                    done.append((earlier, aside))
        for file, target in moves:
            os.replace(file, target)
            done.append((file, target))
    except OSError as error:
        for origin, place in reversed(done):
            with contextlib.suppress(OSError):
                os.replace(place, origin)
        raise _held(target, error) from None


class _Reloader(QObject):
    """A layer goes on showing the file that it opened, and Processing adds no second one."""

    # The path, and the new file's record or None. Any thread may emit it.
    replaced = pyqtSignal(str, object)

    def __init__(self) -> None:
        super().__init__()
        self.replaced.connect(self._reload)

    def _reload(self, path: str, record: dict[str, Any] | None) -> None:
        layers = [each for each in QgsProject.instance().mapLayers().values() if _shows(each, path)]
        if not layers:
            return
        # On closing, a raster writes its old CRS and band names beside the new file.
        with _unchanged(Path(f"{path}.aux.xml")):
            for layer in layers:
                layer.reload()
        for layer in layers:
            # This takes the new extent and CRS too, but would throw away unsaved edits.
            if not layer.isEditable():
                options = QgsDataProvider.ProviderOptions()
                layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
            if record:
                write_record(layer, record)
            layer.triggerRepaint()


def _shows(layer: Any, path: str) -> bool:
    try:
        is_plain = isinstance(layer, (QgsRasterLayer, QgsVectorLayer))
        return is_plain and os.path.samefile(path_of(layer), path)
    except OSError:
        return False


@contextlib.contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    content = path.read_bytes() if path.is_file() else None
    yield
    if content is None:
        path.unlink(missing_ok=True)
    else:
        path.write_bytes(content)


# Made on import, so that it lives on the main thread, as the project's layers do.
reloader = _Reloader()
