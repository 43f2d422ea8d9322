"""Using the results."""

from .geocode import Geocode
from .validate import Validate

ALGORITHMS = (Geocode, Validate)
