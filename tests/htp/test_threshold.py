import numpy as np
import pytest

from htp_numba import half_threshold

from ..oracles import printed_threshold


@pytest.mark.parametrize("lam", [1e-3, 0.5, 10])
def test_minimises_the_penalised_distance(lam):
    t = np.linspace(-1, 8, 200)
    grid = np.linspace(0, 9, 20_001)[:, None]
    least = ((grid - t) ** 2 + lam * np.sqrt(grid)).min(axis=0)
    x = half_threshold(t, lam)
    assert ((x - t) ** 2 + lam * np.sqrt(x) <= least + 1e-12).all()


@pytest.mark.parametrize("lam", [1e-200, 1e-12, 1, 1e9, 1e200])
def test_equals_the_printed_formula_to_rounding(lam):
    t = lam ** (2 / 3) * np.geomspace(0.5, 1e6, 5000)
    np.testing.assert_allclose(half_threshold(t, lam), printed_threshold(t, lam), rtol=4e-15)


def test_jumps_just_above_the_cutoff():
    cutoff = 54 ** (1 / 3) / 4
    assert half_threshold(cutoff, 1) == 0
    assert half_threshold(cutoff * (1 + 1e-14), 1) == pytest.approx(2 / 3 * cutoff)


def test_keeps_the_shape():
    t = np.arange(6).reshape(2, 3).T
    assert isinstance(half_threshold(3, 1), float)
    np.testing.assert_allclose(half_threshold(t, 1), printed_threshold(t * 1.0, 1))
    np.testing.assert_array_equal(half_threshold(t - 2, 0), np.maximum(t - 2, 0))


@pytest.mark.parametrize(("t", "lam", "cause"), [(1, -1, "lam must be"), (np.nan, 1, "t must be finite")])
def test_rejects_bad_arguments(t, lam, cause):
    with pytest.raises(ValueError, match=cause):
        half_threshold(t, lam)
