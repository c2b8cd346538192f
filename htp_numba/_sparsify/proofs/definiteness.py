"""Proofs by definiteness: that a solution has no sparser neighbour, or that it is the only one."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.budget import Budget, OutOfTime
from ..._core.knowledge import Knowledge
from ..._core.memory import TooLarge, require_memory
from ..._core.structure import band_cost, is_dominant
from ..._linalg import ldu
from ..._linalg.dense import dense_cost
from ..._linalg.krylov import solve_by_products
from ..._linalg.sparse import diagonal_order, sparse_cost
from ..._matrix.base import Matrix
from ..._matrix.csr import from_scipy
from .uniqueness import SAFE_PIVOT, tight_variables

_BASE_PRODUCTS = 100
_PRODUCTS_PER_ITERATION = 2  # that the solution has taken, since both depend on the condition
_PRODUCT_NS_PER_ENTRY = 1.0
_SEMIDEFINITE_SHIFT = 1e-12  # beside a diagonal of 2; it covers the rounding of a singular M + M'
_VANISHED = 1e-3  # A random vector with entries of size 1 is unlikely to have less along a null vector.


def prove_by_factoring(attempt: Attempt) -> None:
    """If M + M' is definite, a solution is the only one. If it is semidefinite, an isolated solution is."""
    matrix, budget = attempt.problem.matrix, attempt.budget
    if attempt.knowledge >= Knowledge.ISOLATED:
        is_proved = is_monotone(matrix, budget, np.inf)
    else:
        is_proved = matrix.has_positive_diagonal and _can_be_factored(matrix, budget, np.inf, -SAFE_PIVOT)
    if is_proved:
        attempt.knowledge = Knowledge.SPARSEST


def is_monotone(matrix: Matrix, budget: Budget, max_cost: float) -> bool:
    """Raise TooLarge or OutOfTime if finding out would cost too much."""
    return matrix.once(has_semidefinite_sum, budget, max_cost)


def has_semidefinite_sum(matrix: Matrix, budget: Budget, max_cost: float) -> bool:
    return bool((matrix.diagonal >= 0).all()) and _can_be_factored(
        matrix, budget, max_cost, _SEMIDEFINITE_SHIFT
    )


def _can_be_factored(matrix: Matrix, budget: Budget, max_cost: float, shift: float) -> bool:
    """Whether M + M' is definite once this is added to its scaled diagonal."""
    purpose, has_diagonal = "a factorisation of M + M'", matrix.diagonal > 0
    scales = 1 / np.sqrt(np.where(has_diagonal, matrix.diagonal, 1.0))
    if matrix.sparse is None:
        require_memory(24.0 * matrix.n**2, purpose)
        _require_work(budget, dense_cost(matrix.n), max_cost, purpose)
        both = matrix.toarray()
        both = both + both.T
        if both[~has_diagonal].any():
            return False
        both *= np.outer(scales, scales)
        both[np.diag_indices(matrix.n)] += shift
        return bool(lapack.dpotrf(both.T, overwrite_a=True, clean=False)[1] == 0)
    summed = from_scipy(sp.csr_array(matrix.sparse + matrix.sparse.T)).scaled(scales, scales)
    if summed.abs_dot(np.ones(matrix.n))[~has_diagonal].any():
        return False
    ordering = diagonal_order(summed, budget, max_cost)
    _require_work(budget, sparse_cost(ordering), max_cost, purpose)
    return bool(ldu.factor(ldu.analyse(summed.storage, ordering.order, True), np.full(matrix.n, shift)) > 0)


def _require_work(budget: Budget, cost: float, max_cost: float, purpose: str) -> None:
    if cost > max_cost:
        raise TooLarge(f"{purpose} would take too long")
    if not budget.can_pay(cost):
        raise OutOfTime(f"{purpose} needs about {cost * 1e-9:.2g} s")


def rule_out_neighbours(attempt: Attempt) -> None:
    """Read only the solution's own block of a sparse M.

    The variables with w = 0 that could move must all have a positive diagonal.
    """
    problem, products = attempt.problem, _BASE_PRODUCTS + _PRODUCTS_PER_ITERATION * attempt.budget.nit
    if not problem.has_bounds and _is_least_element(attempt, np.flatnonzero(attempt.best.x), products):
        attempt.knowledge = Knowledge.SPARSEST
        return
    tight = np.flatnonzero(tight_variables(attempt))
    block, (rows, units) = problem.matrix.part(tight), [each[tight] for each in attempt.diagonal_scaling]
    if is_dominant(block) or (
        problem.matrix.is_symmetric and _is_definite(block.scaled(rows, units), products, attempt.budget)
    ):
        attempt.knowledge = Knowledge.ISOLATED


def _is_least_element(attempt: Attempt, support: Indices, products: int) -> bool:
    """Whether the support's rows have no positive entry off the diagonal, and its block is an M-matrix.

    Every x >= 0 with w >= 0 is then at least as large in each entry (Tamir, 1974). One v > 0 that the block
    takes to a positive vector shows that it is an M-matrix.
    """
    matrix = attempt.problem.matrix
    rows = matrix.sparse[support]
    if ((rows.data > 0) & (rows.indices != np.repeat(support, np.diff(rows.indptr)))).any():
        return False
    block, ones = matrix.scaled(*attempt.diagonal_scaling, support), np.ones(len(support))

    def product(v: Floats) -> Floats:
        attempt.budget.check_time()
        return block.dot(v)

    v = solve_by_products(product, ones, matrix.is_symmetric, 0.5 / math.sqrt(len(ones)), products)
    return bool(((v > 0) & (block.dot(v) > SAFE_PIVOT * v)).all())


def _is_definite(block: Matrix, products: int, budget: Budget) -> bool:
    """Factor a narrow band. Otherwise, conjugate gradients take a random vector to zero only if it is so."""
    if band_cost(block) <= min(products * _PRODUCT_NS_PER_ENTRY * block.entries, budget.affordable_cost):
        return bool(
            ldu.factor(ldu.analyse(block.storage, np.arange(block.n), True), np.zeros(block.n)) > SAFE_PIVOT
        )
    x = np.random.default_rng(0).standard_normal(block.n)
    direction = slope = block.dot(x)
    square = _dot(slope, slope)
    for _ in range(products):
        budget.check_time()
        image = block.dot(direction)
        if not (curvature := _dot(direction, image)) > SAFE_PIVOT * _dot(direction, direction):
            return False
        x, slope, before = x - square / curvature * direction, slope - square / curvature * image, square
        square, left = _dot(slope, slope), _dot(x, x)
        if left < _VANISHED**2 or square < SAFE_PIVOT**2 * left:
            return left < _VANISHED**2
        direction = slope + square / before * direction
    return False


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("i,i", a, b))  # not by BLAS, whose threads would spin
