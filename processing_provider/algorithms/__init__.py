"""The algorithms, one to a module, in the toolbox's groups and in the order of their use.

May import: outputs, styles, base, reports.
"""

from . import heights, prepare, results
from .reconstruct import Reconstruct

ALGORITHMS = (Reconstruct, *prepare.ALGORITHMS, *heights.ALGORITHMS, *results.ALGORITHMS)
