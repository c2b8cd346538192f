"""Nonlinear problems without a Jacobian whose solution is sparse."""

import numpy as np
import pytest

from htp_numba import problems, solve_nonlinear


def counted(function, q):
    calls = []
    return lambda x: calls.append(x.min()) or function(x) + q, calls


@pytest.mark.parametrize("seed", range(3))
def test_htp_takes_fewer_calls_than_one_jacobian(seed):
    function, q, x = problems.exponential(600, seed)
    F, calls = counted(function, q)
    result = solve_nonlinear(F, np.zeros(600))
    assert (result.success, result.method) == (True, "htp")
    np.testing.assert_allclose(result.x, x, atol=1e-7)
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert len(calls) < 300
    assert min(calls) >= 0


@pytest.mark.parametrize("seed", range(3))
def test_own_differences_suffice_for_newton(seed, monkeypatch):
    monkeypatch.setattr("htp_numba._nonlinear.stages.suits_thresholding", lambda *_: False)
    function, q, x = problems.exponential(300, seed)
    result = solve_nonlinear(lambda x: function(x) + q, np.zeros(300), max_iter=30)
    assert (result.success, result.method) == (True, "newton")
    np.testing.assert_allclose(result.x, x, atol=1e-6)


def test_htp_gives_way_early_where_the_solution_is_dense(monkeypatch):
    q = -1 - np.random.default_rng(0).random(200)
    F, calls = counted(lambda x: x + x**3 + 0.3 * np.roll(x, 1), q)
    result = solve_nonlinear(F, np.zeros(200))
    assert (result.success, result.method, len(result.support)) == (True, "newton", 200)
    with_htp = len(calls)
    monkeypatch.setattr("htp_numba._nonlinear.stages.suits_thresholding", lambda *_: False)
    assert solve_nonlinear(F, np.zeros(200)).success
    assert with_htp < len(calls) - with_htp + 50
