import pytest

from sartomo.solvers.geometry.lengths import metres


@pytest.mark.parametrize(
    ("length", "text"),
    [(0.0041234, "0.00412"), (-12.66, "-12.7"), (9.996, "10.0"), (1442.7, "1,440"), (-0.0, "0")],
)
def test_significant_digits(length, text):
    assert metres(length) == f"{text} m"
