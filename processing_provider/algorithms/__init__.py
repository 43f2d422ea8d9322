"""The algorithms, one to a module, in the order of their use."""

from .buildgraph import BuildGraph
from .buildstack import BuildStack
from .calibrate import Calibrate
from .geocode import Geocode
from .importstack import ImportStack
from .invert import Invert
from .selectlooks import SelectLooks
from .selectmodel import SelectModel
from .simulatestack import SimulateStack
from .tomogram import Tomogram
from .validate import Validate

ALGORITHMS = (
    ImportStack,
    BuildStack,
    SimulateStack,
    Calibrate,
    SelectLooks,
    BuildGraph,
    Invert,
    SelectModel,
    Tomogram,
    Geocode,
    Validate,
)
