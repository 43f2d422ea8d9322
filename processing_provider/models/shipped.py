"""The graphical models that ship with the plugin. Edit their files with the modeler.

qgis_process does not hand a model's own defaults to its steps. So where such a default differs from
the step's, the step takes the value through an expression that repeats it.
"""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from ..base.manual import help_url

FOLDER = Path(__file__).parent


class ShippedModel(QgsProcessingModelAlgorithm):
    """A model whose id is its file's name; QGIS would use its title, spaces and all."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.fromFile(str(path))

    def name(self) -> str:
        return self._path.stem

    def groupId(self) -> str:
        return "models"

    def group(self) -> str:
        return "4 Models to edit"

    def helpUrl(self) -> str:
        return help_url(self.name(), self.displayName())

    def createInstance(self) -> ShippedModel:
        return ShippedModel(self._path)


def shipped_models() -> list[ShippedModel]:
    """The models. They find their steps only once the provider is in the registry."""
    return [ShippedModel(path) for path in sorted(FOLDER.glob("*.model3"))]
