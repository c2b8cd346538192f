import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import solve
from htp_numba._api.inputs import as_matrix
from htp_numba._methods.parts import ordered_parts

from .. import families
from ..driver.test_rows import attempt_on, is_solved, run_alone
from ..oracles import is_boxed_solution, is_solution


@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.5, 1)])
def test_triangular_matrix_is_solved_by_substitution(bounds):
    M, q = families.rectifiers(60, 20)
    result = solve(M, q, lower=bounds[0], upper=bounds[1])
    assert is_boxed_solution(M, q, *bounds, result.x)
    assert (result.method, result.proved_sparsest) == ("substitution", True)


def test_dense_triangular_matrix():
    rng = np.random.default_rng(0)
    M, q = np.eye(1100) + 0.1 * np.tril(rng.normal(size=(1100, 1100)), -1), rng.normal(size=1100)
    assert is_solved(run_alone("_run_ordered_parts suits_substitution", attempt_on(M, q)))


@pytest.mark.parametrize("width", [10, 80])
def test_layers_that_are_coupled_within(width):
    M, q = families.rectifiers(width, 2400 // width, lateral=0.3)
    assert is_solution(M, q, solve(M, q).x)


@pytest.mark.parametrize("seed", range(5))
def test_no_part_depends_on_a_later_one(seed):
    M = sp.random_array((300, 300), density=0.004, rng=seed, format="coo")
    members, ends = ordered_parts(as_matrix(M, True))
    part = np.empty(300, int)
    part[members] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    assert (part[M.row] >= part[M.col]).all()
    assert (part[M.row] > part[M.col]).any()


def test_a_choice_that_spoils_a_later_part_proves_nothing():
    """x[0] may be 0 or 1 for its own row, but only 1 meets the second row."""
    M = sp.kron(sp.eye_array(600), [[-1.0, 0], [1, -1]], format="csr")
    q = np.tile([1.0, -0.5], 600)
    assert is_solution(M, q, solve(M, q).x)
