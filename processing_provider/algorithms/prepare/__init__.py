"""Making a stack, and getting it ready."""

from .buildstack import BuildStack
from .calibrate import Calibrate
from .importstack import ImportStack
from .selectlooks import SelectLooks
from .simulatestack import SimulateStack

ALGORITHMS = (ImportStack, BuildStack, SimulateStack, Calibrate, SelectLooks)
