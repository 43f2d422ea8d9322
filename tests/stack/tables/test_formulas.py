from hypothesis import given
from hypothesis import strategies as st

from sartomo.stack.tables.formulas import guarded, unguarded


@given(st.text("=+-@'\t 1.ea", max_size=5))
def test_guarded_text_is_no_formula_and_comes_back(text):
    safe = guarded(text)
    assert unguarded(safe) == text
    if safe.strip().startswith(tuple("=+-@")):
        float(safe)
