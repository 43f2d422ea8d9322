"""The gate: in metres, or as the paper's three Cramér–Rao bounds."""

from __future__ import annotations

from ...solvers.errors import SartomoError
from ...solvers.geometry.bounds import height_bound
from ...stack.storage.same_scene import origin_of
from ..base.inversion_parameters import from_record
from ..base.job import Job

BOUNDS = 3


def gate_of(job: Job) -> float:
    """In metres; 0 for none."""
    gate, snr_db = job.number("GATE"), job.optional_number("GATE_SNR")
    if snr_db is None:
        return gate
    if gate:
        raise SartomoError("There are two gates. Set GATE to 0, or leave GATE_SNR empty.")
    record = job.record("ESTIMATES")
    path, stack = record.get("stack"), origin_of(record)
    if stack is None:
        raise SartomoError(
            f"A gate of 3 × CRLB needs the stack that {job.label('ESTIMATES')} was made from, "
            f"but {f'{path} is gone or was replaced' if path else 'the layer does not name it'}. "
            "Give GATE in metres instead."
        )
    graph, settings = from_record(record, stack)
    header = stack.header
    bound = height_bound(header.acquisitions, snr_db, settings.motion, graph or header.pairs)
    job.monitor.info(f"The Cramér–Rao bound of the height is {bound:.2f} m at {snr_db:g} dB.")
    return BOUNDS * bound
