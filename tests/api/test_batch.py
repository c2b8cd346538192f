import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import solve, solve_many

from .. import families
from ..oracles import is_certificate

PROBLEMS = [families.definite(12, seed) for seed in range(40)]
STACK, Q, X = (np.array(part) for part in zip(*PROBLEMS, strict=True))


def test_stack():
    batch = pickle.loads(pickle.dumps(solve_many(STACK, Q)))
    assert batch.success.tolist() == [True] * 40
    np.testing.assert_allclose(batch.x, X, atol=1e-13)
    np.testing.assert_allclose(batch.w, np.einsum("kij,kj->ki", STACK, X) + Q, atol=1e-13)
    assert (len(batch), batch[3].status, batch[3].support.tolist()) == (
        40,
        "solved",
        batch.support[3].tolist(),
    )


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
def test_shared_matrix_gives_what_solve_gives(storage):
    M = storage(STACK[0] + 0.1 * np.triu(STACK[1]))
    np.testing.assert_array_equal(solve_many(M, Q).x, [solve(M, q).x for q in Q])


def test_hard_problems_get_the_fallbacks_and_spoil_nothing():
    hard = [families.game(6, 6), families.infeasible(12), families.many_solutions(12, 6, 2)[:2]]
    stack, q = (
        np.concatenate([easy, more]) for easy, more in zip((STACK, Q), zip(*hard, strict=True), strict=True)
    )
    stack[0, :, :] = np.nan
    batch = solve_many(stack, q, check_finite=False)
    assert batch.status[[0, 40, 41, 42]].tolist() == ["non_finite", "solved", "infeasible", "solved"]
    assert (batch.method[40], len(batch.support[42]), batch.success.sum()) == ("enumeration", 2, 41)
    assert is_certificate(*hard[1], batch.certificate[41])
    np.testing.assert_allclose(batch.x[1:40], X[1:], atol=1e-13)


def test_options(capfd):
    assert set(solve_many(STACK, Q, method="lemke").method) == {"lemke"}
    assert set(solve_many(STACK, Q, time_limit=0).status) == {"time_limit"}
    assert set(solve_many(STACK, Q, max_iter=0).status) == {"max_iter"}
    assert solve_many(STACK, Q, x0=X, max_iter=0).success.all()
    assert solve_many(STACK[0], np.empty((0, 12))).x.shape == (0, 12)
    assert solve_many(np.empty((0, 0)), np.empty((2, 0))).success.tolist() == [True, True]
    assert capfd.readouterr() == ("", "")
    solve_many(STACK, Q, progress=True)
    assert "40/40" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("M", "q", "options", "message"),
    [
        (STACK, Q[0], {}, r"q must have shape \(k, n\)"),
        (STACK[:5], Q, {}, "a stack M must have shape"),
        (STACK[0], Q[:, :5], {}, r"q must have shape \(k, 12\)"),
        (STACK * np.inf, Q, {}, "M must be finite"),
        (STACK, Q * np.nan, {}, "q must be finite"),
        (STACK, Q, {"x0": X[:2]}, "x0 must have shape"),
    ],
)
def test_bad_input_is_named(M, q, options, message):
    with pytest.raises(ValueError, match=message):
        solve_many(M, q, **options)
