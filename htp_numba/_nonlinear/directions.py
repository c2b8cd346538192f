"""Points for a step to head for, best first."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from .._compile import Floats
from .._core.budget import Budget, OutOfTime
from .._core.knowledge import Knowledge
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.scaling import Scaling
from .._driver.run import solve_problem
from .._driver.settings import Settings
from .._linalg.factoring import plan_factoring
from .._linalg.krylov import solve_by_products
from .._matrix.base import Matrix
from .._matrix.csr import from_scipy
from .._matrix.dense import DenseMatrix
from .._matrix.factored import FactoredMatrix
from .._result import Result
from .merit import Merit

_BASE_ITERATIONS = 300  # A linearisation is only an approximation, and is not worth more.
_ITERATIONS_PER_ROW = 10
_LEAST_FACTOR = 1e-12  # The factor of dw in the merit's linearisation is kept above this, since it divides.
_ACCURACY = 1e-6  # An iterative solve lowers its residual by this factor.
_MAX_PRODUCTS = 300
_DAMPING = 0.1  # The damping is this share of the largest entry of the merit.


def solve_linear(problem: Problem, start: Floats | None, effort: float, budget: Budget) -> Result:
    own, settings = Budget(), Settings.of("auto", effort, problem.tol)
    own.limit(None if effort else _BASE_ITERATIONS + _ITERATIONS_PER_ROW * problem.n, budget.seconds_left)
    result = solve_problem(
        problem, start, settings if effort else settings._replace(goal=Knowledge.SOLVED), own
    )
    budget.check_time()
    return result


def with_proximal_term(problem: Problem, x: Floats, shift: Floats) -> Problem:
    """w + shift * (y - x) in place of w. A large shift makes the problem solvable, near to x."""
    matrix: Matrix = problem.matrix
    if matrix.sparse is not None:
        matrix = from_scipy(sp.csr_array(matrix.sparse + sp.diags_array(shift)))
    elif matrix.factors is not None:
        matrix = FactoredMatrix(*matrix.factors[:2], matrix.factors[2] + shift)
    else:
        matrix = DenseMatrix(matrix.toarray() + np.diag(shift))
    return Problem(matrix, problem.given_q - shift * x, problem.lcp.box, problem.tol)


def _merit_slopes(matrix: Matrix, scaling: Scaling, merit: Merit, budget: Budget) -> LinearOperator:
    """The Jacobian of the merit function, which is in scaled units."""
    by_x, by_w, units = merit.by_x, merit.by_w * scaling.rows, scaling.units

    def product(v: Floats) -> Floats:
        budget.check_time()
        return by_x * v + by_w * matrix.dot(units * v)

    def transposed_product(v: Floats) -> Floats:
        return by_x * v + units * matrix.dot(by_w * v, transposed=True)

    return LinearOperator((matrix.n, matrix.n), product, transposed_product, dtype=float)


def newton_step(matrix: Matrix, scaling: Scaling, merit: Merit, budget: Budget) -> Floats | None:
    """The Newton step for the merit function's own equations."""
    if not matrix.has_entries:
        slopes = _merit_slopes(matrix, scaling, merit, budget)
        return scaling.units * solve_by_products(
            slopes.matvec, -merit.values, False, _ACCURACY, _MAX_PRODUCTS
        )
    factors = np.maximum(merit.by_w, _LEAST_FACTOR)
    try:
        plan = plan_factoring(matrix.scaled(*scaling), budget)
        solve = plan.factor(merit.by_x / factors + plan.regularisation, budget)
    except (TooLarge, OutOfTime):
        return None
    return None if solve is None else scaling.units * solve(-merit.values / factors)


def damped_step(matrix: Matrix, scaling: Scaling, merit: Merit, budget: Budget) -> Floats | None:
    """A least-squares step, damped by the size of the merit (Yamashita and Fukushima, 2001)."""
    if not matrix.has_entries:
        return None
    slopes, damping = _merit_slopes(matrix, scaling, merit, budget), _DAMPING * np.abs(merit.values).max()
    return (
        scaling.units * lsqr(slopes, -merit.values, damping, _ACCURACY, _ACCURACY, iter_lim=_MAX_PRODUCTS)[0]
    )
