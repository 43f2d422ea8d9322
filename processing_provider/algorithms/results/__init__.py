"""Using the results."""

from .amplitude import Amplitude
from .buildingheights import BuildingHeights
from .exportlas import ExportLas
from .geocode import Geocode
from .surface import Surface
from .validate import Validate

ALGORITHMS = (Geocode, Amplitude, BuildingHeights, Surface, ExportLas, Validate)
