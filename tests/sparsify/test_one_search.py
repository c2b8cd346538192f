"""Every call hands its set to the same search, so each finds an equally sparse answer."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import solve, solve_least_squares, solve_qp
from htp_numba._core.box import ORTHANT
from htp_numba._core.budget import Budget
from htp_numba._sparsify.feasible_set import FeasibleSet
from htp_numba._sparsify.fitting.fitter import Fitter
from htp_numba._sparsify.fitting.rectangular import rectangular
from htp_numba._sparsify.steps.pruning import pruned_within
from htp_numba._sparsify.subsets.search import SubsetSearch

from .. import families, oracles


@pytest.mark.parametrize("seed", range(3))
def test_equations_by_every_call(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(60, 240)), rng.permutation(np.arange(240) < 22) * rng.uniform(0.2, 2, 240)
    M, q = A.T @ A, -A.T @ (A @ x)
    for result in (
        solve(M, q),
        solve(M, q, noise=1e-4),
        solve_least_squares(A, A @ x),
        solve_least_squares(A, A @ x, noise=1e-4),
        solve_qp(None, np.zeros(240), A=A, b=A @ x, lb=0, sparsify=True),
    ):
        np.testing.assert_array_equal(result.support, np.flatnonzero(x))


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("decades", [0, 3])
def test_inequalities_with_slack_by_solve_and_as_a_program(store, decades):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(100, 200))
    b = A[:, :8] @ rng.uniform(0.5, 2, 8) - 0.3 * rng.random(100)
    M, q = np.block([[np.zeros((200, 200)), -A.T], [A, np.zeros((100, 100))]]), np.r_[np.zeros(200), -b]
    M, q, _ = families.in_other_units(M, q, decades)
    result = solve(store(M), q)
    assert oracles.is_solution(M, q, result.x)
    assert len(result.support) <= 8
    assert len(solve_qp(None, np.zeros(200), -store(A), -b, lb=0, sparsify=True).support) <= 8


def test_fits_on_the_gram_matrix_cannot_replace_those_on_a():
    """The subset search updates A'A, which squares the condition number of 1e8."""
    A = np.vander(np.linspace(0, 1, 40), 12)
    fitter = Fitter(rectangular(A), A @ np.ones(12), ORTHANT, Budget())
    on_a = pruned_within(FeasibleSet(fitter, 0.0), fitter.fit(np.arange(12)))
    on_gram = SubsetSearch(fitter, 1.0).resized(fitter.origin, 12)
    np.testing.assert_allclose(on_a.x, 1, atol=1e-5)
    assert np.abs(on_gram.x - 1).max() > 0.1
