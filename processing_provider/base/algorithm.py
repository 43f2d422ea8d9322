"""The base of our algorithms: identity, parameter shorthands and error handling."""

from __future__ import annotations

import html
import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtGui import QIcon

from ...solvers.errors import Cancelled, SartomoError
from ...stack.monitor import Monitor
from .inputs import LayerInfo, describe_inputs
from .job import Job
from .manual import help_url
from .packages import mention_slow_blas, missing_package
from .values import problem_with

ICON = str(Path(__file__).parents[2] / "icons" / "sartomo.svg")
GROUPS = {
    "whole": "0 The whole job",
    "prepare": "1 Prepare",
    "invert": "2 Find heights",
    "results": "3 Use the results",
}
TABLE = QgsProcessing.SourceType.TypeVector
POINTS = QgsProcessing.SourceType.TypeVectorPoint
LINES = QgsProcessing.SourceType.TypeVectorLine
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon


class Algorithm(QgsProcessingAlgorithm):
    """A subclass sets NAME, TITLE and GROUP, and writes `define` and `execute`.

    Its docstring is its help, as plain paragraphs.
    """

    NAME: str
    TITLE: str
    GROUP: str
    # It has the outputs VERDICT and FINDINGS, from what its steps find.
    JUDGES = False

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

    def helpUrl(self) -> str:
        return help_url(self.name(), self.displayName())

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        self.define()
        if self.JUDGES:
            self.addOutput(QgsProcessingOutputString("VERDICT", "Verdict"))
            self.addOutput(QgsProcessingOutputString("FINDINGS", "Findings, one to a line"))

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        for definition in self.parameterDefinitions():
            if problem := problem_with(definition, parameters.get(definition.name()), context):
                return False, problem
        return True, ""

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        # Layers belong to the main thread, so take what we need of them now.
        self._layers: dict[str, list[LayerInfo]] = describe_inputs(self, parameters, context)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        outcome = self._attempt(Job(self, parameters, context, feedback, self._layers))
        if isinstance(outcome, dict):
            return outcome
        # QGIS never frees the exception, nor so this frame: it must hold no layer or open file.
        del parameters, context, feedback
        raise QgsProcessingException(outcome)

    def _attempt(self, job: Job) -> dict[str, Any] | str:
        """The results, or why there are none. As a text, that has no chain of tracebacks."""
        try:
            with job.outputs:
                job.check_values()
                mention_slow_blas(job.monitor)
                numbers = self.execute(job) or {}
                job.monitor.check()
            results = {**job.outputs.results, **numbers}
            return self._judged(results, job.monitor) if self.JUDGES else results
        except Cancelled:
            return "Cancelled. No output was written."
        except SartomoError as error:
            return str(error)
        except ModuleNotFoundError as error:
            return missing_package(error)
        except MemoryError:
            return "Out of memory. Close other programs, or use fewer threads."
        except OSError as error:
            return (
                f"Cannot use {error.filename or 'a file'}: {error.strerror or error}. Check that "
                "it exists, that you may read or write it, and that the disk is not full."
            )

    def _judged(self, results: dict[str, Any], monitor: Monitor) -> dict[str, Any]:
        results = {**results, **monitor.judge()}
        if self.provider():
            self.provider().judged.emit(self.TITLE, results)
        return results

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

    def add_threads_and_scheduler(self) -> None:
        self.add_number(
            "THREADS",
            "Threads",
            "If empty or 0, as many as QGIS may use. The result is the same for any number.",
            minimum=0,
            maximum=256,
            integer=True,
            advanced=True,
        )
        self.add(
            QgsProcessingParameterString("SCHEDULER", "Dask scheduler", optional=True),
            "The address of a dask.distributed scheduler that you trust, to run on its cluster.",
            advanced=True,
        )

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

    def add_file_output(self, name: str, label: str, kinds: str, optional: bool = False) -> None:
        """`kinds` is a dialog's filter, such as "HTML files (*.html)"."""
        self.add(QgsProcessingParameterFileDestination(name, label, kinds, optional=optional))

    def add_report_output(self) -> None:
        self.add_file_output("REPORT", "Report", "HTML files (*.html)", optional=True)
