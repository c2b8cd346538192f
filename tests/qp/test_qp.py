import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from htp_numba import LowRank, solve_qp

from ..oracles import quadratic_minimum

INF = np.inf
SIZES = pytest.mark.parametrize("n", [4, 30, 150])


def random_program(n, seed, rank=None):
    """Feasible and bounded. Half of its inequalities meet in one point, and some rows are repeated."""
    rng = np.random.default_rng(seed)
    B, G, A = (rng.normal(size=(m, n)) * (rng.uniform(size=(m, n)) < 0.1 + 3 / n) for m in (n, n, 1 + n // 4))
    B, G, A, x = B[:rank], np.vstack([G, G[:2]]), np.vstack([A, 2 * A[:1]]), rng.uniform(-1, 1, n)
    h = G @ x + rng.uniform(size=n + 2) * (rng.uniform(size=n + 2) < 0.5)
    return B.T @ B, rng.normal(size=n), G, h, A, A @ x, np.full(n, -2.0), rng.uniform(1, 2, n)


def check_optimal(result, P, q, G, h, A, b, lb, ub):
    x, z, z_box = result.x, result.z, result.z_box
    assert result.success
    assert np.abs(P @ x + q + G.T @ z + A.T @ result.y + z_box).max() < 1e-7
    assert np.abs(A @ x - b).max(initial=0) < 1e-7
    assert ((G @ x - h < 1e-7) & (z >= 0) & ((z == 0) | (G @ x - h > -1e-7))).all()
    assert ((lb <= x) & (x <= ub) & ((z_box >= 0) | (x == lb)) & ((z_box <= 0) | (x == ub))).all()
    assert result.objective == pytest.approx(x @ P @ x / 2 + q @ x)


@SIZES
@pytest.mark.parametrize("share", [0, 0.3, 1])
@pytest.mark.parametrize("seed", range(4))
def test_against_piqp(n, share, seed):
    program = P, q, G, h, A, b, lb, ub = random_program(n, seed, int(share * n))
    store = np.asarray, np.asfortranarray, sp.csc_matrix, sp.coo_array
    result = solve_qp(store[seed](P) if share else None, q, store[seed](G), h, store[seed](A), b, lb, ub)
    check_optimal(result, *program)
    x = quadratic_minimum(P, q, A, b, lb, ub, G, h)
    assert result.objective == pytest.approx(x @ P @ x / 2 + q @ x, abs=1e-6)


@SIZES
@pytest.mark.parametrize("seed", range(4))
def test_conflict_is_named_and_has_no_spare_member(n, seed):
    P, q, G, h, A, b, lb, ub = random_program(n, seed)
    G, h = np.vstack([G, -G[:3].sum(axis=0) - A[0]]), np.r_[h, -h[:3].sum() - b[0] - 0.1]
    result = solve_qp(P, q, G, h, A, b, lb, ub)
    assert result.status == "infeasible"
    assert np.abs(G.T @ result.z + A.T @ result.y + result.z_box).max() < 1e-9
    rows, equations, below, above = result.conflict
    assert n + 2 in rows
    assert "rows [" in result.message

    def is_feasible(rows):
        bounds = [(lb[i] if i in below else None, ub[i] if i in above else None) for i in range(n)]
        return linprog(0 * q, G[rows], h[rows], A[equations], b[equations], bounds).success

    assert not is_feasible(rows)
    assert all(is_feasible(np.delete(rows, k)) for k in range(min(5, len(rows))))


@SIZES
@pytest.mark.parametrize("seed", range(4))
def test_unbounded_program_gives_a_direction(n, seed):
    rng = np.random.default_rng(seed)
    d = rng.uniform(0.5, 1, n)
    B, A = (rng.normal(size=(m, n)) @ (np.eye(n) - np.outer(d, d) / (d @ d)) for m in (n // 2, 1))
    G, q = rng.normal(size=(n, n)), rng.normal(size=n)
    P, G, q = B.T @ B, -G * np.sign(G @ d)[:, None], -q * np.sign(q @ d)
    result = solve_qp(P, q, G, 1, A, 0, lb=0)
    assert (result.status, result.objective) == ("unbounded", -INF)
    x, d = result.x, result.direction
    assert max((G @ x - 1).max(), (G @ d).max(), -d.min(), *np.abs(A @ d), *np.abs(P @ d) / n) < 1e-7
    assert q @ d < 0


def test_infeasible_comes_before_unbounded():
    result = solve_qp(None, [-1, 0], [[0, 1], [0, -1]], [0, -1])
    assert result.message == "No x meets these constraints together: rows [0, 1] of G."
    assert solve_qp(None, [1, 1], A=[1, 1], b=3, ub=[1, 1]).conflict.ub.tolist() == [0, 1]


def test_both_sides_and_infinite_limits():
    result = solve_qp(np.eye(4), [-5, 5, -5, 5], np.eye(4), [1, INF, 1e20, 2], h_lower=[0, -1, -INF, 2])
    np.testing.assert_allclose(result.x, [1, -1, 5, 2])
    np.testing.assert_allclose(result.z, [4, -4, 0, -7])
    assert solve_qp([[1]], [3], [1], h_lower=-1).x.tolist() == [-1]


@pytest.mark.parametrize("n", [20, 3000])
def test_low_rank(n):
    rng = np.random.default_rng(0)
    P, q = LowRank(rng.normal(size=(n, 3)), diag=0.5), rng.normal(size=n)
    result = solve_qp(P, q, A=np.ones(n), b=1, lb=0)
    assert result.success
    assert np.abs(P @ result.x + q + result.y[0] + result.z_box).max() < 1e-8
    assert solve_qp(P, q, A=np.ones(n), b=1, lb=0, x0=result).nit <= 1


@SIZES
def test_warm_start(n):
    P, q, *rest = random_program(n, 0)
    cold = solve_qp(P, q, *rest)
    warm = solve_qp(P, 1.0001 * q, *rest, x0=pickle.loads(pickle.dumps(cold)))
    check_optimal(warm, P, 1.0001 * q, *rest)
    assert warm.nit < cold.nit
    check_optimal(solve_qp(P, q, *rest, x0=cold.x), P, q, *rest)


def test_long_horizon_whose_states_decay():
    steps = 800
    motion = sp.hstack([sp.eye_array(steps) - 0.9 * sp.eye_array(steps, k=-1), -sp.eye_array(steps)])
    b, cap = np.r_[5, np.zeros(steps - 1)], np.repeat([10, 0.2], steps)
    result = solve_qp(sp.eye_array(2 * steps), 0 * cap, A=motion, b=b, lb=-cap, ub=cap)
    assert result.success
    assert result.x[steps] == -0.2
    assert result.nit < 30


def test_sparsest_minimiser():
    rng, x = np.random.default_rng(0), 1.0 * (np.arange(120) < 9)
    B = rng.normal(size=(40, 120))
    options = {"G": np.ones(120), "h": 50, "lb": -3}
    assert len(solve_qp(B.T @ B, -B.T @ (B @ x), **options).support) > 9
    np.testing.assert_allclose(solve_qp(B.T @ B, -B.T @ (B @ x), **options, sparsify=True).x, x, atol=1e-8)


def test_sparsest_point_of_inequalities():
    G = -np.c_[np.eye(30), np.full(30, 0.5)]
    assert solve_qp(None, np.zeros(31), G, -1, sparsify=True).support.tolist() == [30]


def test_labels_are_aligned():
    P = pd.DataFrame([[1, 0], [0, 2]], ["a", "b"], ["a", "b"])
    G = pd.DataFrame([[0, 1], [1, 0]], ["r", "s"], ["b", "a"])
    result = solve_qp(P, pd.Series({"b": -20, "a": -9}), G, pd.Series({"s": 4, "r": 1}))
    np.testing.assert_allclose(result.x, [1, 4])


@pytest.mark.parametrize("n", [2, 25, 120])
@pytest.mark.parametrize("condition", [1e2, 1e8])
@pytest.mark.parametrize("spread", [0, 4])
def test_small_definite_program_takes_the_dual_method_in_any_units(n, condition, spread):
    rng = np.random.default_rng(n)
    U, G, q = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(2 * n, n)), rng.normal(size=n)
    B, h, A = U * np.geomspace(1, condition**-0.5, n), rng.uniform(size=2 * n), np.ones((1, n))
    units, rows = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(-spread, spread, 2 * n)
    C, limit = units[:, None] * B, 0.05 / units
    result = solve_qp(C @ C.T, q * units, rows[:, None] * G * units, rows * h, A * units, 0, -limit, limit)
    assert (result.success, result.method) == (True, "active_set")
    x = quadratic_minimum(B @ B.T, q, A, np.zeros(1), np.full(n, -0.05), np.full(n, 0.05), G, h)
    assert result.objective == pytest.approx(x @ B @ B.T @ x / 2 + q @ x, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_tall_program_with_a_singular_p(seed):
    rng = np.random.default_rng(seed)
    B, G, h, q = rng.normal(size=(4, 6)), rng.normal(size=(200, 6)), rng.uniform(size=200), rng.normal(size=6)
    check_optimal(solve_qp(B.T @ B, q, G, h), B.T @ B, q, G, h, np.empty((0, 6)), np.empty(0), -INF, INF)
    with pytest.raises(ValueError, match="not convex"):
        solve_qp(B.T @ B - 0.01 * np.eye(6), q, G, h)


@pytest.mark.parametrize("options", [{}, {"max_iter": 1}, {"time_limit": 0}])
def test_failure_still_has_a_whole_x(options):
    rng = np.random.default_rng(0)
    result = solve_qp(np.eye(40), np.ones(40), rng.normal(size=(120, 40)), -np.ones(120), **options)
    assert not result.success
    assert (result.x.shape, result.w.shape, result.z.shape) == ((40,), (40,), (120,))


@pytest.mark.parametrize(("rank", "method"), [(150, "active_set"), (50, "interior_point")])
def test_limits_and_reports(capsys, rank, method):
    program = random_program(150, 0, rank)
    assert solve_qp(*program, max_iter=2).status == "max_iter"
    assert solve_qp(*program, time_limit=0).status == "time_limit"
    assert capsys.readouterr() == ("", "")
    solve_qp(*program, verbose=True)
    assert method in capsys.readouterr().out


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("P", "options", "message"),
    [
        ([[2, 1], [0, 2]], {}, "only one triangle; pass P \\+ P.T"),
        ([[2, 1], [0.5, 2]], {}, "not symmetric"),
        ([[1, 2], [2, 1]], {"lb": -1, "ub": 1}, "not convex"),
        ([[0, 1], [1, 0]], {}, "not convex"),
        ([[1, 1.00001], [1.00001, 1]], {}, "not convex. If that is due to rounding"),
        ([[1, np.nan], [0, 1]], {}, "P must be finite"),
        ([[1, 0, 0], [0, 1, 0]], {}, "P must be square"),
        (np.eye(2), {"G": [1, 1]}, "G and h must be given together"),
        (np.eye(2), {"G": [1, 1, 1], "h": 1}, "G must have 2 columns"),
        (np.eye(2), {"G": [1, 1], "h": [1, 2]}, "h must be a vector of length 1"),
        (np.eye(2), {"G": [1, 1], "h": np.nan}, "h must be a number"),
        (np.eye(2), {"G": [1, 1], "h": 0, "h_lower": 1}, "h_lower must not exceed h"),
        (np.eye(2), {"A": [1, INF], "b": 1}, "A must be finite"),
        (np.eye(2), {"lb": [0, 2], "ub": 1}, "lb must not exceed ub"),
    ],
)
def test_bad_input_is_named(store, P, options, message):
    with pytest.raises(ValueError, match=message):
        solve_qp(store(np.array(P, float)), [0, 0], **options)


def test_objective_is_exact_beside_huge_multipliers():
    P = np.array([[7.0, 1, 3, 3], [1, 6, 2, 3], [3, 2, 5, 3], [3, 3, 3, 3]])
    G, A = np.array([[-1.0, -1, -1, 2]]), np.array([[-1.0, 2, 1, 1], [2, -1, -1, 1]])
    lb, ub, q = np.array([0, -INF, -1, 1]), np.array([0.0, -1, 1, 1]), np.array([3.0, -1, 0, -2])
    for seed in range(200):  # the only feasible point has multipliers of any size
        units, (cost, g), a = (10.0 ** np.random.default_rng([seed, k]).integers(-6, 7, k) for k in (4, 2, 3))
        scaled = g * G * units, 4 * g, a[:2, None] * A * units, [0, a[1]], lb / units, ub / units
        result = solve_qp(cost * P * np.outer(units, units), cost * q * units, *scaled)
        assert result.success, seed
        assert result.objective == pytest.approx(4 * cost, rel=1e-7, abs=0)


def test_row_that_a_bound_meets_up_to_rounding_is_not_eased_by_the_size_of_other_rows():
    G, h = [[1.0, 1, 0], [0, 0, -1]], [np.nextafter(1e-3, 0), -1e9]
    result = solve_qp(np.diag([1, 1, 1e-18]), [0, -1, 0], G, h, lb=[1e-3, 0, 0])
    assert result.success
    assert result.x[1] < 1e-12


@pytest.mark.parametrize("cost", [1e-6, 1, 1e6])
@pytest.mark.parametrize("limit", [{"ub": 40.0}, {"G": np.ones(3), "h": 80.0}])
def test_right_sides_that_are_residue_beside_the_other_limits_are_cleared(cost, limit):
    # As given, the equations ask for x0 = x1, x0 = x1 + 2e-15 and x2 < 0.
    A, b = [[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]], [0, -2e-15, -1e-15]
    result = solve_qp(None, cost * np.array([-1.0, -2, 1]), A=A, b=b, lb=0, **limit)
    assert result.success
    np.testing.assert_allclose(result.x, [40, 40, 0], atol=1e-9)


@pytest.mark.parametrize(("cost", "ub"), [(1e18, 10), (1, 1e15), (1e-9, 1e19)])
def test_right_side_is_no_residue_of_large_costs_or_of_bounds_that_stand_for_infinity(cost, ub):
    result = solve_qp(None, cost * np.array([-1.0, 1]), A=[0, 1.0], b=-1, lb=0, ub=ub)
    assert result.status == "infeasible"


def test_single_precision_matrix_may_be_asymmetric_by_its_rounding():
    A = np.random.default_rng(0).normal(size=(200, 20)).astype(np.float32)
    P = A.T @ A
    P[0, 1] = np.nextafter(P[0, 1], np.float32(np.inf))
    assert solve_qp(P, np.ones(20), lb=-1).success
    P[0, 1] += 0.1
    with pytest.raises(ValueError, match="not symmetric"):
        solve_qp(P, np.ones(20), lb=-1)
