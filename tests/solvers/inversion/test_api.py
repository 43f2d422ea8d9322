import numpy as np
import pytest
from cases import TWIN, looks

import sartomo

HEIGHTS = np.array([[-12.5, 0.3, 7, 21, 40, -33]])
IMAGES = looks(HEIGHTS, 40, np.random.default_rng(0))


def test_the_public_names():
    assert sartomo.__all__ == ["SartomoError", "__version__", "invert", "reconstruct"]


@pytest.mark.parametrize("pairs", [None, "Chain", np.arange(30).reshape(15, 2)])
def test_heights_from_arrays(pairs):
    before = IMAGES.copy()
    table = sartomo.invert(IMAGES, TWIN.kz, pairs, criterion="BIC", max_scatterers=1)
    assert table["look"].tolist() == list(range(6))
    assert table["height"] == pytest.approx(HEIGHTS[0], abs=0.1)
    assert (before == IMAGES).all()


def test_a_cube_with_its_own_kz_and_motion():
    kz = TWIN.kz[:, None, None] * np.full((2, 3), 2.0)
    table = sartomo.invert(
        IMAGES.reshape(31, 2, 3),
        kz,
        dates=list(TWIN.names),
        wavelength=0.031,
        motion="Linear",
        criterion="BIC",
    )
    assert (table["row"] * 3 + table["col"]).tolist() == list(range(6))
    assert table["height"] == pytest.approx(HEIGHTS[0] / 2, abs=0.05)
    assert table["velocity"] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"images": IMAGES.real}, "complex values"),
        ({"kz": TWIN.kz[:5]}, "kz has shape"),
        ({"kz": np.zeros(31)}, "baselines are equal"),
        ({"pairs": [(0, 0)]}, "loop"),
        ({"pairs": [(0, 31)]}, "outside"),
        ({"pairs": "Ring"}, "Unknown strategy"),
        ({"motion": "Linear"}, "dates"),
        ({"dates": ["yesterday"] * 31}, "Give dates"),
        ({"heigth_min": 0}, "Unknown setting"),
        ({"height_min": 5, "height_max": 5}, "is empty"),
        ({"height_min": -np.inf}, "finite"),
        ({"height_step": 1e-5}, "too large for memory"),
        ({"false_alarm": 1}, "0.01 for 1 %"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sartomo.SartomoError, match=message):
        sartomo.invert(**{"images": IMAGES, "kz": TWIN.kz, **change})


def test_too_few_images_for_two_scatterers_is_a_warning():
    with pytest.warns(UserWarning, match="no more than 1 scatterer"):
        table = sartomo.invert(
            IMAGES[:3], TWIN.kz[:3], criterion="BIC", height_min=-9, height_max=9
        )
    assert set(table["scatterers"]) == {1}
