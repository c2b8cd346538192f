"""A quadratic program, and its optimality conditions as a problem in x and the multipliers."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, link
from .._core.attempt import SOLVED
from .._core.box import Box
from .._core.budget import Budget
from .._core.problem import Problem
from .._core.trace import Log
from .._driver.pivots import try_principal_pivots
from .._driver.run import Settings, run_route
from .._matrix.base import Matrix
from .._matrix.dense import DenseMatrix
from .._result import Result
from .assembly import Block, assemble

NO_LIMIT = 1e20  # an entry of h of this size stands for infinity
_ELIMINATED_ORDER = 80  # up to so many variables, a few dense eliminations take less than an interior point
_DENSE_ORDER, _DENSE_SHARE = 400, 0.25  # beyond this order, LAPACK is faster on a matrix that is so full


class Program(NamedTuple):
    """Minimise x'P x / 2 + q'x with h_lower <= G x <= h, A x = b and lb <= x <= ub."""

    P: Block
    q: Floats
    G: Block
    h: Floats
    h_lower: Floats  # empty if there is none
    A: Block
    b: Floats
    lb: Floats
    ub: Floats

    @property
    def copies(self) -> int:
        """Of G among the constraints: each side has its own multiplier."""
        return 2 if len(self.h_lower) else 1

    def constraints(self) -> Any:
        """The matrix with a row for each multiplier."""
        return sp.vstack([self.G.to_scipy()] * self.copies + [self.A.to_scipy()], format="csr")

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """From x and the multipliers in one vector to x, z and y."""
        n, m = len(self.q), len(self.h)
        z = values[n : n + m] + values[n + m : n + 2 * m] if len(self.h_lower) else values[n : n + m]
        return values[:n], z, values[n + self.copies * m :]

    def joined(self, x: Floats, z: Floats, y: Floats) -> Floats:
        if not len(self.h_lower):
            return np.concatenate([x, z, y])
        above = np.where(self.h == self.h_lower, z, np.maximum(z, 0))
        return np.concatenate([x, above, z - above, y])


@link
def _fill_vectors(P: Block, vectors: Any, out: Floats) -> bool:
    """Write the rows q, lower and upper of the conditions. Say whether all input is in order."""
    (q, h, h_lower, b, lb, ub), n, is_fine = vectors, P.rows, True
    for i in range(n):
        out[0, i], out[1, i], out[2, i] = q[i], lb[i % len(lb)], ub[i % len(ub)]
        is_fine &= (
            abs(q[i]) < np.inf and out[1, i] <= out[2, i] and out[1, i] < np.inf and out[2, i] > -np.inf
        )
    for k in range(len(h)):
        low, high, i = h_lower[k] if len(h_lower) else -np.inf, h[k], n + k
        is_fine &= low <= high and low < np.inf and high > -np.inf
        out[0, i] = high if high < NO_LIMIT else 0.0
        out[1, i], out[2, i] = -np.inf if low == high else 0.0, np.inf if high < NO_LIMIT else 0.0
        if len(h_lower):
            i, is_limit = i + len(h), -NO_LIMIT < low < high
            out[0, i], out[1, i], out[2, i] = low if is_limit else 0.0, -np.inf if is_limit else 0.0, 0.0
    for k in range(len(b)):
        i = n + len(h) + len(h_lower) + k
        out[0, i], out[1, i], out[2, i], is_fine = b[k], -np.inf, np.inf, is_fine and abs(b[k]) < np.inf
    return is_fine


def conditions(program: Program, tol: float) -> tuple[Problem | None, int]:
    """None for bad input. The number is the verdict of `assemble`."""
    P, q, G, h, h_lower, A, b, lb, ub = program
    matrix, verdict = assemble(P, G, A, program.copies)
    if matrix is None or not _fill_vectors(P, (q, h, h_lower, b, lb, ub), out := np.empty((3, matrix.n))):
        return None, verdict
    return Problem(_stored_best(matrix), out[0], Box(out[1], out[2]), tol), verdict


def _stored_best(matrix: Matrix) -> Matrix:
    is_full = matrix.n > _DENSE_ORDER and matrix.entries > _DENSE_SHARE * matrix.n**2
    return DenseMatrix(matrix.toarray()) if is_full else matrix


def solve_conditions(n: int, problem: Problem, start: Floats | None, budget: Budget, log: Log) -> Result:
    """Any solution will do, since multipliers need not be sparse. n counts the entries of x."""
    start = None if start is None else problem.clip(start)
    if n <= _ELIMINATED_ORDER and problem.is_small and problem.lcp.row_sizes[:n].min() > 0:
        result = try_principal_pivots(problem, start, budget, log)
        if result is not None:
            return result
    settings = Settings.of("auto", 0.0, problem.tol)._replace(goal=SOLVED, verbose=log.is_verbose)
    return run_route(problem, start, settings, budget, log=log)


def solve_variant(program: Program, tol: float, budget: Budget) -> Result:
    """For a program that the package has derived from a checked one."""
    problem, _ = conditions(program, tol)
    assert problem is not None
    return solve_conditions(len(program.q), problem, None, budget, Log(budget, False))
