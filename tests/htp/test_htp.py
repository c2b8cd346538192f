from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import htp, problems

from ..oracles import paper_iterates

TABLE_3 = {"beta": 0.75, "lam0": 5, "lam_min": 1e-8}


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
def test_reproduces_table_1(storage):
    M, q, x = problems.z_matrix(1000)
    result = htp(storage(M), q)
    assert (result.success, result.nit, result.support.tolist()) == (True, 35, [0])
    assert np.linalg.norm(result.x - x) == pytest.approx(4.15e-6, abs=1e-8)
    assert np.linalg.norm(result.x - result.z) == pytest.approx(3.94e-6, abs=1e-8)


def test_recovers_the_support_of_table_3():
    M, q, x = problems.psd(1000, 3)
    result = htp(M, q, **TABLE_3)
    assert result.success
    np.testing.assert_array_equal(result.support, np.flatnonzero(x))


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("options", [TABLE_3, {"beta": 0.5, "gamma": 0.5, "period": 3, "max_backtracks": 12}])
def test_follows_a_numpy_transcription_iterate_by_iterate(storage, options):
    M, q, _ = problems.psd(300, 1, nonzeros=8)
    M = M + 0.01 * np.triu(M)
    for k, (x, z, _, _) in enumerate(islice(paper_iterates(M, q, **options), 30), start=1):
        result = htp(storage(M), q, max_iter=k, eps=0, **options)
        np.testing.assert_allclose(result.x, x, atol=1e-11)
        np.testing.assert_allclose(result.z, z, atol=1e-11)


def test_factored_matrix_gives_the_same_run():
    M, q, _ = problems.psd(400, 2, factored=True)
    factored, dense = htp(M, q, **TABLE_3), htp(M.toarray(), q, **TABLE_3)
    assert factored.nit == dense.nit
    np.testing.assert_allclose(factored.x, dense.x, atol=1e-12)


def test_history_describes_each_iteration():
    M, q, _ = problems.psd(200, 0)
    result = htp(M, q, history=True, **TABLE_3)
    expected = {name: [] for name in ("objective", "lam", "step", "gap", "support_size")}
    for x, z, lam, step in islice(paper_iterates(M, q, **TABLE_3), result.nit):
        gap = np.linalg.norm(x - z)
        row = gap**2 + lam * np.sqrt(x).sum(), lam, step, gap, np.count_nonzero(x)
        for values, value in zip(expected.values(), row, strict=True):
            values.append(value)
    for name, values in expected.items():
        np.testing.assert_allclose(result.history[name], values, rtol=1e-8)
    assert result.history["residual"][-1] == pytest.approx(result.residual)
    assert htp(M, q).history is None


def test_long_history_is_complete():
    result = htp(np.eye(2), [-1, 1], eps=0, max_iter=2500, history=True)
    assert len(result.history["gap"]) == result.nit == 2500


@pytest.mark.parametrize("problem", [problems.z_matrix(200), problems.psd(200, 4)])
def test_uncapped_search_descends_strictly(problem):
    """Theorem 4.3 (i)."""
    result = htp(problem.M, problem.q, lam0=1, gamma=0.7, max_backtracks=10**6, max_iter=40, history=True)
    assert result.nit > 10
    assert (np.diff(result.history["objective"]) < 0).all()


def test_collapsed_step_is_reported_as_stalled():
    M, q, x = problems.z_matrix(1000)
    result = htp(M, q, max_backtracks=5000)
    assert (result.status, result.success) == ("stalled", False)
    assert np.linalg.norm(result.x - result.z) <= 1e-5 < 0.5 < np.linalg.norm(result.x - x)


def test_divergence_returns_a_finite_point():
    result = htp([[-1e6]], [-1.0], max_iter=10_000)
    assert result.status == "non_finite"
    assert np.isfinite([result.x, result.z]).all()


def test_limits_and_trivial_problems():
    assert htp(*problems.z_matrix(50)[:2], max_iter=3).status == "max_iter"
    assert htp(np.eye(2), [1, 0]).x.tolist() == [0, 0]
    assert htp(np.empty((0, 0)), []).success


@pytest.mark.parametrize(
    "options",
    [
        {"lam0": 0},
        {"lam_min": 11},
        {"beta": -1},
        {"gamma": 1},
        {"tau": np.nan},
        {"period": 0},
        {"period": 2.5},
        {"max_backtracks": -1},
        {"eps": -1},
        {"max_iter": 0},
        {"x0": [1]},
        {"z0": [1, -1]},
        {"tol": "small"},
    ],
)
def test_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} "):
        htp(np.eye(2), [-1, 1], **options)
