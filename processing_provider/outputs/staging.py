"""An algorithm's outputs: whole or absent, styled, and never on top of an input."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsFeature,
    QgsFields,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsWkbTypes,
)

from ...solvers.errors import SartomoError
from ...stack.points.writer import PointWriter, table_name
from ...stack.staging import Staging
from ...stack.storage.rasters import WRITE_REMEDY
from .destinations import Destination, check_field_count, destination_of, file_path, is_package
from .dressing import Dress, Style
from .features import FeatureWriter, make_fields
from .reloading import note_replaced, reloader
from .vector_files import create_file, written_layer

POINT = QgsWkbTypes.Type.Point
POINT_Z = QgsWkbTypes.Type.PointZ
LINE = QgsWkbTypes.Type.LineString
POLYGON = QgsWkbTypes.Type.Polygon
NO_GEOMETRY = QgsWkbTypes.Type.NoGeometry


@dataclass
class _Output:
    # What the algorithm returns.
    source: str
    destination: Destination
    dress: Dress
    # The file that is written first; None for a scratch layer.
    draft: Path | None = None
    writer: FeatureWriter | PointWriter | None = None
    # A vector output's fields, geometry type and CRS.
    layout: tuple[Any, ...] = ()


class Outputs:
    """Hands out outputs inside a `with` block. An optional one that is skipped gives None."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any) -> None:
        self._algorithm = algorithm
        self._parameters = parameters
        self._context = context
        self._outputs: dict[str, _Output] = {}
        self._database_inputs: set[tuple[str, str]] = set()
        self._cleanup = contextlib.ExitStack()
        self.staging = Staging()

    @property
    def results(self) -> dict[str, Any]:
        return {name: output.source for name, output in self._outputs.items()}

    def protect(self, paths: Iterable[str | Path], table: str = "") -> None:
        """Refuse these inputs as destinations. Parameters are protected already."""
        self.staging.protect(paths, table)

    def protect_database_table(self, uri: str) -> None:
        self._database_inputs.add(_database_table(uri))

    def file(self, name: str) -> Path | None:
        """Where to write a file output."""
        given = self._algorithm.parameterAsFileOutput(self._parameters, name, self._context)
        return self._stage(name, given, Dress()) if given else None

    def required_file(self, name: str) -> Path:
        return _required(name, self.file(name))

    def raster(self, name: str, style: Style | None = None, hidden: bool = False) -> Path | None:
        """Where to write a GeoTIFF output. Files written beside it move with it."""
        given = self._layer_value(name)
        if given and not given.lower().endswith((".tif", ".tiff")):
            raise SartomoError(f"{given}: {name} is a GeoTIFF. End its name in .tif.")
        return self._stage(name, given, Dress(style, is_hidden=hidden)) if given else None

    def required_raster(self, name: str, style: Style | None = None) -> Path:
        return _required(name, self.raster(name, style))

    def _layer_value(self, name: str) -> str:
        """Reading it also puts it on the list of layers to load, if the user asked for that."""
        return self._algorithm.parameterAsOutputLayer(self._parameters, name, self._context)

    def _stage(self, name: str, given: str, dress: Dress) -> Path:
        destination = Destination(given, file_path(given))
        draft = self.staging.stage(destination.path)
        self._outputs[name] = _Output(destination.path, destination, dress, draft)
        self._load_as(given, destination.path)
        return draft

    def _load_as(self, given: str, source: str) -> None:
        if given != source and self._context.willLoadLayerOnCompletion(given):
            layers = self._context.layersToLoadOnCompletion()
            details = layers.pop(given)
            self._context.setLayersToLoadOnCompletion({**layers, source: details})

    def features(
        self,
        name: str,
        columns: Mapping[str, type] | QgsFields,
        geometry: Any,
        crs: Any,
        style: Style | None = None,
        record: dict[str, Any] | None = None,
    ) -> Any:
        """A writer for a vector output. `record` may be filled in until the run ends.

        Points must be written with `add_points`, and anything else with `add`.
        """
        fields = columns if isinstance(columns, QgsFields) else make_fields(columns)
        output = self._outputs.get(name) or self._reserved(name)
        if output is None:
            return None
        destination = output.destination
        check_field_count(destination, len(fields))
        output.dress, output.layout = Dress(style, record), (fields, geometry, crs)
        if output.draft is None:
            output.writer = self._open_sink(name, output)
        else:
            label = destination.source if destination.is_staged else destination.table
            output.writer = create_file(
                output.draft, _table(output), *output.layout, self._context, label
            )
        return output.writer

    def reserve(self, name: str) -> None:
        """Check a required vector output before the work that decides its fields."""
        _required(name, self._reserved(name))

    def _reserved(self, name: str) -> _Output | None:
        suffix = self._algorithm.parameterDefinition(name).defaultFileExtension()
        destination = destination_of(self._parameters.get(name), self._context, suffix)
        if not destination.text:
            return None
        output = self._outputs[name] = _Output(destination.source, destination, Dress())
        if destination.is_staged:
            output.draft = self.staging.stage(destination.path, destination.table)
            self._load_as(self._layer_value(name), output.source)
        elif not destination.is_scratch:
            output.draft = self._database_draft(destination)
        return output

    def required_features(self, name: str, *args: Any, **kwargs: Any) -> FeatureWriter:
        return _required(name, self.features(name, *args, **kwargs))

    def _database_draft(self, destination: Destination) -> Path:
        """A sink empties its table at once, so it is opened only when the features are ready."""
        if destination.path:
            self.staging.refuse_inputs(Path(destination.path), destination.table)
        uri = destination.text if destination.appends else destination.text.partition(":")[2]
        if _database_table(uri) in self._database_inputs:
            raise SartomoError(f"The table '{destination.table}' is also an input. Choose another.")
        draft = Path(QgsProcessingUtils.generateTempFilename("features.gpkg"))
        self._cleanup.callback(draft.unlink, missing_ok=True)
        return draft

    def _open_sink(self, name: str, output: _Output) -> FeatureWriter:
        try:
            sink, output.source = self._algorithm.parameterAsSink(
                self._parameters, name, self._context, *output.layout
            )
        except QgsProcessingException as error:
            raise SartomoError(f"Cannot write {name}: {error}") from None
        return FeatureWriter(sink, output.layout[0], name)

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._cleanup:
            self._cleanup.callback(self.staging.discard)
            for output in self._outputs.values():
                if output.writer:
                    self._cleanup.callback(output.writer.close, failed=True)
            if failure is None:
                self._publish()

    def _publish(self) -> None:
        staged = [output for output in self._outputs.values() if output.destination.is_staged]
        for output in staged:
            _finish(output)
        for name, output in self._outputs.items():
            if not output.destination.is_staged:
                self._deliver(name, output)
        replaced = [output for output in staged if os.path.isfile(output.destination.path)]
        self.staging.publish()
        for output in staged:
            if is_package(output.destination.path):
                note_replaced(output.destination.path, _table(output))
        for output in replaced:
            reloader.replaced.emit(
                output.destination.path, output.destination.table, output.dress.record
            )
        shown: list[tuple[int, str]] = []
        for output in self._outputs.values():
            if not output.destination.appends:
                # Points go over pictures, and those over stacks, which draw blank.
                level = 2 if output.writer else 1 if output.dress.style else 0
                output.dress.when_loaded(output.source, self._context, level, shown)

    def _deliver(self, name: str, output: _Output) -> None:
        """Finish a scratch layer, or fill a database's table from its draft."""
        assert output.writer
        output.writer.close()
        if output.draft:
            fields = output.layout[0]
            with written_layer(output.draft, _table(output), output.writer.count, name) as layer:
                writer = self._open_sink(name, output)
                self._cleanup.callback(writer.close)
                writer.add_features(_with_fields(each, fields) for each in layer.getFeatures())
                writer.close()
        layer = QgsProcessingUtils.mapLayerFromString(output.source, self._context)
        if layer is not None and not output.destination.appends:
            output.dress.store(layer)


def _required(name: str, output: Any) -> Any:
    if output is None:
        raise SartomoError(f"{name} is not set. Give a file name or TEMPORARY_OUTPUT.")
    return output


def _table(output: _Output) -> str:
    destination = output.destination
    return (destination.table or table_name(destination.path)) if destination.is_staged else "draft"


def _database_table(uri: str) -> tuple[str, str]:
    parts = QgsDataSourceUri(uri)
    database = parts.database() or parts.service()
    return database, f"{parts.schema() or 'public'}.{parts.table()}".lower()


def _with_fields(feature: Any, fields: QgsFields) -> Any:
    copy = QgsFeature(fields)
    copy.setGeometry(feature.geometry())
    copy.setAttributes([feature[name] for name in fields.names()])
    return copy


def _finish(output: _Output) -> None:
    """Close a staged file, and keep its style and record with it."""
    assert output.draft
    if output.writer is None:
        output.dress.store_beside(output.draft)
        return
    output.writer.close()
    with written_layer(output.draft, _table(output), output.writer.count, output.source) as layer:
        if layer.isValid() and not output.dress.store(layer):
            raise SartomoError(f"Cannot write {output.source}. {WRITE_REMEDY}")
