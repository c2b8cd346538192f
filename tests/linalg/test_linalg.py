import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from htp_numba._api.inputs import as_matrix
from htp_numba._core.box import ORTHANT
from htp_numba._core.budget import Budget
from htp_numba._core.problem import Problem
from htp_numba._core.scaling import unit_diagonal
from htp_numba._core.structure import symmetrising_signs
from htp_numba._linalg.dense import DensePlan, lu_in_panels
from htp_numba._linalg.lu import smallest_pivot
from htp_numba._linalg.minimum_degree import fill_reducing_order
from htp_numba._linalg.null_space import null_vectors
from htp_numba._linalg.row_space import RowSpace, submatrix
from htp_numba._linalg.sparse import _order_for_exchanges
from htp_numba._matrix.csr import from_scipy
from htp_numba._methods.support_system import SupportSystem

from .. import families


@pytest.mark.parametrize(("n", "rank"), [(5, 0), (50, 30), (400, 150), (1200, 25)])
def test_row_space_is_orthonormal_and_reveals_the_rank(n, rank):
    rng, everything = np.random.default_rng(0), np.arange(n)
    A = rng.normal(size=(n, rank)) * np.logspace(0, -6, rank) @ rng.normal(size=(rank, n))
    space = RowSpace(submatrix(as_matrix(A, True), everything, everything, np.ones(n)), Budget())
    assert space.grow(n)
    np.testing.assert_allclose(space.basis @ space.basis.T, np.eye(rank), atol=1e-12)
    np.testing.assert_allclose(A @ space.basis.T @ space.basis, A, atol=1e-9)


@pytest.mark.parametrize("rank", [3, 100])
def test_row_space_solves_consistent_equations_and_bounds_the_rank(rank):
    rng, everything = np.random.default_rng(0), np.arange(300)
    A, v = rng.normal(size=(300, rank)) @ rng.normal(size=(rank, 300)), rng.normal(size=300)
    block = submatrix(as_matrix(A, True), everything, everything, np.ones(300))
    space = RowSpace(block, Budget(), A @ v)
    assert space.grow(300)
    np.testing.assert_allclose(space.coordinates, space.basis @ v, atol=1e-9)
    assert 0.3 * rank < block.least_rank < 1.2 * rank


def test_smallest_pivot_is_one_that_was_taken():
    assert smallest_pivot(np.array([[0.2, 1.0], [0.0, 1.0]]), np.ones(2)) == pytest.approx(0.2)


def test_panels_give_lapack_s_factors():
    A = np.asfortranarray(np.random.default_rng(0).normal(size=(1100, 1100)))
    expected, found = lapack.dgetrf(A), lu_in_panels(A.copy("F"), Budget())
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_allclose(found[0], expected[0], atol=1e-9)


def test_signs_that_make_a_matrix_symmetric():
    M = families.equality_program(20, 30)[0]
    signed = sp.diags_array(symmetrising_signs(from_scipy(sp.csr_array(M)))) @ M
    assert abs(signed - signed.T).max() == 0
    assert (
        symmetrising_signs(from_scipy(sp.csr_array(np.triu(np.ones((3, 3))) - np.tril(np.ones((3, 3))))))
        is None
    )
    assert symmetrising_signs(from_scipy(families.membrane(5, wind=0.5)[0])) is None


def test_nearby_support_is_reached_by_bordering():
    M, q, x = families.definite(1100, nonzeros=900)
    problem, start = Problem(as_matrix(M, True), q, ORTHANT, 1e-9), x.copy()
    start[np.flatnonzero(x)[:3]], start[np.flatnonzero(x == 0)[:3]] = 0, 1
    system = SupportSystem(problem, unit_diagonal(problem), Budget())
    np.testing.assert_allclose(system.finished(start)[0].x, x, atol=1e-11)
    assert system.factoring_cost < system.spent < 2 * system.factoring_cost


def test_fill_counts_match_superlu():
    M = families.membrane(30)[0]
    exact = fill_reducing_order(from_scipy(M).storage)
    assert splu(M[exact.order][:, exact.order].tocsc(), "NATURAL", 0, relax=1).L.nnz == exact.entries + 900

    M.data = np.random.default_rng(0).normal(size=M.nnz)
    bound = _order_for_exchanges(from_scipy(M), Budget(), np.inf)
    pivoted = splu(M[bound.order][:, bound.order].tocsc(), "NATURAL", 1, relax=1)
    assert exact.entries < pivoted.U.nnz - 900 <= bound.entries


@pytest.mark.parametrize(("rank", "gives_way"), [(100, True), (597, False)])
def test_many_null_vectors_are_left_to_a_basis_of_the_rows(rank, gives_way):
    A, everything = np.random.default_rng(7).standard_normal((rank, 600)), np.arange(600)
    block = as_matrix(A.T @ A / 600, True)
    columns = submatrix(block, everything, everything, np.ones(600))
    vectors, is_all, better_rank = null_vectors(block, DensePlan(block), columns, Budget(), True)
    assert (better_rank > rank, is_all, len(vectors)) == (gives_way, not gives_way, 0 if gives_way else 3)
    assert np.abs(A @ vectors.T).max(initial=0) < 1e-8
