"""Keeping what the dock shows: as a CSV file, in a point layer, or as parameters of `invert`."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator, Sequence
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
from ..analysis.comparisons import Setup
from ..analysis.results import Profile, Trace, Transect, label_of
from ..widgets.figures import traces_of

LAYER_NAME = "Picked scatterers"
# Marks our layers, and holds the style that we last gave them.
STYLE_PROPERTY = "sartomo/picked_style"
# What a part of the plot is, which series it belongs to, and its columns; scalars are repeated.
Part = tuple[str, str, dict[str, Any]]


def profile_parts(profile: Profile, held: Sequence[Trace]) -> Iterator[Part]:
    for label, trace in traces_of(profile, held):
        look, found = trace.look._asdict(), trace.explained
        yield (
            "scatterer",
            label,
            {**look, **{n: found.scatterers[n] for n in trace.inversion.columns}},
        )
        orders = np.arange(len(found.scores))
        yield "criterion", label, {**look, "scatterers": orders, "score": found.scores}
        for kind, (heights, amplitudes) in (("stem", found.spectrum), ("beamforming", found.beam)):
            yield kind, label, {**look, "height": heights, "amplitude": amplitudes}
    look = profile.main.look._asdict()
    for curve in profile.spectra:
        yield (
            "tomogram",
            curve.label,
            {**look, "height": curve.heights, "amplitude": curve.amplitudes},
        )
    yield "truth", "", {**look, "height": profile.truth}


def transect_parts(transect: Transect) -> Iterator[Part]:
    def placed(looks: np.ndarray, columns: dict[str, Any]) -> dict[str, Any]:
        places = {"row": transect.rows, "col": transect.cols, "distance": transect.distances}
        return {**rows_of(places, looks), **columns}

    found, curve = transect.scatterers, transect.background
    columns = {name: found[name] for name in transect.inversion.columns}
    yield "scatterer", label_of(transect.inversion), placed(found["look"], columns)
    looks, steps = np.indices(curve.amplitudes.shape).reshape(2, -1)
    columns = {"height": curve.heights[steps], "amplitude": curve.amplitudes.ravel()}
    yield "slice", curve.label, placed(looks, columns)
    yield "truth", "", placed(transect.truth["look"], {"height": transect.truth["height"]})


def write_csv(path: str, parts: Sequence[Part]) -> None:
    """One long table. The byte order mark lets Excel read the series' names."""
    names = list(dict.fromkeys(name for _, _, columns in parts for name in columns))
    with open(path, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["kind", "series", *names])
        for kind, series, columns in parts:
            cells = np.broadcast_arrays(*(columns.get(name, np.nan) for name in names))
            for row in zip(*(column.tolist() for column in cells)):
                writer.writerow([kind, series, *(f"{n:.7g}" if n == n else "" for n in row)])


def scatterers_of(trace: Trace) -> Table:
    found = trace.explained.scatterers
    look = {name: np.full(len(found["height"]), n) for name, n in trace.look._asdict().items()}
    return {**found, **look}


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
        names = setup.stack.header.acquisitions.names
        values["GRAPH"] = path = QgsProcessingUtils.generateTempFilename("graph.csv")
        with open(path, "w", newline="", encoding="utf-8") as file:
            pairs = [(names[first], names[second]) for first, second in setup.graph.pairs]
            csv.writer(file).writerows([("reference", "secondary"), *pairs])
    return values
