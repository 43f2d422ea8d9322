"""The base of our algorithms: identity, parameter shorthands and error handling."""

from __future__ import annotations

import html
import inspect
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)
from qgis.PyQt.QtGui import QIcon

from ...solvers.errors import Cancelled, SartomoError
from .inputs import LayerInfo, describe_inputs
from .job import Job, option_numbered

ICON = str(Path(__file__).parents[2] / "icons" / "sartomo.svg")
GROUPS = {"prepare": "1 Prepare", "invert": "2 Find heights", "results": "3 Use the results"}
TABLE = QgsProcessing.SourceType.TypeVector
POINTS = QgsProcessing.SourceType.TypeVectorPoint
LINES = QgsProcessing.SourceType.TypeVectorLine


def missing_package(error: ModuleNotFoundError) -> str:
    package = (error.name or "").partition(".")[0]
    return (
        f"This needs the Python package {package}, which QGIS cannot find. On Debian or Ubuntu "
        f"run 'sudo apt install python3-{package}'; on Windows tick python3-{package} in the "
        f"OSGeo4W setup; elsewhere run 'pip install {package}' with QGIS's Python."
    )


class Algorithm(QgsProcessingAlgorithm):
    """A subclass sets NAME, TITLE and GROUP, and writes `define` and `execute`.

    Its docstring is its help, as plain paragraphs.
    """

    NAME: str
    TITLE: str
    GROUP: str

    def define(self) -> None:
        """Add the parameters and outputs."""
        raise NotImplementedError

    def execute(self, job: Job) -> dict[str, Any] | None:
        """Do the work. Return any outputs that are not files or layers."""
        raise NotImplementedError

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return GROUPS[self.GROUP]

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def tags(self) -> list[str]:
        return ["sar", "insar", "radar", "tomography", "height"]

    def shortHelpString(self) -> str:
        paragraphs = inspect.cleandoc(self.__doc__ or "").split("\n\n")
        return "\n".join(html.escape(" ".join(text.split()), quote=False) for text in paragraphs)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        self.define()

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        """As QGIS checks, but files that it cannot open reach our readers, which say why."""
        for definition in self.parameterDefinitions():
            value = parameters.get(definition.name())
            is_layer = definition.type() in ("source", "raster", "layer")
            if is_layer and isinstance(value, str) and os.path.isfile(value):
                continue
            if definition.type() == "enum" and option_numbered(definition, value):
                continue
            if not definition.checkValueIsAcceptable(value, context):
                if value is None and definition.defaultValue() is not None:
                    continue
                label = f"{definition.name()} ({definition.description()})"
                if value is None:
                    return False, f"{label} is required."
                if definition.type() == "enum":
                    return False, f"{label} must be one of: {', '.join(definition.options())}."
                if is_layer:
                    return False, f"Cannot find the file or layer '{value}' for {label}."
                return False, f"'{value}' is not a valid value for {label}."
        return True, ""

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        # Layers belong to the main thread, so take what we need of them now.
        self._layers: dict[str, list[LayerInfo]] = describe_inputs(self, parameters, context)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        job = Job(self, parameters, context, feedback, self._layers)
        try:
            with job.outputs:
                numbers = self.execute(job) or {}
                job.monitor.check()
            return {**job.outputs.results, **numbers}
        except Cancelled:
            message = "Cancelled. No output was written."
        except SartomoError as error:
            message = str(error)
        except ModuleNotFoundError as error:
            message = missing_package(error)
        except MemoryError:
            message = "Out of memory. Close other programs, or use fewer threads."
        except OSError as error:
            message = (
                f"Cannot use {error.filename or 'a file'}: {error.strerror or error}. Check that "
                "it exists, that you may read or write it, and that the disk is not full."
            )
        # Raised out here, so that QGIS has no chain of tracebacks to show.
        raise QgsProcessingException(message)

    def add(self, parameter: Any, help: str = "", advanced: bool = False) -> None:
        parameter.setHelp(help)
        if advanced:
            flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
            parameter.setFlags(parameter.flags() | flag)
        self.addParameter(parameter)

    def add_stack(self) -> None:
        self.add(
            QgsProcessingParameterRasterLayer("STACK", "Stack"),
            "A raster made by Import stack, Build stack, Simulate stack or Calibrate phases.",
        )

    def add_source(
        self,
        name: str,
        label: str,
        help: str,
        kind: Any = TABLE,
        optional: bool = False,
        advanced: bool = False,
    ) -> None:
        source = QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional)
        self.add(source, help, advanced)

    def add_number(
        self,
        name: str,
        label: str,
        help: str,
        default: float | None = None,
        minimum: float | None = None,
        maximum: float | None = None,
        integer: bool = False,
        advanced: bool = False,
    ) -> None:
        """A number. Without a default it is optional."""
        kinds = QgsProcessingParameterNumber.Type
        number = QgsProcessingParameterNumber(
            name, label, kinds.Integer if integer else kinds.Double, default, default is None
        )
        if minimum is not None:
            number.setMinimum(minimum)
        if maximum is not None:
            number.setMaximum(maximum)
        self.add(number, help, advanced)

    def add_choice(
        self,
        name: str,
        label: str,
        help: str,
        options: Iterable[str],
        default: str | None = None,
        advanced: bool = False,
    ) -> None:
        """One of some texts; the first unless `default` is given."""
        texts = list(options)
        choice = QgsProcessingParameterEnum(
            name, label, texts, defaultValue=default or texts[0], usesStaticStrings=True
        )
        self.add(choice, help, advanced)

    def add_flag(
        self, name: str, label: str, help: str, default: bool = False, advanced: bool = False
    ) -> None:
        self.add(QgsProcessingParameterBoolean(name, label, default), help, advanced)

    def add_raster_output(
        self, name: str, label: str, optional: bool = False, by_default: bool = True
    ) -> None:
        self.add(QgsProcessingParameterRasterDestination(name, label, None, optional, by_default))

    def add_vector_output(
        self,
        name: str,
        label: str,
        kind: Any = POINTS,
        optional: bool = False,
        by_default: bool = True,
    ) -> None:
        self.add(QgsProcessingParameterFeatureSink(name, label, kind, None, optional, by_default))

    def add_report_output(self) -> None:
        report = QgsProcessingParameterFileDestination(
            "REPORT", "Report", "HTML files (*.html)", optional=True
        )
        self.add(report)
