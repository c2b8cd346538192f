import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from htp_numba import LowRank, solve, solve_many

from .. import families
from ..oracles import has_boxed_solution, has_independent_support, is_boxed_certificate, is_boxed_solution

METHODS = ["auto", "htp", "active_set", "interior_point", "lemke"]
SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("method", METHODS)
@given(st.integers(1, 70), SEEDS)
def test_every_method_finds_the_planted_solution_with_exact_bounds(method, n, seed):
    M, q, lower, upper, x = families.boxed(families.definite(n, seed)[0], seed)
    result = solve(M, q, lower=lower, upper=upper, method=method)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    np.testing.assert_array_equal([result.x == lower, result.x == upper], [x == lower, x == upper])


@given(SEEDS)
def test_small_integer_problems_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 4)
    A, S = rng.integers(-2, 3, (2, n, n)) * (rng.random((2, n, n)) < 0.6)
    is_monotone = seed % 3 > 0
    M, q, (lower, upper) = (
        1.0 * (A @ A.T + S - S.T if is_monotone else A),
        rng.integers(-2, 3, n) * 1.0,
        families.random_box(n, rng),
    )
    result = solve(M, q, lower=lower, upper=upper)
    if result.success:
        assert is_boxed_solution(M, q, lower, upper, result.x)
    elif result.status == "infeasible":
        assert is_boxed_certificate(M, q, lower, upper, result.certificate)
    assert result.success == has_boxed_solution(M, q, lower, upper)
    if is_monotone:
        assert result.status == ("solved" if has_boxed_solution(M, q, lower, upper) else "infeasible")


@given(st.integers(1, 22), SEEDS, st.booleans())
def test_finite_box_always_holds_a_solution(n, seed, rounded):
    rng = np.random.default_rng(seed)
    M, q = rng.normal(size=(n, n)), rng.normal(size=n) * (seed % 5 > 0)
    M, q = (M.round(), q.round()) if rounded else (M, q)
    lower, upper = np.clip(families.random_box(n, rng), -4, 3)
    result = solve(M, q, lower=lower, upper=upper)
    assert result.success
    assert is_boxed_solution(M, q, lower, upper, result.x)


@pytest.mark.parametrize(
    "M",
    [
        families.membrane(60)[0],
        families.definite(1100)[0],
        LowRank(np.random.default_rng(0).normal(size=(3000, 4)), diag=1),
    ],
)
def test_large_boxes_by_htp(M):
    M, q, lower, upper, x = families.boxed(M)
    result = solve(M, q, lower=lower, upper=upper, method="htp")
    np.testing.assert_allclose(result.x, x, atol=1e-8)


@pytest.mark.parametrize(("m", "n"), [(30, 50), (600, 1000)])
def test_program_with_dependent_equations(m, n):
    M, q, lower, upper = families.equality_program(m, n)
    result = solve(M, q, lower=lower, upper=upper, sparsify=False)
    assert is_boxed_solution(M, q, lower, upper, result.x)
    assert has_independent_support(M, result.x * (lower < result.x) * (result.x < upper))


@pytest.mark.parametrize("lower", [-np.inf, -1.5])
def test_sparsest_of_either_sign(lower):
    M, _, x = families.many_solutions(240, 60, 14)
    x = np.maximum(x * np.random.default_rng(0).choice([-1, 1], 240), lower)
    np.testing.assert_allclose(solve(M, -M @ x, lower=lower).x, x, atol=1e-9)


@pytest.mark.parametrize(("m", "n"), [(10, 20), (800, 1400)])
def test_contradictory_equations_are_proved_so(m, n):
    M, q, lower, upper = families.equality_program(m, n)
    q[-1] += 1
    result = solve(M, q, lower=lower, upper=upper)
    assert result.status == "infeasible"
    assert is_boxed_certificate(M, q, lower, upper, result.certificate)


def test_equation_out_of_the_box_s_reach_is_proved_so():
    M = sp.block_array([[sp.eye_array(200), -np.ones((200, 1))], [np.ones((1, 200)), None]], format="csr")
    problem = M, np.r_[np.zeros(200), -201], np.r_[np.zeros(200), -np.inf], np.r_[np.ones(200), np.inf]
    result = solve(*problem[:2], lower=problem[2], upper=problem[3])
    assert is_boxed_certificate(*problem, result.certificate)


def test_residual_has_no_units_where_q_is_zero():
    M, start = np.array([[1.0, -2], [-2, 5]]), np.array([1.9, 1])
    found = [
        solve(a * M, np.zeros(2), lower=b, x0=b * start, max_iter=0).residual
        for a, b in [(1, 1), (1e-8, 1e5)]
    ]
    assert 1e-3 < found[0] == pytest.approx(found[1])


def test_start_is_clipped():
    assert solve(np.eye(2), [-5, 5], lower=-1, upper=2, x0=[9, -9], max_iter=0).x.tolist() == [2, -1]


def test_batch_with_bounds_for_each_problem():
    M = families.definite(12)[0]
    _, q, lower, upper, x = (
        np.array(part) for part in zip(*(families.boxed(M, seed) for seed in range(20)), strict=True)
    )
    np.testing.assert_allclose(solve_many(M, q, lower=lower, upper=upper).x, x, atol=1e-10)
    np.testing.assert_allclose(
        solve_many(M, q, lower=-1, upper=np.ones(12), method="interior_point").x,
        [solve(M, row, lower=-1, upper=1).x for row in q],
        atol=1e-10,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": [0, 3], "upper": 2}, r"lower must not exceed upper, but 3.0 > 2.0 at \[1\]"),
        ({"upper": [1, np.nan]}, r"upper must be a number or inf, but has NaN at \[1\]"),
        ({"lower": np.inf}, "lower must be a number or -inf, but has inf"),
        ({"lower": [0, 0, 0]}, "lower must be a vector of length 2"),
    ],
)
def test_bad_bounds_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(2), [-1, 1], **options)
