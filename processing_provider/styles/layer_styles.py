"""How our layers look. Each style takes its limits from the layer's own values."""

from __future__ import annotations

import re
import zlib
from collections.abc import Sequence
from typing import Any, Callable, NamedTuple

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMapUnitScale,
    QgsMarkerSymbol,
    QgsProperty,
    QgsRasterShader,
    QgsRuleBasedRenderer,
    QgsSimpleMarkerSymbolLayerBase,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbolLayer,
    QgsUnitTypes,
)
from qgis.PyQt.QtGui import QColor

from ..outputs.features import is_null

# Written out, because a headless profile has no style library.
VIRIDIS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
WARM = ("#f3d9a4", "#fca55d", "#e8603f", "#b5367a", "#6a1c81", "#231151")
# From low to high. The middle is not white, so that it shows on any canvas.
DIVERGING = ("#2a4fa2", "#5c93c9", "#a8cde3", "#d9d4b8", "#f6b27a", "#e2663f", "#a8172b")
SAMPLE_SIZE = 5000
MAX_CLASSES = 10
HEIGHT, VELOCITY, DISPLACEMENT = "Height", "Velocity", "Displacement"
# Metres above the ground. The steps grow, so that a tower leaves colours for the houses.
STOREYS = (2, 5, 10, 15, 20, 25, 30, 40, 60, 100, 200)
# Layover gets a dark edge from the map scale 1 : this, for each metre of a pixel.
EDGES_FROM = 330
SHAPE, ANGLE = QgsSymbolLayer.Property.PropertyName, QgsSymbolLayer.Property.PropertyAngle


def ramp(colours: Sequence[str]) -> QgsGradientColorRamp:
    last = len(colours) - 1
    stops = [QgsGradientStop(n / last, QColor(colours[n])) for n in range(1, last)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)


def sample_columns(layer: Any, fields: Sequence[str]) -> dict[str, np.ndarray]:
    """Each field's values from some thousand features, spread over the layer."""
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    request.setSubsetOfAttributes(fields, layer.fields())
    if layer.featureCount() > SAMPLE_SIZE:
        ids = np.random.default_rng(0).integers(layer.featureCount(), size=SAMPLE_SIZE)
        request.setFilterFids(ids.tolist())
    features, columns = list(layer.getFeatures(request)), {}
    for field in fields:
        values = np.array([_number(feature[field]) for feature in features])
        columns[field] = values[np.isfinite(values)]
    return columns


def _number(cell: Any) -> float:
    """NaN for null, and for a text that QGIS's expressions would not read as a number either."""
    try:
        return np.nan if is_null(cell) else float(cell)
    except (TypeError, ValueError):
        return np.nan


def sample_values(layer: Any, field: str) -> np.ndarray:
    return sample_columns(layer, [field])[field]


def breaks_about_zero(values: np.ndarray) -> list[float]:
    """Six round class limits, with a class around zero."""
    least = max(float(np.percentile(np.abs(values), 90)) if len(values) else 1, 0.01) / 5
    decade = 10 ** np.floor(np.log10(least))
    unit = float(next(n * decade for n in (1, 2, 5, 10) if n * decade >= least * 0.7))
    return [round(n * unit, 6) for n in (-5, -3, -1, 1, 3, 5)]


def round_breaks(low: float, high: float) -> list[float]:
    """Round class limits between two values."""
    least = max(high - low, 1e-3) / MAX_CLASSES
    decade = 10 ** np.floor(np.log10(least))
    step = next(n * decade for n in (1, 2, 2.5, 4, 5, 10) if n * decade >= least)
    first = int(np.floor(low / step + 0.5))
    last = max(int(np.ceil(high / step - 0.5)), first)
    return [round(float(n * step), 6) for n in range(first, last + 1)]


def marker(colour: QColor, size: float | None, scale: float = 1.0) -> QgsMarkerSymbol:
    """A dot that is `size` map units wide, within legible limits; a fixed one without `size`."""
    symbol = QgsMarkerSymbol.createSimple({"name": "circle", "outline_style": "no"})
    symbol.setColor(colour)
    symbol.setSize(scale * (size or 1.6))
    if size:
        limits = QgsMapUnitScale()
        limits.minSizeMMEnabled = limits.maxSizeMMEnabled = True
        limits.minSizeMM, limits.maxSizeMM = 0.9 * scale, 4 * scale
        symbol.setSizeUnit(QgsUnitTypes.RenderUnit.RenderMapUnits)
        symbol.setSizeMapUnitScale(limits)
    return symbol


class Scale(NamedTuple):
    """How one field is coloured. A filter may leave some points out."""

    field: str
    unit: str
    breaks: Sequence[float]
    colours: Sequence[str]
    only: str = ""


def style_heights(
    layer: Any, pixel_size: float | None = None, then: Callable[[Any], None] | None = None
) -> None:
    """Named styles for each thing that scatterers have, with their height as the current one.

    `pixel_size` is for points at their pixels' centres. `then` adds to each style, such as 3-D.
    """
    if not layer.isSpatial():
        return
    manager = layer.styleManager()
    for name in set(manager.styles()) - {manager.currentStyle()}:
        manager.removeStyle(name)
    has_layover = _has_layover(layer)
    for name, scale in _scales(layer).items():
        if name == HEIGHT:
            manager.renameStyle(manager.currentStyle(), name)
        else:
            manager.addStyleFromLayer(name)
            manager.setCurrentStyle(name)
        layer.setRenderer(_renderer(layer.fields(), scale, pixel_size, has_layover))
        if then:
            then(layer)
    manager.setCurrentStyle(HEIGHT)


def own_renderer(layer: Any) -> Any:
    """A copy of the layer's renderer, if the user has chosen it or changed ours; else None."""
    renderer = layer.renderer() if layer else None
    if renderer is None or renderer.type() == "singleSymbol":
        return None
    root = renderer.rootRule() if renderer.type() == "RuleRenderer" else None
    return None if root and root.description() == _seal(root) else renderer.clone()


def _scales(layer: Any) -> dict[str, Scale]:
    names = layer.fields().names()
    last_date = max(filter(re.compile(r"D\d{8}").fullmatch, names), default="")
    wanted = ["height", "height_agl", "h_stdev", "velocity", "seasonal", "thermal", last_date]
    values = sample_columns(layer, [name for name in wanted if name in names])
    values = {name: column for name, column in values.items() if len(column)}
    if "height_agl" in values:
        count = max(np.searchsorted(STOREYS, np.percentile(values["height_agl"], 98)), 3)
        height = Scale("height_agl", "m above ground", STOREYS[:count], VIRIDIS)
    else:
        span = np.percentile(values["height"], [2, 98]) if "height" in values else (-30, 30)
        height = Scale("height", "m", round_breaks(*span), VIRIDIS)
    scales = {HEIGHT: height}
    if "h_stdev" in values:
        limit = f"{np.median(values['h_stdev']):.2g}"
        scales[f"Error bar up to {limit} m"] = height._replace(only=f'"h_stdev" <= {limit}')
    for name, field, unit in (
        (VELOCITY, "velocity", "mm/year"),
        ("Thermal motion", "thermal", "mm/°C"),
        (DISPLACEMENT, last_date, "mm"),
    ):
        if field in values:
            # Red is away from the sensor, as on maps of subsidence.
            scales[name] = Scale(field, unit, breaks_about_zero(values[field]), DIVERGING[::-1])
    if "seasonal" in values:
        breaks = round_breaks(*np.percentile(values["seasonal"], [5, 98]))
        scales["Seasonal motion"] = Scale("seasonal", "mm", [n for n in breaks if n] or [1], WARM)
    return scales


def _has_layover(layer: Any) -> bool:
    """The whole layer is read only if a sample shows none."""
    index = layer.fields().lookupField("scatterers")
    if index < 0:
        return False
    is_common = (sample_values(layer, "scatterers") > 1).any()
    return bool(is_common or _number(layer.maximumValue(index)) > 1)


def _renderer(
    fields: Any, scale: Scale, pixel_size: float | None, has_layover: bool
) -> QgsRuleBasedRenderer:
    """High values are drawn over low ones. Layover changes a point's shape, never its colour."""
    root, colours = QgsRuleBasedRenderer.Rule(None), ramp(scale.colours)
    only = f" AND {scale.only}" * bool(scale.only)
    shapes = {}
    if has_layover:
        edge = marker(QColor("#202020"), pixel_size, 1.0 if pixel_size else 1.35)
        shapes[SHAPE] = """if("scatterers" > 1, 'diamond', 'circle')"""
        if pixel_size and fields.lookupField("rank") >= 0:
            # The scatterers of a pixel share one place, so each gets a part of the dot.
            parts = """'semi_circle', 'third_circle'"""
            shapes[SHAPE] = f"""if("scatterers" > 1, if("scatterers" = 2, {parts}), 'circle')"""
            shapes[ANGLE] = '360.0 * ("rank" - 1) / "scatterers"'
        else:
            edge.symbolLayer(0).setShape(QgsSimpleMarkerSymbolLayerBase.decodeShape("diamond")[0])
        label = "Layover: 2 or more in the pixel"
        # From afar, dark edges would be all that shows.
        nearby = max(int(EDGES_FROM * (pixel_size or 3)), 1)
        test = f'"scatterers" > 1{only}'
        root.appendChild(QgsRuleBasedRenderer.Rule(edge, 0, nearby, test, label))
    for index, (test, label) in reversed(list(enumerate(classes(scale)))):
        symbol = marker(colours.color(index / len(scale.breaks)), pixel_size, 0.85)
        for key, expression in shapes.items():
            symbol.symbolLayer(0).setDataDefinedProperty(
                key, QgsProperty.fromExpression(expression)
            )
        symbol.symbolLayer(0).setRenderingPass(1)
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test + only, label))
    root.setDescription(_seal(root))
    renderer = QgsRuleBasedRenderer(root)
    order = f'abs("{scale.field}")' if scale.colours == DIVERGING[::-1] else scale.field
    renderer.setOrderBy(QgsFeatureRequest.OrderBy([QgsFeatureRequest.OrderByClause(order)]))
    renderer.setOrderByEnabled(True)
    return renderer


def classes(scale: Scale) -> list[tuple[str, str]]:
    """Filter and legend text of each class. The outer two are open, so no value goes undrawn."""
    field, unit, breaks = f'"{scale.field}"', scale.unit, scale.breaks
    inner = [
        (f"{field} >= {low!r} AND {field} < {high!r}", f"{low:g} to {high:g} {unit}")
        for low, high in zip(breaks, breaks[1:])
    ]
    return [
        (f"{field} < {breaks[0]!r}", f"under {breaks[0]:g} {unit}"),
        *inner,
        (f"{field} >= {breaks[-1]!r}", f"from {breaks[-1]:g} {unit}"),
    ]


def _seal(root: Any) -> str:
    """Changes when someone edits the rules."""
    rules = [
        (r.filterExpression(), r.symbol() and r.symbol().color().name()) for r in root.descendants()
    ]
    return f"SAR Tomography {zlib.crc32(repr(rules).encode()):08x}"


def style_outlines(layer: Any) -> None:
    """Polygons that do not hide what lies under them."""
    if layer.isSpatial():
        outline = {"style": "no", "outline_color": "#d95f02", "outline_width": "0.4"}
        layer.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(outline)))


def _sample_cells(layer: Any, band: int) -> np.ndarray:
    """Some thousand values of a float32 band, without no-data."""
    size = min(layer.width(), 300), min(layer.height(), 300)
    block = layer.dataProvider().block(band, layer.extent(), *size)
    values = np.frombuffer(bytes(block.data()), dtype=np.float32)
    return values[np.isfinite(values)]


def style_height_raster(layer: Any) -> None:
    """The colours of the scatterers' heights, blended."""
    values = _sample_cells(layer, 1)
    breaks = round_breaks(*(np.percentile(values, [2, 98]) if len(values) else (-30, 30)))
    low, high = breaks[0], max(breaks[-1], breaks[0] + 0.1)
    colours = QgsColorRampShader(low, high, ramp(VIRIDIS))
    colours.classifyColorRamp()
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(colours)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def style_amplitude(layer: Any, band: int = 1) -> None:
    """Grey, with the few very bright scatterers clipped so that the rest shows."""
    provider = layer.dataProvider()
    values = _sample_cells(layer, band)
    values = values[values > 0]
    low, high = np.percentile(values, [1, 98]).tolist() if len(values) else (0.0, 1.0)
    stretch = QgsContrastEnhancement(provider.dataType(1))
    stretch.setContrastEnhancementAlgorithm(
        QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
    )
    stretch.setMinimumValue(low if low < high else 0.0)
    stretch.setMaximumValue(high)
    renderer = QgsSingleBandGrayRenderer(provider, band)
    renderer.setContrastEnhancement(stretch)
    layer.setRenderer(renderer)
