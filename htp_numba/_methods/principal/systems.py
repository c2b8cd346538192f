"""Solvers for M + diag(shift) that serve one step after another. An infinite shift holds its variable."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..._compile import Floats, Indices
from ..._core.budget import Budget
from ..._core.memory import TooLarge
from ..._core.structure import structure_of
from ..._linalg import ldu
from ..._linalg.minimum_degree import fill_reducing_order
from ..._linalg.multigrid import Multigrid
from ..._linalg.plan import MAX_FACTORING_NS
from ..._linalg.sparse import diagonal_order, sparse_cost
from ..._matrix.base import Matrix
from ..._matrix.csr import from_scipy
from ..gauss_seidel import has_ample_margin

_NARROW_BAND = 10  # Up to this bandwidth, the given order is as good as any.
_PLANAR_SQUARED_BANDWIDTH_PER_ROW = 4.0  # A grid with no more counts as plane.
_FACTORED_ORDER = 20_000  # Beyond this order, multigrid is faster than a factorisation on a plane grid.
_SAFE_PIVOT = 1e-9  # A pivot above this share of its diagonal entry is surely positive.


class Direct:
    """An exact solver with the interface of `Multigrid`."""

    def __init__(self, matrix: Matrix, order: Indices) -> None:
        self.factors = ldu.analyse(matrix.storage, order, matrix.is_symmetric)

    def factor(self, shift: Floats) -> None:
        ldu.factor(self.factors, shift)

    def solve(self, b: Floats, accuracy: float, budget: Budget) -> Floats:
        return ldu.solved(self.factors, b)


ShiftedSystem: TypeAlias = Direct | Multigrid


def is_narrow(matrix: Matrix) -> bool:
    return matrix.once(structure_of).bandwidth <= _NARROW_BAND


def is_cheap_to_factor(matrix: Matrix) -> bool:
    bandwidth = matrix.once(structure_of).bandwidth
    return bandwidth <= _NARROW_BAND or (
        matrix.n <= _FACTORED_ORDER and bandwidth**2 <= _PLANAR_SQUARED_BANDWIDTH_PER_ROW * matrix.n
    )


def factored_system(matrix: Matrix, budget: Budget) -> Direct:
    """Use a factorisation for this matrix from now on. Raise TooLarge if that would cost too much."""
    ordering, purpose = diagonal_order(matrix, budget), f"a sparse factorisation of order {matrix.n}"
    if sparse_cost(ordering) > MAX_FACTORING_NS:
        raise TooLarge(f"{purpose} would take too long")
    budget.require_time(sparse_cost(ordering), purpose)
    matrix.tell(shifted_system, system := Direct(matrix, ordering.order))
    return system


def is_dominant_in_some_units(matrix: Matrix) -> bool:
    """Whether a scaling of the variables makes M dominant. Only an M that is cheap to factor is tested.

    That is so if the comparison matrix, whose entries off the diagonal are -|M_ij|, has positive pivots.
    """
    if not is_cheap_to_factor(matrix):
        return False
    comparison = from_scipy(sp.csr_array(sp.diags_array(2 * matrix.diagonal) - matrix.pattern()))
    return _has_positive_pivots(_direct(comparison))


def _direct(matrix: Matrix) -> Direct:
    order = np.arange(matrix.n) if is_narrow(matrix) else fill_reducing_order(matrix.storage).order
    return Direct(matrix, order)


def _has_positive_pivots(system: Direct) -> bool:
    return bool(ldu.factor(system.factors, np.zeros(len(system.factors.order))) > _SAFE_PIVOT)


def shifted_system(matrix: Matrix) -> ShiftedSystem | None:
    """The solver for a sparse P-matrix.

    It is None if M is not seen to be one, or if iterations suit it better.
    """
    structure = matrix.once(structure_of)
    if is_cheap_to_factor(matrix) and (structure.is_dominant or matrix.is_symmetric):
        system = _direct(matrix)
        return system if structure.is_dominant or _has_positive_pivots(system) else None
    if structure.is_dominant and structure.is_z_matrix and not has_ample_margin(matrix):
        multigrid = Multigrid(matrix)
        return multigrid if multigrid.is_usable else None
    return None
