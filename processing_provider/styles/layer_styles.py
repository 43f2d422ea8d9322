"""How our layers look. Each style takes its limits from the layer's own values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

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
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsUnitTypes,
)
from qgis.PyQt.QtGui import QColor

from ..outputs.features import is_null

# Written out, because a headless profile has no style library.
VIRIDIS = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
LAYOVER_COLOUR = "#f0509b"
SAMPLE_SIZE = 5000
MAX_CLASSES = 10


def ramp(colours: Sequence[str]) -> QgsGradientColorRamp:
    last = len(colours) - 1
    stops = [QgsGradientStop(n / last, QColor(colours[n])) for n in range(1, last)]
    return QgsGradientColorRamp(QColor(colours[0]), QColor(colours[-1]), False, stops)


def sample_values(layer: Any, field: str) -> np.ndarray:
    """A field's values from some thousand features, spread over the layer."""
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
    if layer.featureCount() > SAMPLE_SIZE:
        ids = np.random.default_rng(0).integers(layer.featureCount(), size=SAMPLE_SIZE)
        request.setFilterFids(ids.tolist())
    cells = (feature[field] for feature in layer.getFeatures(request))
    values = np.array([float(cell) for cell in cells if not is_null(cell) and cell != ""])
    return values[np.isfinite(values)]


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


def style_heights(layer: Any, pixel_size: float | None = None) -> None:
    """Colour scatterers by `height`. In a layover look, weaker ones nest inside the strongest."""
    if not layer.isSpatial():
        return
    heights = sample_values(layer, "height")
    breaks = round_breaks(*(np.percentile(heights, [2, 98]) if len(heights) else (-30, 30)))
    colours = ramp(VIRIDIS)
    root = QgsRuleBasedRenderer.Rule(None)
    if layer.fields().lookupField("scatterers") >= 0:
        ring = marker(QColor(LAYOVER_COLOUR), pixel_size, 1.1)
        label = "Layover: 2 or more in the look"
        root.appendChild(QgsRuleBasedRenderer.Rule(ring, 0, 0, '"scatterers" > 1', label))
    for index, (test, label) in reversed(list(enumerate(_classes(breaks)))):
        symbol = marker(colours.color(index / len(breaks)), pixel_size, 0.85)
        if pixel_size and layer.fields().lookupField("rank") >= 0:
            nested = f'{symbol.size()!r} * (1.45 - 0.45 * min("rank", 2.6))'
            symbol.setDataDefinedSize(QgsProperty.fromExpression(nested))
        symbol.symbolLayer(0).setRenderingPass(1)
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def _classes(breaks: list[float]) -> list[tuple[str, str]]:
    """Filter and legend text of each class. The outer two are open, so no point goes undrawn."""
    inner = [
        (f'"height" >= {low!r} AND "height" < {high!r}', f"{low:g} to {high:g} m")
        for low, high in zip(breaks, breaks[1:])
    ]
    return [
        (f'"height" < {breaks[0]!r}', f"below {breaks[0]:g} m"),
        *inner,
        (f'"height" >= {breaks[-1]!r}', f"{breaks[-1]:g} m and above"),
    ]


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
