"""Setting a point layer up for QGIS's 3-D view."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsRuleBasedRenderer

SMALLEST_CUBE, LARGEST_CUBE = 1.5, 20.0  # m


def style_3d(layer: Any) -> None:
    """A small cube at each point's own Z, in the colour that it has on the map."""
    try:
        from qgis import _3d
    except ImportError:  # QGIS can be built without 3-D.
        return
    flat = QgsRuleBasedRenderer.convertFromRenderer(layer.renderer())
    if flat is None:
        return
    rules = [rule for rule in flat.rootRule().descendants() if rule.symbol() and rule.active()]
    passes = [rule.symbol().symbolLayer(0).renderingPass() for rule in rules]
    root, size = _3d.QgsRuleBased3DRenderer.Rule(None), _cube_size(layer)
    for rule, drawn in zip(rules, passes):
        # What the map draws underneath, such as the ring round layover, would hide a cube.
        if drawn == max(passes):
            cube = _cube(_3d, rule.symbol().color(), size)
            root.appendChild(
                _3d.QgsRuleBased3DRenderer.Rule(cube, rule.filterExpression(), rule.label())
            )
    layer.setRenderer3D(_3d.QgsRuleBased3DRenderer(root))
    if hasattr(Qgis, "AltitudeClamping"):
        layer.elevationProperties().setClamping(Qgis.AltitudeClamping.Absolute)


def _cube_size(layer: Any) -> float:
    """A quarter of the points' spacing, so that a sparse cloud shows from afar."""
    extent, count = layer.extent(), layer.featureCount()
    spacing = (extent.area() / count) ** 0.5 if count > 0 else 0
    return round(min(max(SMALLEST_CUBE, spacing / 4), LARGEST_CUBE), 1)


def _cube(_3d: Any, colour: Any, size: float) -> Any:
    material = _3d.QgsPhongMaterialSettings()
    material.setDiffuse(colour)
    material.setAmbient(colour.darker(150))
    material.setSpecular(colour.darker(400))
    symbol = _3d.QgsPoint3DSymbol()
    # Each of these three moved in a different release of QGIS 3.
    symbol.setShape((getattr(Qgis, "Point3DShape", None) or _3d.QgsPoint3DSymbol.Shape).Cube)
    if hasattr(Qgis, "AltitudeClamping"):
        symbol.setAltitudeClamping(Qgis.AltitudeClamping.Absolute)
    else:
        symbol.setAltitudeClamping(_3d.Qgs3DTypes.AltitudeClamping.AltClampAbsolute)
    (getattr(symbol, "setMaterialSettings", None) or symbol.setMaterial)(material)
    symbol.setShapeProperties({"size": size})
    return symbol
