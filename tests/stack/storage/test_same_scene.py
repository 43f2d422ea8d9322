"""A scene is known again after calibrating and rebuilding, and told from one that is like it."""

from dataclasses import replace

import numpy as np
import pytest

from sartomo.solvers.errors import SartomoError
from sartomo.stack.monitor import Monitor
from sartomo.stack.steps.simulate import Scene, Simulation
from sartomo.stack.storage.same_scene import UNKNOWN, check_origin, mismatch, stack_record


def town(seed, rows=48):
    return replace(Simulation(Scene(rows, 48, seed=seed)).stack(), id=f"town {seed} {rows}")


@pytest.mark.parametrize("seed", range(3))
def test_new_phases_and_fewer_dates_keep_the_scene_and_another_seed_does_not(seed):
    stack = town(seed)
    gains = np.exp(1j * np.arange(31)) * np.linspace(1, 2, 31) * (np.arange(31) % 3 > 0)
    rebuilt = replace(stack, id="other", read=lambda w: stack.read(w) * gains[:, None, None])
    assert mismatch(stack_record(stack), stack_record(rebuilt)) is None
    assert (
        mismatch(stack_record(stack), stack_record(town(seed + 3))).reason == "shows another scene"
    )


def test_doubts_are_warnings_unless_strict_and_another_size_is_refused():
    stack, other, monitor = town(1), stack_record(town(2)), Monitor()
    check_origin({}, "looks", stack, monitor)
    check_origin(other, "looks", stack, monitor)
    check_origin({"stack": "gone.tif", "stack_id": "x"}, "looks", stack, monitor, strict=True)
    assert "another scene" in monitor.warnings[0]
    assert UNKNOWN.reason in monitor.warnings[1]
    with pytest.raises(SartomoError, match="another scene"):
        check_origin(other, "looks", stack, monitor, strict=True)
    with pytest.raises(SartomoError, match="other rows and columns"):
        check_origin(stack_record(town(1, 40)), "looks", stack, monitor)
