"""The paper's loop with a callback, a schedule of one's own, or a function in the place of M."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import half_threshold, htp, plot, problems, solve_nonlinear


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_callback_sees_every_iteration_and_changes_nothing(form):
    M, q, _ = problems.psd(200, nonzeros=3)
    states = []
    plain, watched = htp(form(M), q), htp(form(M), q, callback=states.append)
    assert (watched.nit, watched.status) == (plain.nit, plain.status)
    np.testing.assert_array_equal(watched.x, plain.x)
    assert [state.nit for state in states] == list(range(1, plain.nit + 1))
    for before, after in pairwise(states):
        np.testing.assert_allclose(after.x, half_threshold(before.z, after.lam), atol=1e-14)
        np.testing.assert_allclose(
            after.z, np.maximum(after.x - after.step * (M @ after.x + q), 0), atol=1e-12
        )


def test_callback_ends_the_run():
    def stop(state):
        state.x[:] = np.nan
        if state.nit == 12:
            raise StopIteration

    result = htp(*problems.z_matrix(50)[:2], callback=stop)
    assert (result.nit, result.status, result.success) == (12, "stopped", False)
    assert np.isfinite(result.x).all()


def test_schedule_of_the_paper_gives_its_iterates():
    M, q, _ = problems.z_matrix(100)
    states = []
    plain = htp(M, q, callback=states.append)
    scheduled = htp(M, q, schedule=lambda k: states[k - 1].lam, lam0=1e6, period=1)
    assert scheduled.nit == plain.nit
    np.testing.assert_array_equal(scheduled.x, plain.x)


def test_linear_function_gives_the_iterates_of_its_matrix():
    M, q, _ = problems.psd(150, nonzeros=3)
    plain, called = htp(M, q), htp(lambda x: M @ x + 1, q - 1)
    assert called.nit == plain.nit
    np.testing.assert_allclose(called.x, plain.x, atol=1e-9)


def test_nonlinear_function_is_solved():
    function, q, x = problems.exponential(300, seed=1)
    result = htp(function, q, lam_min=1e-9, eps=1e-8, max_iter=1000)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-4)
    np.testing.assert_allclose(result.w, function(result.x) + q, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"callback": 3}, TypeError, "callback must be a function"),
        ({"schedule": [1, 0.1]}, TypeError, "schedule must be a function"),
        ({"schedule": lambda k: -1.0}, ValueError, r"schedule\(1\)"),
        ({"M": lambda x: x[:1]}, ValueError, r"M\(x\)"),
        ({"M": lambda x: x + np.nan}, ValueError, r"M\(0\)"),
    ],
)
def test_bad_function_is_named(options, error, words):
    with pytest.raises(error, match=words):
        htp(**{"M": np.eye(2), "q": [-1, 1]} | options)


def test_run_ends_where_the_gap_has_levelled_off():
    M, q, x = problems.psd(1000)
    result, longer = htp(M, q), htp(M, q, eps=0, max_iter=400)
    assert result.nit < 200
    assert "levelled off" in result.message
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    np.testing.assert_allclose(result.x, longer.x, atol=1e-5)
    assert htp(M, q, lam_min=1e-8).success


def test_path_draws_the_entries_and_the_threshold():
    states = []
    result = htp(*problems.z_matrix(50)[:2], callback=states.append)
    lines = {line.get_label(): line.get_ydata() for line in plot.path(states).lines}
    np.testing.assert_array_equal(lines["ends nonzero"][:-1], [state.x[0] for state in states])
    level, lam = lines["threshold"][-1], states[-1].lam
    assert half_threshold(0.999 * level, lam) == 0 < half_threshold(1.001 * level, lam)
    with pytest.raises(ValueError, match="filled by htp"):
        plot.path(result)


@pytest.mark.parametrize(
    ("function", "root", "beta"),
    [
        (lambda x: 1 - 1 / (x + 1e-6), 1, 1),
        (lambda x: x - 4 / (x + 1e-9), 2, 0.1),
        (lambda x: x - 3 - 1e9 * np.exp(-50 * x), 3, 0.01),
    ],
)
def test_function_that_is_steep_at_zero_passes_only_at_its_root(function, root, beta):
    for max_iter in 3, 30, 200:
        result = htp(function, np.zeros(2), beta=beta, max_iter=max_iter)
        assert result.success == np.allclose(result.x, root, rtol=2e-4)
    start = np.full(2, 1.2 * root)
    assert htp(function, np.zeros(2), x0=start, z0=start, lam0=1e-5, beta=0.5).success
    for x0 in 0, 1e-7, 1e6:
        np.testing.assert_allclose(solve_nonlinear(function, np.full(2, x0)).x, root, rtol=2e-6)
