"""Setting points and footprints up for QGIS's 3-D view."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import Qgis, QgsProperty, QgsPropertyCollection, QgsRuleBasedRenderer

from .layer_styles import style_heights

SMALLEST_CUBE, LARGEST_CUBE = 1.5, 20.0  # m


def style_geocoded(layer: Any, renderer: Any = None) -> None:
    """Our styles of scatterers, each with its 3-D form; or else the user's own `renderer`."""
    if renderer is None:
        style_heights(layer, then=style_3d)
    elif layer.isSpatial():
        layer.setRenderer(renderer.clone())
        style_3d(layer)


def style_3d(layer: Any) -> None:
    """A small cube at each point's own Z, in the colour that it has on the map."""
    _follow_map(layer, partial(_cube, size=_cube_size(layer)))


def extrude(layer: Any, base: str, height: str) -> None:
    """Each polygon as a block from the field `base` up by `height`, in its colour on the map."""
    _follow_map(layer, partial(_block, base=base, height=height))


def _follow_map(layer: Any, shape: Callable[[Any], Any]) -> None:
    try:
        from qgis import _3d
    except ImportError:  # QGIS can be built without 3-D.
        return
    # Only the desktop does this itself. Without it, a switch of styles drops their 3-D part.
    _3d.Qgs3D.initialize()
    flat = QgsRuleBasedRenderer.convertFromRenderer(layer.renderer())
    if flat is None:
        return
    rules = [rule for rule in flat.rootRule().descendants() if rule.symbol() and rule.active()]
    passes = [rule.symbol().symbolLayer(0).renderingPass() for rule in rules]
    root = _3d.QgsRuleBased3DRenderer.Rule(None)
    for rule, drawn in zip(rules, passes):
        # What the map draws underneath, such as the ring round layover, would hide a cube.
        if drawn == max(passes):
            solid = _painted(_3d, shape(_3d), rule.symbol().color())
            root.appendChild(
                _3d.QgsRuleBased3DRenderer.Rule(solid, rule.filterExpression(), rule.label())
            )
    layer.setRenderer3D(_3d.QgsRuleBased3DRenderer(root))
    if hasattr(Qgis, "AltitudeClamping"):
        layer.elevationProperties().setClamping(Qgis.AltitudeClamping.Absolute)


def _cube_size(layer: Any) -> float:
    """A quarter of the points' spacing, so that a sparse cloud shows from afar."""
    extent, count = layer.extent(), layer.featureCount()
    spacing = (extent.area() / count) ** 0.5 if count > 0 else 0
    return round(min(max(SMALLEST_CUBE, spacing / 4), LARGEST_CUBE), 1)


def _cube(_3d: Any, size: float) -> Any:
    symbol = _3d.QgsPoint3DSymbol()
    symbol.setShape((getattr(Qgis, "Point3DShape", None) or _3d.QgsPoint3DSymbol.Shape).Cube)
    symbol.setShapeProperties({"size": size})
    return symbol


def _block(_3d: Any, base: str, height: str) -> Any:
    symbol, fields = _3d.QgsPolygon3DSymbol(), QgsPropertyCollection()
    keys = symbol.Property
    # A footprint's own Z would be added to the base.
    own_z = "coalesce(z(start_point($geometry)), 0)"
    fields.setProperty(keys.PropertyHeight, QgsProperty.fromExpression(f'"{base}" - {own_z}'))
    fields.setProperty(keys.PropertyExtrusionHeight, QgsProperty.fromField(height))
    symbol.setDataDefinedProperties(fields)
    return symbol


def _painted(_3d: Any, symbol: Any, colour: Any) -> Any:
    """At absolute heights. Names moved in several releases of QGIS 3."""
    material = _3d.QgsPhongMaterialSettings()
    material.setDiffuse(colour)
    material.setAmbient(colour.darker(150))
    material.setSpecular(colour.darker(400))
    if hasattr(Qgis, "AltitudeClamping"):
        symbol.setAltitudeClamping(Qgis.AltitudeClamping.Absolute)
    else:
        symbol.setAltitudeClamping(_3d.Qgs3DTypes.AltitudeClamping.AltClampAbsolute)
    (getattr(symbol, "setMaterialSettings", None) or symbol.setMaterial)(material)
    return symbol
