"""The project's stacks and graphs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsProject, QgsRasterLayer

from ...processing_provider.base.inputs import describe_layer
from ...processing_provider.base.job import table_of
from ...solvers.errors import SartomoError
from ...solvers.geometry.graph import Graph
from ...stack.storage.stack import Stack, is_stack, open_stack
from ...stack.tables.pairs import read_graph
from ...stack.tables.reader import SUFFIXES, read_table

_COMPLEX = (Qgis.DataType.CFloat32, Qgis.DataType.CFloat64, Qgis.DataType.CInt16)


def is_stack_layer(layer: Any) -> bool:
    is_file = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
    return (
        is_file
        and layer.isValid()
        and layer.dataProvider().sourceDataType(1) in _COMPLEX
        and is_stack(layer.source())
    )


def stack_layers() -> list[Any]:
    return [layer for layer in QgsProject.instance().mapLayers().values() if is_stack_layer(layer)]


def other_layers() -> list[Any]:
    return [each for each in QgsProject.instance().mapLayers().values() if not is_stack_layer(each)]


def add_hidden(layer: Any) -> None:
    """At the bottom of the legend and unticked, as suits a stack, which draws blank."""
    project = QgsProject.instance()
    project.addMapLayer(layer, False)
    node = project.layerTreeRoot().addLayer(layer)
    node.setItemVisibilityChecked(False)
    node.setExpanded(False)


def stack_layer_of(result: Any, record: dict[str, Any]) -> Any:
    """The stack that a result was made from, added to the project if need be.

    If that very stack is gone, it is the one that has taken its place.
    """
    recorded, folder = str(record.get("stack")), describe_layer(result).path
    loaded = {layer.source(): layer for layer in stack_layers()}
    # The two files may have moved together, even from another system.
    beside = (
        Path(folder).with_name(recorded.replace("\\", "/").split("/")[-1] or "_") if folder else ""
    )
    paths = [*loaded, recorded, str(beside)]
    path = next((path for path in paths if _id_of(path) == record.get("stack_id", "")), recorded)
    if path not in loaded:
        if not is_stack(path):
            raise SartomoError(
                f"The layer '{result.name()}' was made from the stack {recorded}, which is no "
                "longer there. Add that stack to the project."
            )
        loaded[path] = QgsRasterLayer(path, Path(path).stem)
        add_hidden(loaded[path])
    return loaded[path]


def _id_of(path: str) -> str | None:
    try:
        return open_stack(path).id
    except SartomoError:
        return None


def graph_of(layer: Any, stack: Stack) -> Graph:
    """Text files go through our own reader, as they do in `invert`."""
    info = describe_layer(layer)
    is_text = info.path.lower().endswith(SUFFIXES) and not info.is_part
    table = read_table(info.path) if is_text else table_of(layer, info.label, info.path)
    return read_graph(table, stack.header.acquisitions)
