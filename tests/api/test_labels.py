import numpy as np
import pandas as pd
import pytest

from htp_numba import LowRank, htp, solve, solve_many
from htp_numba.games import nash_equilibrium
from htp_numba.portfolio import max_sharpe, min_variance

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = list("abc")
M = pd.DataFrame([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]], NAMES, NAMES)
Q, X = pd.Series([-4.0, 1, -6], NAMES), [1, 0, 2]


@pytest.mark.parametrize(
    ("matrix", "q"),
    [
        (M, Q[::-1]),
        (M[["c", "a", "b"]], Q),
        (M, Q[::-1].to_frame()),
        (M, Q[::-1].to_frame().T),
        (M.reset_index(drop=True), Q[::-1]),  # to the columns, if the rows have no labels
        (M, Q.reset_index(drop=True)),
        (M, Q.set_axis(list("xyz"))),
        (M.set_axis(list("xyz"), axis=1), Q[::-1]),
        (M.to_numpy(), Q),
        (LowRank(M, pd.DataFrame(np.eye(3), NAMES, NAMES).iloc[::-1, ::-1]), Q[::-1]),
    ],
)
def test_same_labels_are_aligned_and_others_go_by_position(matrix, q):
    result = solve(matrix, q)
    assert type(result.x) is np.ndarray
    np.testing.assert_allclose(result.x, X)


def test_start_and_bounds_are_aligned():
    assert solve(M, Q, x0=pd.Series(X, NAMES)[::-1], max_iter=0).success
    assert solve(M, Q, upper=pd.Series({"c": 1, "b": 9, "a": 9})).x.tolist() == [1, 0, 1]
    np.testing.assert_array_equal(htp(M, Q[::-1], beta=0.1).x, htp(M.to_numpy(), Q.to_numpy(), beta=0.1).x)


def test_batch():
    q = pd.DataFrame([Q, 2 * Q], ["first", "second"]).iloc[:, ::-1]
    upper = pd.DataFrame([[9, 9, 1], [9, 9, 9]], ["second", "first"], NAMES)
    np.testing.assert_allclose(solve_many(M, q, upper=upper, lower=0 * Q[::-1]).x, [X, [2, 0, 1]])


@pytest.mark.parametrize(
    ("labels", "message"), [("abz", r"not both have \['c', 'z'\]"), ("aab", "not both have")]
)
def test_partial_match_warns(labels, message):
    with pytest.warns(UserWarning, match=f"{message}.*by position") as caught:
        np.testing.assert_allclose(solve(M, Q.set_axis(list(labels))).x, X)
    assert caught[0].filename == __file__


def test_factor_model_keeps_its_labels():
    U, diag = pd.DataFrame([[1.0], [0], [2]], NAMES), pd.Series([1.0, 2, 3], NAMES)
    expected = max_sharpe([1, 2, 3], U.to_numpy() @ U.to_numpy().T + np.diag(diag), upper=[1, 0.5, 1]).weights
    found = max_sharpe(diag[::-1], LowRank(U, diag=diag[::-1]), upper=pd.Series({"b": 0.5, "a": 1, "c": 1}))
    np.testing.assert_allclose(found.weights[NAMES], expected)
    with pytest.raises(ValueError, match="same labels"):
        min_variance(LowRank(U, diag=diag), upper=diag.set_axis(list("xyz")))


def test_game():
    A = pd.DataFrame([[3, 0], [5, 1]], *[["cooperate", "defect"]] * 2)
    assert nash_equilibrium(A, A.T.iloc[::-1, ::-1]).payoffs == (1, 1)
