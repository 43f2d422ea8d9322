"""What a background thread may know of an algorithm's input layers."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from ..outputs.layer_record import path_of, read_record, source_parts, table_of_layer


@dataclass(frozen=True)
class LayerInfo:
    name: str
    provider: str
    # What the provider opens.
    source: str
    # The file behind it; empty for memory and database layers.
    path: str
    # It has a filter, a selection or a limit, or is one sheet of several.
    is_part: bool
    # Its table in that file, if that is known.
    table: str
    # It shows all of a table in a GeoPackage, and nothing else.
    is_package_table: bool
    # What made the layer, if we did (docs/formats.md).
    record: dict[str, Any] | None

    @property
    def label(self) -> str:
        """How messages call the layer."""
        return self.path or f"the layer '{self.name}'"


def describe_layer(layer: Any, is_limited: bool = False) -> LayerInfo:
    filtered = is_limited or (hasattr(layer, "subsetString") and bool(layer.subsetString()))
    table = table_of_layer(layer)
    return LayerInfo(
        layer.name(),
        layer.providerType(),
        layer.source(),
        path_of(layer),
        filtered or bool(source_parts(layer).get("layerName")),
        table,
        bool(table) and not filtered and _is_as_stored(layer),
        read_record(layer),
    )


def _is_as_stored(layer: Any) -> bool:
    # Unsaved edits, joins and virtual fields are not in the file.
    is_changed = (
        layer.isModified() or layer.fields().names() != layer.dataProvider().fields().names()
    )
    is_part = source_parts(layer).get("geometryType") or not os.path.isfile(path_of(layer))
    return layer.storageType() == "GPKG" and not (is_changed or is_part)


def describe_inputs(
    algorithm: Any, parameters: dict[str, Any], context: Any
) -> dict[str, list[LayerInfo]]:
    """The layers of each layer parameter that is set and that QGIS can open."""
    readers = {
        "raster": algorithm.parameterAsRasterLayer,
        "source": algorithm.parameterAsVectorLayer,
        "vector": algorithm.parameterAsVectorLayer,
        "layer": algorithm.parameterAsLayer,
        "multilayer": algorithm.parameterAsLayerList,
    }
    described = {}
    for definition in algorithm.parameterDefinitions():
        name = definition.name()
        if definition.type() in readers and parameters.get(name) is not None:
            # A feature source definition wraps its layer in a property.
            value, is_limited = parameters[name], False
            if hasattr(value, "selectedFeaturesOnly"):
                is_limited = value.selectedFeaturesOnly or value.featureLimit >= 0
                is_limited = is_limited or bool(getattr(value, "filterExpression", ""))
                value = value.source.valueAsString(context.expressionContext())[0]
            found = readers[definition.type()]({name: value}, name, context)
            layers = found if isinstance(found, list) else [found]
            described[name] = [
                describe_layer(each, is_limited) for each in layers if each is not None
            ]
    return described
