"""The problem in which every row is eased by its noise. For M = A'A it is the lasso.

If M is monotone, it has a solution whenever any q within the noise has one.
"""

import numpy as np
import scipy.sparse as sp

from .._compile import Floats
from .._core.box import Box
from .._core.problem import Problem
from .._matrix.csr import from_scipy
from .._matrix.dense import DenseMatrix

_WRITTEN_OUT_ORDER = 5000  # A matrix that is not sparse is copied with further rows only up to this order.


def eased(problem: Problem, noise: Floats) -> Problem:
    """Shift each row whose w has a required sign. Its first n variables are x.

    A free variable's row may need either shift. So that shift is a further variable, between -noise and
    noise, which goes to the bound on the side of x.
    """
    matrix, n, (falls, rises) = problem.matrix, problem.n, problem.recession_cone
    q = problem.given_q + (np.sign(falls) + np.sign(rises)) * noise
    free = np.flatnonzero((falls < 0) & (rises > 0) & (noise > 0))
    if not (len(free) and matrix.is_in_memory and (matrix.sparse is not None or n <= _WRITTEN_OUT_ORDER)):
        return problem.with_q(q)
    links = sp.eye_array(n, format="csc")[:, free]
    box = Box(np.r_[problem.lower, -noise[free]], np.r_[problem.upper, noise[free]])
    q = np.r_[q, np.zeros(len(free))]
    if matrix.sparse is not None:
        larger = from_scipy(sp.block_array([[matrix.sparse, links], [-links.T, None]], format="csr"))
        return Problem(larger, q, box, problem.tol)
    array = np.pad(matrix.toarray(), (0, len(free)))
    array[:n, n:], array[n:, :n] = links.toarray(), -links.T.toarray()
    return Problem(DenseMatrix(array), q, box, problem.tol)
