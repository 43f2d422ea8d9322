"""Keeping what the dock shows: in a point layer, or as parameters of `invert`."""

from __future__ import annotations

import csv
import json
from typing import Any

import numpy as np
from qgis.core import QgsMemoryProviderUtils, QgsProcessingUtils, QgsProject

from ...processing_provider.base.job import crs_of
from ...processing_provider.base.scatterer_layers import add_scatterers, column_types
from ...processing_provider.outputs.features import FeatureWriter, make_fields
from ...processing_provider.outputs.layer_record import read_record, write_record
from ...processing_provider.outputs.staging import POINT_Z
from ...processing_provider.styles.layer_styles import style_heights
from ...solvers.inversion.inverter import Inversion
from ...solvers.inversion.scatterers import Table, rows_of
from ...solvers.inversion.settings import to_parameters
from ...stack.inversion.record import make_record
from ...stack.storage.stack import Stack
from ...stack.tables.formulas import guarded
from ..analysis.comparisons import Setup
from ..analysis.results import label_of

LAYER_NAME = "Picked scatterers"
# Marks our layers, and holds the style that we last gave them.
STYLE_PROPERTY = "sartomo/picked_style"


def add_to_layer(stack: Stack, inversion: Inversion, table: Table) -> int:
    """Add the looks that are new to the layer for these settings. Gives the number of points."""
    if not len(table["row"]):
        return 0
    layer = _layer_for(stack, inversion)
    known = {(feature["row"], feature["col"]) for feature in layer.getFeatures()}
    is_new = [look not in known for look in zip(table["row"].tolist(), table["col"].tolist())]
    fields = make_fields(column_types(inversion.columns))
    writer = FeatureWriter(layer.dataProvider(), fields, layer.name())
    add_scatterers(writer, stack.grid, rows_of(table, np.array(is_new)))
    layer.updateExtents()
    # The classes follow the heights, until the user styles the layer.
    if layer.customProperty(STYLE_PROPERTY) == layer.renderer().dump():
        style_heights(layer, stack.grid.pixel_size)
        layer.setCustomProperty(STYLE_PROPERTY, layer.renderer().dump())
    layer.triggerRepaint()
    return writer.count


def _layer_for(stack: Stack, inversion: Inversion) -> Any:
    """A layer records one set of settings, so other settings get another layer."""
    project = QgsProject.instance()
    record = json.loads(json.dumps(make_record("scatterers", stack, inversion)))
    columns = column_types(inversion.columns)
    for layer in project.mapLayers().values():
        if (
            layer.customProperty(STYLE_PROPERTY)
            and record.items() <= (read_record(layer) or {}).items()
            and layer.fields().names()[: len(columns)] == list(columns)
        ):
            return layer
    name = f"{LAYER_NAME} ({label_of(inversion)})"
    layer = QgsMemoryProviderUtils.createMemoryLayer(
        name, make_fields(columns), POINT_Z, crs_of(stack.grid)
    )
    write_record(layer, record)
    layer.setCustomProperty(STYLE_PROPERTY, layer.renderer().dump())
    project.addMapLayer(layer, False)
    project.layerTreeRoot().insertLayer(0, layer)
    return layer


def invert_parameters(setup: Setup, stack_layer: Any, graph_layer: Any) -> dict[str, Any]:
    """A graph that came from a result layer's record goes to a temporary file."""
    values = {**to_parameters(setup.settings), "STACK": stack_layer.id(), "GRAPH": None}
    if graph_layer is not None:
        values["GRAPH"] = graph_layer.id()
    elif setup.graph:
        names = list(map(guarded, setup.stack.header.acquisitions.names))
        values["GRAPH"] = path = QgsProcessingUtils.generateTempFilename("graph.csv")
        with open(path, "w", newline="", encoding="utf-8") as file:
            pairs = [(names[first], names[second]) for first, second in setup.graph.pairs]
            csv.writer(file).writerows([("reference", "secondary"), *pairs])
    return values
