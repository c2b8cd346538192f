"""Cheap proofs that a solution for a sparse M has no sparser neighbour. They read only its own block."""

import math

import numpy as np

from ..._compile import Floats, Indices
from ..._core.attempt import Attempt
from ..._core.budget import Budget
from ..._core.knowledge import Knowledge
from ..._core.structure import band_cost, is_dominant
from ..._linalg import ldu
from ..._linalg.krylov import solve_by_products
from ..._matrix.base import Matrix
from .uniqueness import SAFE_PIVOT, tight_variables

_BASE_PRODUCTS = 100
_PRODUCTS_PER_ITERATION = 2  # that the solution has taken, since both depend on the condition
_PRODUCT_NS_PER_ENTRY = 1.0
_VANISHED = 1e-3  # A random vector with entries of size 1 is unlikely to have less along a null vector.


def rule_out_neighbours(attempt: Attempt) -> None:
    """The variables with w = 0 that could move must all have a positive diagonal."""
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
