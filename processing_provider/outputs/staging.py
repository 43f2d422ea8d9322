"""An algorithm's outputs: whole or absent, styled, and never on top of an input.

Files are written in a hidden folder beside their destination, and moved there together once the
algorithm has succeeded.
"""

from __future__ import annotations

import os
import shutil
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsFields,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip

from ...solvers.errors import SartomoError
from ...stack.points.writer import PointWriter
from .features import FeatureWriter, is_plain, make_fields
from .layer_record import write_record
from .replacing import check_replaceable, reloader, replace_all

Style = Callable[[Any], None]
POINT = QgsWkbTypes.Type.Point
POINT_Z = QgsWkbTypes.Type.PointZ
LINE = QgsWkbTypes.Type.LineString
NO_GEOMETRY = QgsWkbTypes.Type.NoGeometry


@dataclass
class _Output:
    destination: str
    staged: Path | None = None
    writer: FeatureWriter | PointWriter | None = None
    style: Style | None = None
    record: dict[str, Any] | None = None

    def dress(self, layer: Any) -> None:
        if self.style:
            self.style(layer)
        if self.record:
            write_record(layer, self.record)


class _Dresser(QgsProcessingLayerPostProcessorInterface):
    """Styles a layer when Processing loads it, since its loader ignores a stored style."""

    def __init__(self, output: _Output) -> None:
        super().__init__()
        self._output = output

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        self._output.dress(layer)
        layer.triggerRepaint()


# QGIS owns post-processors, but they lose their override unless Python holds them too.
_dressers: list[_Dresser] = []


class Outputs:
    """Hands out outputs inside a `with` block. An optional one that is skipped gives None."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any) -> None:
        self._algorithm = algorithm
        self._parameters = parameters
        self._context = context
        self._inputs: list[str] = []
        self._outputs: dict[str, _Output] = {}

    @property
    def results(self) -> dict[str, Any]:
        return {name: output.destination for name, output in self._outputs.items()}

    def protect(self, paths: Iterable[str | Path]) -> None:
        """Refuse these inputs as destinations. Parameters are protected already."""
        self._inputs += [str(path) for path in paths if path]
        for output in self._outputs.values():
            if output.staged:
                self._refuse_inputs(output.destination)

    def file(self, name: str) -> Path | None:
        """Where to write a file output."""
        destination = self._algorithm.parameterAsFileOutput(self._parameters, name, self._context)
        return self._stage(name, _Output(destination)) if destination else None

    def raster(self, name: str, style: Style | None = None) -> Path | None:
        """Where to write a GeoTIFF output. Files written beside it move with it."""
        destination = self._algorithm.parameterAsOutputLayer(self._parameters, name, self._context)
        if not destination:
            return None
        if not destination.lower().endswith((".tif", ".tiff")):
            raise SartomoError(f"{destination}: {name} is a GeoTIFF. End its name in .tif.")
        return self._stage(name, _Output(destination, style=style))

    def required_raster(self, name: str, style: Style | None = None) -> Path:
        return self._required(name, self.raster(name, style))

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

        Points must be written with `add_points`.
        """
        fields = columns if isinstance(columns, QgsFields) else make_fields(columns)
        output = _Output("", style=style, record=record)
        path = self._vector_file(name)
        try:
            if path:
                output.destination = self._algorithm.parameterAsOutputLayer(
                    self._parameters, name, self._context
                )
                staged = str(self._stage(name, output))
                options = {"fileEncoding": "UTF-8"}
                sink, _ = QgsProcessingUtils.createFeatureSink(
                    staged, self._context, fields, geometry, crs, options
                )
            else:
                sink, output.destination = self._algorithm.parameterAsSink(
                    self._parameters, name, self._context, fields, geometry, crs
                )
        except QgsProcessingException as error:
            raise SartomoError(f"Cannot write {path or name}: {error}") from None
        if sink is None:
            return None
        output.writer = FeatureWriter(sink, fields, path or name)
        self._outputs[name] = output
        is_package = output.staged and output.staged.suffix.lower() == ".gpkg"
        if output.staged and is_package and geometry in (POINT, POINT_Z) and is_plain(fields):
            writer, output.writer = output.writer, None
            writer.close(failed=False)
            output.writer = PointWriter(output.staged, fields.names(), label=path)
        return output.writer

    def required_features(self, name: str, *args: Any, **kwargs: Any) -> FeatureWriter:
        return self._required(name, self.features(name, *args, **kwargs))

    @staticmethod
    def _required(name: str, output: Any) -> Any:
        if output is None:
            raise SartomoError(f"{name} is not set. Give a file name or TEMPORARY_OUTPUT.")
        return output

    def _appends(self, name: str) -> bool:
        """The user chose to add the features to an existing layer."""
        return getattr(self._parameters.get(name), "useRemapping", bool)()

    def _vector_file(self, name: str) -> str:
        """The destination if it is a whole file, not a temporary layer or a database table."""
        value: Any = self._parameters.get(name)
        if self._appends(name):
            return ""
        value = getattr(value, "sink", value)
        if hasattr(value, "valueAsString"):
            value = value.valueAsString(self._context.expressionContext())[0]
        text = str(value or "")
        provider, colon, _ = text.partition(":")
        is_uri = colon and len(provider) > 1 and provider.isalnum()
        return "" if is_uri or text == "TEMPORARY_OUTPUT" else text

    def _stage(self, name: str, output: _Output) -> Path:
        destination = Path(output.destination).absolute()
        self._refuse_inputs(output.destination)
        if any(destination == Path(other).absolute() for other in self.results.values()):
            raise SartomoError(f"{destination} is given for two outputs. Give each its own file.")
        if destination.is_dir():
            raise SartomoError(f"{destination} is a folder. Give a file name for {name}.")
        check_replaceable(destination)
        # GDAL would take a folder with ".xlsx" or ".ods" in its name for the archive itself.
        folder = destination.with_name(f".{destination.name.replace('.', '~')}.partial")
        shutil.rmtree(folder, ignore_errors=True)
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            raise SartomoError(
                f"Cannot write {destination}: {error.strerror}. Choose a folder that is writable."
            ) from None
        output.staged = folder / destination.name
        self._outputs[name] = output
        return output.staged

    def _refuse_inputs(self, destination: str | Path) -> None:
        if os.path.isfile(destination) and any(
            os.path.isfile(path) and os.path.samefile(path, destination) for path in self._inputs
        ):
            raise SartomoError(f"{destination} is also an input. Choose another output file.")

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            for name, output in self._outputs.items():
                self._close(name, output, failed=failure is not None)
            if failure is None:
                self._publish()
        finally:
            for output in self._outputs.values():
                if isinstance(output.writer, PointWriter):
                    output.writer.close(failed=True)
                if output.staged:
                    shutil.rmtree(output.staged.parent, ignore_errors=True)

    def _close(self, name: str, output: _Output, failed: bool) -> None:
        if output.writer:
            output.writer.close(failed)
        if output.staged:
            if not failed:
                _store_dress(output)
            return
        layer = QgsProcessingUtils.mapLayerFromString(output.destination, self._context)
        if layer is None or self._appends(name):
            return
        if failed:
            layer.dataProvider().truncate()
            return
        output.dress(layer)
        if layer.providerType() == "ogr":
            _save_with_layer(layer, output)

    def _publish(self) -> None:
        moves = [
            (file, Path(output.destination).with_name(file.name))
            for output in self._outputs.values()
            if output.staged
            for file in output.staged.parent.iterdir()
        ]
        for _, target in moves:
            self._refuse_inputs(target)
        earlier = [o for o in self._outputs.values() if o.staged and os.path.isfile(o.destination)]
        replace_all(moves)
        for output in earlier:
            reloader.replaced.emit(output.destination, output.record)
        _dressers[:] = [dresser for dresser in _dressers if not sip.isdeleted(dresser)]
        for output in self._outputs.values():
            # Asking for a layer's details would add it to the layers to load.
            if self._context.willLoadLayerOnCompletion(output.destination):
                _dressers.append(_Dresser(output))
                details = self._context.layerToLoadOnCompletionDetails(output.destination)
                details.setPostProcessor(_dressers[-1])


def _store_dress(output: _Output) -> None:
    """Keep style and record with a file, so that a headless run's output opens styled."""
    path = str(output.staged)
    if output.writer is None:
        if output.style:
            layer = QgsRasterLayer(path)
            output.style(layer)
            layer.saveNamedStyle(layer.styleURI())
            sip.delete(layer)
        return
    name = Path(path).stem
    # QGIS 3.22 stores a GeoPackage's metadata only if the layer is named.
    is_package = path.lower().endswith(".gpkg")
    layer = QgsVectorLayer(f"{path}|layername={name}" if is_package else path, name, "ogr")
    # Closing a sink reports no errors, so look at what reached the disk.
    count = layer.featureCount() if layer.isValid() else 0
    if 0 <= count < output.writer.count or _is_cut_short(Path(path)):
        raise SartomoError(f"Cannot write {output.destination}. Check that the disk is not full.")
    if layer.isValid():
        output.dress(layer)
        _save_with_layer(layer, output)
        # Newer QGIS closes pooled connections only later, and Windows cannot move an open file.
        layer.reload()
    sip.delete(layer)


def _is_cut_short(path: Path) -> bool:
    """A Shapefile counts its features in its index, even if their attributes were not written."""
    table = path.with_suffix(".dbf")
    if not table.exists():
        return False
    with table.open("rb") as file:
        records, header_size, record_size = struct.unpack("<4xIHH", file.read(12).ljust(12))
    return table.stat().st_size < header_size + records * record_size


def _save_with_layer(layer: Any, output: _Output) -> None:
    if output.record:
        layer.saveDefaultMetadata()
    if output.style and layer.isSpatial():
        if layer.storageType() == "GPKG":
            layer.saveStyleToDatabase(layer.name(), "", True, "")
        else:
            layer.saveNamedStyle(layer.styleURI())
