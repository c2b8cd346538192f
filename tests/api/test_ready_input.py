"""Float arrays go to the chain unconverted, and must fare as lists do."""

import numpy as np
import pytest

from htp_numba import solve, solve_many

from .. import families


def _as_lists(M, q, options):
    return M.tolist(), q.tolist(), {name: np.asarray(value).tolist() for name, value in options.items()}


def _frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "layout", [np.asfortranarray, _frozen, lambda array: np.repeat(array, 2, -1)[..., ::2]]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"upper": 0.4},
        {"lower": -1, "upper": np.linspace(0, 1, 12)},
        {"lower": np.full(12, 0.1), "x0": np.linspace(-1, 1, 12)},
    ],
)
def test_same_answer(layout, options):
    rng = np.random.default_rng(0)
    M, q = rng.normal(size=(12, 12)) + 5 * np.eye(12), 3 * rng.normal(size=12)
    *lists, listed = _as_lists(M, q, options)
    found, expected = solve(layout(M), layout(q), **options), solve(*lists, **listed)
    assert found.success
    np.testing.assert_allclose(found.x, expected.x, atol=1e-14)
    np.testing.assert_allclose(found.w, M @ found.x + q, atol=1e-13)


@pytest.mark.parametrize(
    ("M", "q", "options"),
    [
        ([[1, np.nan], [0, 1]], [1, 1], {}),
        (np.eye(2), [1, -np.inf], {}),
        (np.eye(2), [1, 1], {"x0": np.array([0, np.nan])}),
        (np.eye(2), [1, 1], {"lower": np.array([0.0, 2]), "upper": 1}),
        (np.eye(2), [1, 1], {"upper": np.nan}),
        (np.eye(2), [1, 1], {"upper": np.ones(3)}),
        (np.eye(2), [1, 1], {"upper": 10**400}),
        (np.eye(2), [1, 1, 1], {}),
    ],
)
def test_same_error(M, q, options):
    M, q = np.array(M, float), np.array(q, float)
    *lists, listed = _as_lists(M, q, options)
    with pytest.raises(ValueError, match=r"must|too large") as expected:
        solve(*lists, **listed)
    with pytest.raises(ValueError, match=r"must|too large") as found:
        solve(M, q, **options)
    assert str(found.value) == str(expected.value)


@pytest.mark.parametrize("options", [{}, {"method": "lemke"}, {"time_limit": 0}])
def test_nan_in_a_stack_is_located(options):
    stack, Q = map(np.array, zip(*(families.friction(3, seed) for seed in range(9)), strict=True))
    stack[7, 2, 1] = np.nan
    with pytest.raises(ValueError, match=r"M must be finite, but has NaN at \[7, 2, 1\]"):
        solve_many(stack, Q, **options)
