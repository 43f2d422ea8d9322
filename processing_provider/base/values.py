"""Checking parameter values that QGIS would misread, or refuse without saying why."""

from __future__ import annotations

import os
import re
from typing import Any

from ..outputs.features import is_null

NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
# QGIS takes every other text for true.
FLAGS = {"true": True, "1": True, "yes": True, "on": True}
FLAGS.update({"false": False, "0": False, "no": False, "off": False})
# QGIS marks a missing limit with the largest number that it has.
UNLIMITED = 1e300


def option_numbered(definition: Any, value: Any) -> str | None:
    """The modeler's Enum inputs pass a position, and `qgis_process help` asks for one."""
    return {str(n): text for n, text in enumerate(definition.options())}.get(str(value))


def evaluated(value: Any, context: Any) -> Any:
    """What an expression gives, or else the value itself."""
    return value.value(context.expressionContext())[0] if hasattr(value, "valueAsString") else value


def misread(definition: Any, value: Any) -> str:
    """Why a number or a flag is not one; empty if it is."""
    if is_null(value) or (isinstance(value, str) and not value) or hasattr(value, "valueAsString"):
        return ""
    if (
        definition.type() == "boolean"
        and isinstance(value, str)
        and value.strip().lower() not in FLAGS
    ):
        return f"{_label(definition)} is '{value}'. Give true or false."
    if definition.type() != "number":
        return ""
    if not NUMBER.fullmatch(str(int(value) if isinstance(value, bool) else value)):
        return (
            f"{_label(definition)} is '{value}', which is not a finite number. Write it with a "
            "decimal point and without a unit, such as -10.5."
        )
    low, high = definition.minimum(), definition.maximum()
    if low <= float(value) <= high:
        return ""
    if max(-low, high) < UNLIMITED:
        allowed = f"from {low:.10g} to {high:.10g}"
    else:
        allowed = f"at least {low:.10g}" if high >= UNLIMITED else f"at most {high:.10g}"
    return f"{_label(definition)} is {value}, but must be {allowed}."


def problem_with(definition: Any, value: Any, context: Any) -> str:
    """As QGIS checks, but files that it cannot open reach our readers, which say why."""
    is_layer = definition.type() in ("source", "raster", "layer")
    if is_layer and isinstance(value, str) and os.path.isfile(value):
        return ""
    if definition.type() == "file" and hasattr(value, "providerType"):
        return ""
    if definition.type() == "enum" and option_numbered(definition, value):
        return ""
    if problem := misread(definition, value):
        return problem
    if definition.checkValueIsAcceptable(value, context):
        return ""
    label = _label(definition)
    if value is None:
        return f"{label} is required." if definition.defaultValue() is None else ""
    if definition.type() == "enum":
        return f"{label} must be one of: {', '.join(definition.options())}."
    if is_layer:
        return f"Cannot find the file or layer '{value}' for {label}."
    return f"'{value}' is not a valid value for {label}."


def _label(definition: Any) -> str:
    return f"{definition.name()} ({definition.description()})"
