"""One run of an algorithm: its parameter values, log and outputs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem

from ...solvers.errors import SartomoError
from ...stack.monitor import Monitor
from ...stack.points.reader import PointFile
from ...stack.storage.grid import Grid, Window
from ...stack.storage.stack import Stack, geometry_path, open_stack
from ...stack.tables.reader import SUFFIXES, read_table
from ...stack.tables.table import Table
from ..outputs.features import is_null
from ..outputs.layer_record import path_of
from ..outputs.staging import Outputs
from .columns import Columns, cell_text
from .inputs import LayerInfo
from .values import FLAGS, evaluated, misread, option_numbered

CHUNK = 50_000


class FeedbackMonitor(Monitor):
    """Talks to Processing's log and progress bar."""

    def __init__(self, feedback: Any) -> None:
        super().__init__()
        self._feedback = feedback

    def info(self, text: str) -> None:
        super().info(text)
        self._feedback.pushInfo(text)

    def warn(self, text: str) -> None:
        super().warn(text)
        self._feedback.pushWarning(text)

    def is_cancelled(self) -> bool:
        return self._feedback.isCanceled()

    def show_progress(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)


def crs_of(grid: Grid) -> QgsCoordinateReferenceSystem:
    return QgsCoordinateReferenceSystem.fromWkt(grid.crs)


class Job:
    """Reads parameters by name. An optional one that is not set gives None."""

    def __init__(
        self,
        algorithm: Any,
        parameters: dict[str, Any],
        context: Any,
        feedback: Any,
        layers: dict[str, list[LayerInfo]],
    ) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.layers = layers
        self.monitor = FeedbackMonitor(feedback)
        self.outputs = Outputs(algorithm, parameters, context)
        for layer in (layer for group in layers.values() for layer in group):
            self.outputs.protect([layer.path], layer.table)
            if layer.provider not in ("ogr", "gdal"):
                self.outputs.protect_database_table(layer.source)
        self.outputs.protect(
            value
            for name, value in parameters.items()
            if isinstance(value, str) and not layers.get(name) and self._is_input(name)
        )

    def _is_input(self, name: str) -> bool:
        definition = self.algorithm.parameterDefinition(name)
        return definition is not None and not definition.isDestination()

    def check_values(self) -> None:
        """Scripts can run an algorithm without the checks of its dialog."""
        for definition in self.algorithm.parameterDefinitions():
            value = evaluated(self.parameters.get(definition.name()), self.context)
            if problem := misread(definition, value):
                raise SartomoError(problem)

    def value(self, kind: str, name: str, *more: Any) -> Any:
        """What QGIS's `parameterAs<kind>` gives."""
        read = getattr(self.algorithm, f"parameterAs{kind}")
        return read(self.parameters, name, self.context, *more)

    def is_set(self, name: str) -> bool:
        value = self.parameters.get(name)
        return not is_null(value) and not (isinstance(value, (str, list)) and not value)

    def number(self, name: str) -> float:
        return self.value("Double", name)

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.is_set(name) else None

    def integer(self, name: str) -> int:
        return self.value("Int", name)

    def threads(self) -> int:
        """The parameter THREADS; if it is empty or 0, as many as QGIS may use."""
        chosen = self.integer("THREADS") if self.is_set("THREADS") else 0
        return chosen or max(QgsApplication.maxThreads(), 0) or os.cpu_count() or 1

    def flag(self, name: str) -> bool:
        text = str(evaluated(self.parameters.get(name), self.context)).strip().lower()
        return FLAGS[text] if text in FLAGS else self.value("Boolean", name)

    def text(self, name: str) -> str:
        return self.value("String", name)

    def file(self, name: str) -> str:
        """A file parameter. A script may pass a layer, as it would to the other algorithms."""
        value = self.parameters.get(name)
        return os.path.expanduser(
            path_of(value) if hasattr(value, "providerType") else self.value("File", name)
        )

    def choice(self, name: str) -> str:
        definition, value = self.algorithm.parameterDefinition(name), self.parameters.get(name)
        options = definition.options()
        if text := option_numbered(definition, value):
            self.monitor.warn(
                f"{name} is option number {value}, which is '{text}'. In a model, the input "
                f"must list the options in this order: {', '.join(options)}."
            )
            return text
        # QGIS would quietly take the default for a text that it does not know.
        text = self.text(name) if self.is_set(name) else definition.defaultValue()
        if text not in options:
            raise SartomoError(f"{name} must be one of: {', '.join(options)}.")
        return text

    def layer(self, name: str) -> LayerInfo | None:
        return next(iter(self.layers.get(name, [])), None)

    def record(self, name: str) -> dict[str, Any]:
        """What a layer parameter says of how it was made; empty if it says nothing."""
        layer = self.layer(name)
        return (layer and layer.record) or {}

    def label(self, name: str) -> str:
        """How messages call a layer parameter's value."""
        layer = self.layer(name)
        return layer.label if layer else str(self.parameters.get(name))

    def raster_path(self, name: str) -> str:
        """What GDAL must open for a raster parameter."""
        layer = self.layer(name)
        return layer.source if layer else self.text(name)

    def stack(self) -> Stack:
        stack = open_stack(self.raster_path("STACK"))
        self.outputs.protect([geometry_path(stack.path)])
        return stack

    def source(self, name: str) -> Any:
        source = self.value("Source", name)
        if source is None:
            raise SartomoError(
                f"Cannot open {self.label(name)} as a vector layer for {name}. Check the file."
            )
        return source

    def table(self, name: str) -> Table:
        """A table parameter. Text and spreadsheet files go through our own reader."""
        layer = self.layer(name)
        path = layer.path if layer else self.text(name)
        is_part = layer and layer.is_part
        if os.path.isfile(path) and not is_part and (not layer or path.lower().endswith(SUFFIXES)):
            return read_table(path, self.monitor)
        return table_of(self.source(name), self.label(name), path)

    def columns(self, name: str) -> Columns:
        """A vector parameter of any size, to be read or copied a chunk at a time."""
        layer, source = self.layer(name), self.source(name)
        file = PointFile(layer.path, layer.table) if layer and layer.is_package_table else None
        return Columns(source, file, name, self.label(name), self.monitor)

    def chunks(
        self, name: str, columns: Sequence[str], coordinates: bool = False
    ) -> Iterator[dict[str, np.ndarray]]:
        return self.columns(name).chunks(columns, coordinates)

    def window(self, name: str, grid: Grid) -> Window:
        """The pixels within an extent parameter; all if it is not set."""
        if not self.is_set(name):
            return grid.window
        box = self.value("Extent", name, *([crs_of(grid)] if grid.has_crs else []))
        x, y = [box.xMinimum(), box.xMaximum()], [box.yMinimum(), box.yMaximum()]
        window = grid.window_of(np.repeat(x, 2), np.tile(y, 2))
        if not window.size:
            raise SartomoError("The extent lies outside the stack. Draw it on the amplitude layer.")
        return window


def table_of(source: Any, label: str, path: str) -> Table:
    """The attributes of a layer or feature source. `path` is its file, if it has one."""
    rows = [[cell_text(cell) for cell in feature.attributes()] for feature in source.getFeatures()]
    return Table(label, source.fields().names(), rows, Path(path).parent if path else None)
