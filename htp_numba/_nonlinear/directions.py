"""Points for a step to head for, best first."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._compile import Floats
from .._core.attempt import SOLVED
from .._core.budget import Budget, OutOfTime
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.scaling import Scaling
from .._driver.run import Settings, run_route
from .._linalg.factoring import plan_factoring
from .._linalg.krylov import solve_by_products
from .._matrix.base import Matrix
from .._matrix.csr import from_scipy
from .._matrix.dense import DenseMatrix
from .._matrix.factored import FactoredMatrix
from .._result import Result
from .merit import Merit

_ITERATIONS, _ITERATIONS_PER_ROW = 300, 10  # a linearisation is not worth more
_LEAST_FACTOR = 1e-12  # of dw in the merit's linearisation
_KRYLOV_ACCURACY, _KRYLOV_PRODUCTS = 1e-6, 300


def solve_linear(problem: Problem, start: Floats | None, effort: float, budget: Budget) -> Result:
    own, settings = Budget(), Settings.of("auto", effort, problem.tol)
    own.limit(None if effort else _ITERATIONS + _ITERATIONS_PER_ROW * problem.n, budget.seconds_left)
    result = run_route(problem, start, settings if effort else settings._replace(goal=SOLVED), own)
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


def merit_steps(matrix: Matrix, scaling: Scaling, merit: Merit, budget: Budget) -> Iterator[Floats]:
    """Newton's step for the merit function, and then its steepest descent. The merit is in scaled units."""
    (rows, units), factors = scaling, np.maximum(merit.by_w, _LEAST_FACTOR)
    if not matrix.has_entries:
        yield units * solve_by_products(
            lambda v: merit.by_x * v + merit.by_w * rows * matrix.dot(units * v),
            -merit.values,
            False,
            _KRYLOV_ACCURACY,
            _KRYLOV_PRODUCTS,
        )
        return
    try:
        plan = plan_factoring(matrix.scaled(rows, units), budget)
        if (solve := plan.factor(merit.by_x / factors + plan.regularisation, budget)) is not None:
            yield units * solve(-merit.values / factors)
    except (TooLarge, OutOfTime):
        pass  # the gradient needs no factorisation
    gradient = merit.by_x * merit.values + units * matrix.dot(
        rows * merit.by_w * merit.values, transposed=True
    )
    yield -units * gradient * (merit.values @ merit.values) / (gradient @ gradient)
