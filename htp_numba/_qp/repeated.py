"""A program of the package's own that is solved again and again, for other q and b."""

import numpy as np

from .._api.inputs import as_matrix
from .._compile import Floats
from .._core.budget import Budget
from .._core.lcp import ACCURATE
from .._driver.intake import NOTHING
from .._driver.run import solve_lcp
from .._driver.settings import Settings
from .._low_rank import LowRank
from .._matrix.csr import SparseMatrix
from .._result import Status
from .inputs import as_program
from .program import conditions_of, storage_of

_SETTINGS = Settings.of("auto", 1.0, ACCURATE)


class RepeatedProgram:
    """Minimise x'P x / 2 + q'x with a few equations A x = b and lb <= x <= ub, for a P that has been checked.

    It assembles the optimality conditions once, and starts each solve from the answer before. Where P is
    singular, the search of `solve` looks for a sparse minimiser.
    """

    is_unsolvable = False  # the last solve has proved that the program is infeasible or unbounded

    def __init__(self, P: Floats | LowRank, A: Floats, lb: Floats, ub: Floats) -> None:
        self._n, self._start, is_factored = len(lb), NOTHING, isinstance(P, LowRank)
        q, b = np.zeros(self._n), np.zeros(len(A))
        program = as_program(None if is_factored else P, q, None, None, A, b, lb, ub, None, None)[0]
        conditions = conditions_of(program)[0]
        self._bounds = conditions.vectors[1:]
        if isinstance(P, LowRank):
            self._matrix = as_matrix(_factored_conditions(P, A), False)
        else:
            self._matrix = as_matrix(SparseMatrix(storage_of(conditions)).toarray(), False)

    def solve(self, q: Floats, b: Floats) -> tuple[Floats, bool]:
        """Find the minimiser for this q and b, and say whether it is verified."""
        found = solve_lcp(self._matrix, (np.append(q, b), *self._bounds, self._start), _SETTINGS, Budget())
        self._start = found.x.copy() if found.success else NOTHING
        self.is_unsolvable = found.status is Status.INFEASIBLE
        return found.x[: self._n], found.success


def _factored_conditions(P: LowRank, C: Floats) -> LowRank:
    """Form [[P, C'], [-C, 0]] with two more factors for each row of C."""
    zeros, identity, below = np.zeros((len(C), len(C))), np.eye(len(C)), np.zeros((len(C), P.U.shape[1]))
    left = np.block([[P.U, C.T, 0 * C.T], [below, zeros, -identity]])
    right = np.block([[P.V, 0 * C.T, C.T], [below, identity, zeros]])
    return LowRank(left, right, diag=np.append(P.diag, np.zeros(len(C))))
