"""Bands, grids and dominant matrices, which have one solution and a method of their own."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import solve
from htp_numba._core.box import ORTHANT
from htp_numba._core.lcp import point_at
from htp_numba._core.problem import Problem
from htp_numba._core.snapping import measure_snapped
from htp_numba._core.structure import is_dominant
from htp_numba._matrix.csr import from_scipy
from htp_numba._methods.principal.systems import is_dominant_in_some_units

from .. import families
from ..oracles import is_boxed_solution

SEARCHES = {"search", "reduction", "enumeration"}


def check(M, q, method, lower=0, upper=np.inf, **options):
    result = solve(M, q, lower=lower, upper=upper, **options)
    assert result.success
    assert is_boxed_solution(M, q, lower, upper, result.x)
    assert result.method == method
    assert SEARCHES.isdisjoint(stage.name for stage in result.stages)
    return result


def line(n, wind=0.0):
    return sp.diags_array([-1 - wind, 2.0, -1 + wind], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@pytest.mark.parametrize("n", [200, 1025, 50_000])
def test_one_interval_of_contact_takes_one_step(n):
    assert check(*families.option(n), "principal_pivoting").nit == 1


@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize("wind", [0, 0.2])
def test_three_diagonals_between_two_bounds(n, wind):
    q = np.diff(np.random.default_rng(0).normal(size=n + 1))
    assert check(line(n, wind), q, "principal_pivoting", -1, 1).nit < 60


@pytest.mark.parametrize("n", [200, 600])
def test_beam_whose_matrix_is_definite_but_not_dominant(n):
    M = sp.csr_array(line(n) @ line(n) + 1e-4 * sp.eye_array(n))
    check(M, np.sin(np.linspace(0, 30, n)), "principal_pivoting", -50, 80)


@pytest.mark.parametrize("seed", range(10))
def test_bands_with_mixed_signs_and_all_kinds_of_bounds(seed):
    rng, n = np.random.default_rng(seed), 1500
    A = sp.diags_array([rng.normal(size=n - abs(k)) for k in (-3, -1, 1, 2)], offsets=[-3, -1, 1, 2])
    M = sp.csr_array(A + sp.diags_array(1.001 * abs(A).sum(axis=seed % 2)))
    check(M, 3 * rng.normal(size=n), "principal_pivoting", *families.random_box(n, rng))


def weakly_dominant(n, rng, signs):
    """A band in which only the first and the last row are strictly dominant."""
    offsets = [-2, -1, 1, 2]
    A = sp.diags_array(
        [rng.uniform(0.5, 1, n - abs(k)) * rng.choice(signs, n - abs(k)) for k in offsets], offsets=offsets
    )
    return sp.csr_array(A + sp.diags_array(abs(A).sum(axis=1) + (np.arange(n) % (n - 1) == 0)))


@pytest.mark.parametrize("seed", range(3))
def test_band_that_is_dominant_only_in_other_units(seed):
    rng, n = np.random.default_rng(seed), 1500
    M = sp.diags_array(
        [-1.3 * rng.uniform(0.5, 1, n - 1), np.ones(n), -0.2 * rng.uniform(0.5, 1, n - 1)],
        offsets=[-1, 0, 1],
        format="csr",
    )
    q = rng.normal(size=n)
    assert not is_dominant(from_scipy(M))
    assert check(M, q, "principal_pivoting").proved_sparsest


@pytest.mark.parametrize("above", [0, -0.01])
def test_band_whose_solution_overflows_ends(above):
    n = 1500
    M = sp.diags_array([-3.0, 1.0, above], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    assert not solve(M, -np.ones(n), max_iter=3000).success


def test_snapping_ends_on_a_point_with_nan():
    problem = Problem(from_scipy(line(3)), -np.ones(3), ORTHANT, 1e-9)
    point = point_at(np.array([1.0, np.nan, 1.0]))
    assert measure_snapped(problem.matrix.storage, problem.lcp, np.ones(3), point) > problem.tol


@pytest.mark.parametrize("transposed", [False, True])
def test_weak_dominance_is_seen_in_any_order(transposed):
    rng, n = np.random.default_rng(0), 1500
    band = weakly_dominant(n, rng, [-1, 1])
    ring = line(n) - sp.eye_array(n, k=n - 1) - sp.eye_array(n, k=1 - n)  # no row of it is strict
    for M, is_regular in (band, True), (sp.block_diag([band, ring], format="csr"), False):
        order = rng.permutation(M.shape[0])
        M = sp.csr_array((M.T if transposed else M)[order][:, order])
        assert is_dominant(from_scipy(M)) == is_regular


@pytest.mark.parametrize("signs", [[-1], [-1, 1]])
def test_dominance_is_seen_in_any_units(signs):
    rng, n = np.random.default_rng(0), 300
    M, units = weakly_dominant(n, rng, signs), 10.0 ** rng.integers(-6, 7, n)
    weaker = M - sp.diags_array(0.01 * M.diagonal())
    found = [is_dominant_in_some_units(from_scipy(sp.csr_array(each * units))) for each in (M, weaker)]
    assert found == [True, False]


@pytest.mark.parametrize("wind", [0, 0.3])
def test_steps_stay_level_as_a_grid_is_refined(wind):
    coarse, fine = (check(*families.membrane(side, wind), "principal_pivoting") for side in (60, 240))
    assert fine.nit <= 2.5 * coarse.nit + 5


def test_grid_in_space():
    M = sp.csr_array(sp.kronsum(sp.kronsum(line(25), line(25)), line(25)))
    check(M, np.sin(np.linspace(1, 20, 25**3)), "principal_pivoting")


def test_warm_start_saves_steps():
    M, q = families.membrane(60)
    cold = check(M, q, "principal_pivoting")
    assert check(M, 1.001 * q, "principal_pivoting", x0=cold.x).nit <= 2 < cold.nit


def test_amply_dominant_matrix_with_a_dense_solution():
    M = families.dominant(5000)[0]
    check(M, np.random.default_rng(0).normal(size=5000), "gauss_seidel", -0.1, 0.3)


def test_sparse_solution_of_a_dominant_matrix_stays_with_htp():
    check(*families.dominant(5000)[:2], "htp")


def test_singular_laplacian_is_not_taken_for_a_p_matrix():
    M = line(300).tolil()
    M[0, 0] = M[-1, -1] = 1
    x = np.r_[np.ones(10), np.zeros(290)]
    assert solve(M.tocsr(), -(M @ x)).support.tolist() == list(range(10))


def test_limit_is_reported():
    assert solve(*families.membrane(60), max_iter=2).status == "max_iter"


@pytest.mark.parametrize("seed", range(20))
def test_any_tridiagonal_m_matrix_takes_one_step(seed):
    """Small integers give ties, zeros beside the diagonal, and variables whose bounds are equal."""
    rng, n = np.random.default_rng(seed), 400 * (1 + seed % 4)
    left, right = rng.integers(0, 3, (2, n - 1)) if seed % 2 else rng.uniform(size=(2, n - 1))
    diagonal = np.r_[0, left] + np.r_[right, 0] + rng.choice([1e-3, 1.0], n)
    M = sp.diags_array([-1.0 * left, diagonal, -1.0 * right], offsets=[-1, 0, 1], format="csr")
    lower = rng.choice([-np.inf, -1, 0, 1], n)
    upper = np.maximum(lower, -2) + rng.choice([np.inf, 0, 1, 3], n)
    assert check(M, rng.integers(-3, 4, n) * 1.0, "principal_pivoting", lower, upper).nit <= 2


@pytest.mark.parametrize("width", [0.05, np.inf])
def test_string_with_many_intervals_of_contact(width):
    wave = np.sin(np.linspace(0, 40, 20_000))
    assert check(line(20_000), np.zeros(20_000), "principal_pivoting", wave, wave + width).nit == 1


def test_warm_start_spares_the_interior_point_method_where_htp_stalls():
    M, q = families.membrane(60, 2.0)
    cold = solve(M, q)
    warm = solve(M, q * np.random.default_rng(0).normal(1, 0.01, len(q)), x0=cold.x)
    assert (cold.method, warm.success, warm.method) == ("interior_point", True, "warm_start")


@pytest.mark.parametrize("limit", ["max_iter", "time_limit"])
@pytest.mark.parametrize("x0", [None, np.ones(2000)])
def test_limit_before_the_first_step_gives_the_start(limit, x0):
    result = solve(line(2000), -np.ones(2000), x0=x0, **{limit: 0})
    assert result.status == limit
    np.testing.assert_array_equal(result.x, np.zeros(2000) if x0 is None else x0)


@pytest.mark.parametrize("shift", [0.01, 0.1])
def test_point_load_on_a_large_grid_reaches_every_variable(shift):
    M = sp.csr_array(sp.kronsum(line(220), line(220)) + shift * sp.eye_array(220**2))
    q = np.zeros(220**2)
    q[5] = -1
    result = solve(M, q)
    assert result.success
    assert result.nit < 30_000
    assert result.x.min() > 0
    assert np.abs(M @ result.x + q).max() < 1e-12


def test_point_load_on_a_dense_band_is_solved_down_to_its_smallest_entry():
    M, q = line(300).toarray() + 0.5 * np.eye(300), -np.eye(300)[5]
    np.testing.assert_allclose(solve(M, q).x, np.linalg.solve(M, -q), rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("upper", [np.inf, 10])
def test_ties_on_three_diagonals_are_exact_zeros(seed, upper):
    rng, n = np.random.default_rng(seed), 2000
    M, x = line(n, 0.3) + 0.1 * sp.eye_array(n), rng.uniform(size=n) * (rng.uniform(size=n) < 0.3)
    np.testing.assert_array_equal(
        check(M, -(M @ x), "principal_pivoting", 0, upper).support, np.flatnonzero(x)
    )
