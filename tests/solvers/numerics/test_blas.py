import ctypes.util
import subprocess
import sys

import pytest
from helpers import ROOT

from sartomo.solvers.numerics import blas

# As in QGIS, GSL's CBLAS comes first.
BESIDE_GSL = """
import ctypes, itertools, sys
gsl = ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL)
import numpy as np
from sartomo.solvers.numerics import blas
if not hasattr(blas._libraries()[0], "cblas_sgemm") or hasattr(gsl, "openblas_get_config"):
    sys.exit(77)
rng = np.random.default_rng(0)
views = (lambda m: m, np.asfortranarray, lambda m: np.repeat(m, 2, axis=-1)[..., ::2])
shapes = [((40, 30), (30, 50)), ((1, 300), (300, 90)), ((900, 40), (40, 1))]
shapes += [((5, 8, 30), (30, 50)), ((300, 1), (1, 90))]
for types, turns, sizes in itertools.product(
    ("ff", "dd", "FF", "DD", "fF"), itertools.product(views, repeat=2), shapes
):
    a, b = (
        turn((rng.normal(size=(*size, 2)) @ [1, 1j if kind.isupper() else 0]).astype(kind))
        for kind, turn, size in zip(types, turns, sizes)
    )
    assert blas._displaced_gemm(np.result_type(a, b)) is not None
    assert np.abs(blas.product(a, b) - np.einsum("...i,ij->...j", a, b)).max() < 1e-3
"""


def test_products_are_right_where_another_cblas_has_displaced_numpys(tmp_path):
    (tmp_path / "sartomo").symlink_to(ROOT)
    command = [sys.executable, "-c", BESIDE_GSL, ctypes.util.find_library("gslcblas")]
    status = subprocess.run(command, cwd=tmp_path).returncode
    if status == 77:
        pytest.skip("nothing displaces this BLAS: it has names of its own, or GSL shares it")
    assert status == 0


def test_blas_is_limited_and_restored_by_the_last_of_two_runs():
    get_threads, set_threads = blas._controls()
    before = get_threads()
    set_threads(2)
    with blas.one_blas_thread():
        with blas.one_blas_thread():
            assert get_threads() == 1
        assert get_threads() == 1
    assert get_threads() == 2
    set_threads(before)


@pytest.mark.parametrize("place", ["numpy/.libs", "numpy.libs", "numpy/_core"])
def test_openblas_is_found_where_windows_builds_keep_it(monkeypatch, tmp_path, place):
    library = tmp_path / place / "libscipy_openblas64_.dll"
    library.parent.mkdir(parents=True)
    library.touch()
    with monkeypatch.context() as patch:
        patch.setattr(blas.np, "__file__", str(tmp_path / "numpy" / "__init__.py"))
        patch.setattr(blas.ctypes, "CDLL", str)
        assert str(library) in blas._libraries.__wrapped__()
