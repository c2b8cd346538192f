"""A quadratic program, and its optimality conditions as a problem in x and the multipliers."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, helper, link, read_only, record
from .._core.box import Box
from .._core.problem import Problem
from .._core.structure import symmetrising_signs
from .._matrix.csr import Csr, SparseMatrix, has_duplicates
from .._matrix.dense import DenseMatrix
from .assembly import Assembled, Block, Verdict, assemble, with_duplicates_summed

NO_LIMIT = 1e20  # An entry of h of this size stands for infinity.
DENSE_ORDER = 400  # Beyond this order, LAPACK is faster on a matrix that is nearly full.
DENSE_SHARE = 0.25  # A matrix is nearly full from this share of nonzeros on.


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
        """How often G is among the constraints, since each side has its own multiplier."""
        return 2 if len(self.h_lower) else 1

    def constraints(self) -> Any:
        """The matrix with a row for each multiplier."""
        return sp.vstack([self.G.to_scipy()] * self.copies + [self.A.to_scipy()], format="csr")

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Split one vector of x and the multipliers into x, z and y."""
        n, m = len(self.q), len(self.h)
        z = values[n : n + m] + values[n + m : n + 2 * m] if len(self.h_lower) else values[n : n + m]
        return values[:n], z, values[n + self.copies * m :]

    def joined(self, x: Floats, z: Floats, y: Floats) -> Floats:
        if not len(self.h_lower):
            return np.concatenate([x, z, y])
        above = np.where(self.h == self.h_lower, z, np.maximum(z, 0))
        return np.concatenate([x, above, z - above, y])


class Conditions(NamedTuple):
    """The optimality conditions as plain arrays.

    A small program is solved in the time that it takes to make a `Problem`.
    """

    matrix: Assembled
    vectors: Floats  # the rows q, lower and upper

    @property
    def kind(self) -> str:
        return "conditions"


@helper
def storage_of(conditions: Conditions) -> Csr:
    data, indices, indptr, _ = conditions.matrix
    return Csr(read_only(data[: indptr[-1]]), read_only(indices[: indptr[-1]]), read_only(indptr))


@helper
def _fill_vectors(program: Program, out: Floats) -> bool:
    """Write q and the bounds of the optimality conditions, and say whether all input is in order."""
    (_, q, _, h, h_lower, _, b, lb, ub), n, is_fine = program, len(program.q), True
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


@link
def _fill(conditions: Conditions, program: Program) -> Verdict:
    verdict = assemble(program.P, program.G, program.A, 2 if len(program.h_lower) else 1, conditions.matrix)
    if not _fill_vectors(program, conditions.vectors):
        return Verdict.FAULTY
    is_sparse = len(program.P.indices) + len(program.G.indices) + len(program.A.indices) > 0
    if is_sparse and verdict != Verdict.FAULTY and has_duplicates(storage_of(conditions)):
        return Verdict.DUPLICATES
    return verdict


def conditions_of(program: Program) -> tuple[Conditions, Verdict]:
    """Assemble the optimality conditions, and say what was found out. Any bad input makes them faulty."""
    P, _, G, _, _, A, *_ = program
    order = P.rows + program.copies * G.rows + A.rows
    room = len(P.data) + 2 * (program.copies * len(G.data) + len(A.data))
    matrix = np.empty(room), np.empty(room, np.uint32), np.empty(order + 1, np.uint32), np.empty(order)
    conditions = record(Conditions, (record(Assembled, matrix), np.empty((3, order))))
    if (verdict := _fill(conditions, program)) != Verdict.DUPLICATES:
        return conditions, verdict
    P, G, A = map(with_duplicates_summed, (P, G, A))
    return conditions_of(program._replace(P=P, G=G, A=A))


def as_problem(conditions: Conditions, n: int, tol: float) -> Problem:
    """Make a `Problem` of the conditions of a program with n variables."""
    matrix, (q, lower, upper) = SparseMatrix(storage_of(conditions)), conditions.vectors
    if matrix.n > DENSE_ORDER and matrix.entries > DENSE_SHARE * matrix.n**2:
        return Problem(DenseMatrix(matrix.toarray()), q.copy(), Box(lower, upper), tol)
    matrix.row_sizes, signs = conditions.matrix.row_sizes, np.ones(matrix.n)
    signs[n:] = -1.0
    matrix.tell(symmetrising_signs, signs)
    return Problem(matrix, q.copy(), Box(lower, upper), tol)
