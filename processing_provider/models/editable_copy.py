"""A copy of a shipped model that survives the modeler's dialogs.

When an input is edited, newer QGIS names it after its label and leaves the steps pointing to the
old name. And every QGIS turns a choice of texts into one of positions.
"""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm


def editable_copy(model: Any) -> QgsProcessingModelAlgorithm:
    """It has no file, so that saving goes to the user's folder and survives updates."""
    content = model.toVariant()
    names = {
        name: _name_after(model.parameterDefinition(name).description())
        for name in content["parameters"]
    }
    for step_id, step in content["children"].items():
        for key, (source,) in step["params"].items():
            if old := _relink(source, names):
                taken = model.childAlgorithm(step_id).algorithm().parameterDefinition(key)
                if taken.type() == model.parameterDefinition(old).type() == "enum":
                    _align(content["parameterDefinitions"][old], taken.options())
    for part in ("parameters", "parameterDefinitions"):
        for old, new in names.items():
            content[part][new] = {**content[part].pop(old), "name": new}
    content["help"] = {names.get(key, key): text for key, text in content["help"].items()}
    content["parameterOrder"] = [names[name] for name in content["parameterOrder"]]
    copy = QgsProcessingModelAlgorithm()
    copy.loadVariant(content)
    # QGIS 3.22 crashes on running a model that has no provider.
    copy.setProvider(QgsApplication.processingRegistry().providerById("model"))
    return copy


def _name_after(label: str) -> str:
    """As QGIS's `safeName`, which 3.22 lacks."""
    return re.sub(r"[^a-z0-9_]", "", label.lower().replace(" ", "_"))


def _relink(source: dict[str, Any], names: dict[str, str]) -> str:
    """Point a step's value to its input's new name. Gives the old one, if it has an input."""
    for old, new in names.items():
        if source.get("parameter_name") == old:
            source["parameter_name"] = new
            return old
        expression, count = re.subn(rf"@{old}\b", f"@{new}", source.get("expression", ""))
        if count:
            source["expression"] = expression
            return old
    return ""


def _align(choice: dict[str, Any], options: list[str]) -> None:
    """In the step's own order, a position means the same to both."""
    choice["options"] = options
    # The modeler ticks the default by position. The run dialog falls back to the text.
    choice["defaultGui"] = options.index(choice["default"])
