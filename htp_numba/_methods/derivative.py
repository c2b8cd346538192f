"""dx/dq at a solution. On the free variables F, w stays zero, so M[F,F] dx[F] = -dq[F]."""

from functools import cache, partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._compile import Flags, Floats
from .._core.attempt import Attempt
from .._core.box import at_bound
from .._core.budget import Budget
from .._core.lcp import NEGLIGIBLE
from .._core.problem import Candidate, Problem
from .._core.scaling import diagonal_scaling
from .._core.structure import is_dominant
from .._linalg import ldu
from .._linalg.krylov import block_operator, solve_by_products
from .._linalg.plan import Solver
from .principal.systems import Direct, shifted_system
from .support_system import SupportSystem

_ACCURACY = 1e-13  # An iterative solve aims to lower its residual by this factor.
_MAX_PRODUCTS = 10_000
_ACCEPTED = 1e-8  # A residual above this share of the right side means that the block is singular.
_SINGULAR = "x has no derivative: M is singular on the variables between their bounds, so x is not unique"


def ties(problem: Problem, point: Candidate) -> Flags:
    """The variables that are at a bound although w is zero. x has a kink there."""
    is_tight = np.abs(point.w) <= NEGLIGIBLE * point.scale
    return is_tight & at_bound(point.x, problem.lower, problem.upper) & (problem.lower < problem.upper)


def derivative(problem: Problem, x: Floats) -> LinearOperator:
    """Return dx/dq as an operator, which shares nothing that a later solve changes."""
    is_free, matrix = ~at_bound(x, problem.lower, problem.upper), problem.matrix
    if problem.suits_htp and isinstance(system := matrix.once(shifted_system), Direct):
        system.factor(np.where(is_free, 0.0, np.inf))
        factors = ldu.snapshot(system.factors)
        return _operator(is_free, partial(ldu.solved, factors), partial(ldu.solved, ldu.transposed(factors)))
    forward = _inverse(problem, is_free)

    @cache
    def backward() -> Solver:
        if matrix.is_symmetric:
            return forward
        return _inverse(Problem(matrix.transposed(), problem.q.copy(), problem.lcp.box, problem.tol), is_free)

    return _operator(is_free, forward, lambda b: backward()(b))


def _operator(is_free: Flags, forward: Solver, backward: Solver) -> LinearOperator:
    def apply(solve: Solver, change: Floats) -> Floats:
        return 0.0 - solve(np.where(is_free, np.asarray(change, float).ravel(), 0.0))

    return LinearOperator((len(is_free),) * 2, partial(apply, forward), partial(apply, backward), dtype=float)


def _inverse(problem: Problem, is_free: Flags) -> Solver:
    """A solver for the block of the free variables. It takes a right side that is zero at the others."""
    matrix = problem.matrix
    if not is_free.any():
        return np.zeros_like
    if not matrix.is_in_memory or (matrix.sparse is not None and is_dominant(matrix)):
        return partial(_by_products, problem, is_free)
    members, kept = np.flatnonzero(is_free), SupportSystem.kept_for(Attempt(problem, Budget()))
    if (solve := kept.solver(members)) is None:
        raise np.linalg.LinAlgError(_SINGULAR)
    rows, units = (scales[members] for scales in kept.scaling)

    def solve_block(b: Floats) -> Floats:
        x = np.zeros(len(b))
        x[members] = units * solve(rows * b[members])
        return x

    return solve_block


def _by_products(problem: Problem, is_free: Flags, b: Floats) -> Floats:
    matrix, members, x = problem.matrix, np.flatnonzero(is_free), np.zeros(len(b))
    scaling = diagonal_scaling(problem.lcp.row_sizes)
    block, b = block_operator(matrix, scaling, members, members, lambda: None), (scaling.rows * b)[members]
    y = solve_by_products(block.matvec, b, matrix.is_symmetric, _ACCURACY, _MAX_PRODUCTS)
    if not np.abs(block.matvec(y) - b).max() <= _ACCEPTED * np.abs(b).max():
        raise np.linalg.LinAlgError(f"dx/dq was not found within {_MAX_PRODUCTS} products: M may be singular")
    x[members] = scaling.units[members] * y
    return x
