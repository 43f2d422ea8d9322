"""The estimators, one to a module. `settings.METHODS` says which data models each fits.

May import: numerics, fitting.
"""

from .base import Estimator
from .beamforming import Beamforming
from .bicram import BiCRAM
from .l1rls import L1RLS
from .nls import NLS
from .tikhonov import Tikhonov

ESTIMATORS: dict[str, type[Estimator]] = {
    "NLS": NLS,
    "BiCRAM": BiCRAM,
    "L1RLS": L1RLS,
    "Tikhonov": Tikhonov,
    "Beamforming": Beamforming,
}
