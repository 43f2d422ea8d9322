"""Writes docs/algorithms.md from the provider: `make reference`."""

from __future__ import annotations

import html
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingParameterDefinition

import sartomo
from sartomo.processing_provider.algorithms import ALGORITHMS
from sartomo.processing_provider.models.shipped import shipped_models

PAGE = Path(__file__).resolve().parents[1] / "docs" / "algorithms.md"
FLAGS = QgsProcessingParameterDefinition.Flag
INTRODUCTION = """# Algorithm reference

This page is generated from the plugin by `make reference`. A default of – means that the \
parameter may stay empty. Parameters marked * are under *Advanced Parameters* in the dialog.
"""


def default_of(parameter: Any) -> str:
    value = parameter.defaultValue()
    if value in (None, "") or parameter.isDestination():
        return "–" if parameter.flags() & FLAGS.FlagOptional else "required"
    return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"


def section(algorithm: Any) -> str:
    lines = [f"## {algorithm.displayName()}", "", f"`sartomo:{algorithm.name()}`", ""]
    text = algorithm.shortHelpString()
    if hasattr(algorithm, "helpContent"):
        text = algorithm.helpContent()["ALG_DESC"].replace("</p><p>", "\n")
    lines += [f"{html.unescape(paragraph)}\n" for paragraph in text.splitlines() if paragraph]
    lines += ["| Parameter | Meaning | Default |", "|---|---|---|"]
    for parameter in algorithm.parameterDefinitions():
        if parameter.flags() & FLAGS.FlagHidden:
            continue
        label = parameter.description()
        meaning = f"**{'Output: ' * parameter.isDestination()}{label}.** {parameter.help()}".strip()
        if parameter.type() == "enum":
            meaning += f" One of: {', '.join(f'`{option}`' for option in parameter.options())}."
        mark = " *" if parameter.flags() & FLAGS.FlagAdvanced else ""
        lines.append(f"| `{parameter.name()}`{mark} | {meaning} | {default_of(parameter)} |")
    numbers = [out.name() for out in algorithm.outputDefinitions() if out.type() == "outputNumber"]
    if numbers:
        lines += ["", f"Numbers for models and scripts: {', '.join(f'`{n}`' for n in numbers)}."]
    return "\n".join(lines) + "\n"


def reference() -> str:
    """Needs a running QGIS with the provider."""
    names = [algorithm.NAME for algorithm in ALGORITHMS] + [m.name() for m in shipped_models()]
    registry = QgsApplication.processingRegistry()
    return "\n".join(
        [INTRODUCTION, *(section(registry.algorithmById(f"sartomo:{n}")) for n in names)]
    )


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    plugin = sartomo.classFactory(None)
    plugin.initProcessing()
    PAGE.write_text(reference(), encoding="utf-8")
    plugin.unload()
    application.exitQgis()
