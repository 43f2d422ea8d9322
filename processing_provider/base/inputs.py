"""What a background thread may know of an algorithm's input layers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..outputs.layer_record import path_of, read_record, source_parts


@dataclass(frozen=True)
class LayerInfo:
    name: str
    provider: str
    # What the provider opens.
    source: str
    # The file behind it; empty for memory and database layers.
    path: str
    # Only some rows of the file count: a filter, or one sheet of several.
    is_part: bool
    # What made the layer, if we did (see provenance.py).
    record: dict[str, Any] | None

    @property
    def label(self) -> str:
        """How messages call the layer."""
        return self.path or f"the layer '{self.name}'"


def describe_layer(layer: Any) -> LayerInfo:
    filtered = hasattr(layer, "subsetString") and bool(layer.subsetString())
    return LayerInfo(
        layer.name(),
        layer.providerType(),
        layer.source(),
        path_of(layer),
        filtered or bool(source_parts(layer).get("layerName")),
        read_record(layer),
    )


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
            value = parameters[name]
            if hasattr(value, "selectedFeaturesOnly"):
                value = value.source.valueAsString(context.expressionContext())[0]
            found = readers[definition.type()]({name: value}, name, context)
            layers = found if isinstance(found, list) else [found]
            described[name] = [describe_layer(layer) for layer in layers if layer is not None]
    return described
