"""Certificates of infeasibility: y in the box's recession cone, with y'(M x + q) < 0 on the whole box."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

from .._compile import Floats, Indices, off_the_clock
from .._core.attempt import Attempt
from .._core.memory import TooLarge
from .._core.problem import Problem
from .._core.scaling import Scaling

_NOISE_LEVELS = 1e-9, 1e-4  # of a rough certificate's largest entry, below which entries are cleared on trial
_POLISHES = 4
_LARGEST_EXCESS = 1e-2  # a larger relative excess is no rounding of a certificate
_LEAST_SLACK, _SLACK_PER_NOISE = 1e-7, 10  # a column with less relative slack is taken to have none
_RANK_TOLERANCE, _LSQR_TOLERANCE = 1e-11, 1e-10
_DENSE_POLISH_ENTRIES = 1e6
_LSQR_ENTRIES, _LEAST_LSQR_STEPS, _MOST_LSQR_STEPS = 2e8, 100, 500  # large matrices get fewer
_ONE_SIGN = 1 - 1e-12  # terms whose sum is this share of their magnitudes all have one sign
_LP_ENTRIES, _LP_SECONDS = 5e6, 60.0
_LP_SETUP_COST = 1000.0  # nominal nanoseconds for an entry, before HiGHS first looks at its clock
_LP_OPTIMAL, _LP_OUT_OF_TIME = 0, 1


def try_certificate(attempt: Attempt, scaling: Scaling, direction: Floats) -> bool:
    """Polish a rough certificate of the scaled problem, record it if it holds, and say if that decides."""
    problem, (rows, units) = attempt.problem, scaling
    matrix, cone = problem.matrix, problem.recession_cone
    if not (matrix.has_entries and np.isfinite(direction).all()):
        return False
    for noise in _NOISE_LEVELS:
        y = direction
        for _ in range(_POLISHES):
            attempt.budget.check_time()
            y = np.clip(y, *cone)
            y = np.where(np.abs(y) > noise * np.abs(y).max(), y, 0.0)
            if not problem.origin.w @ (rows * y) < 0:
                break
            if attempt.offer_certificate(rows * y / np.abs(rows * y).max()):
                return attempt.decided
            slopes = units * matrix.dot(rows * y, transposed=True)
            sizes = units * matrix.abs_dot(np.abs(rows * y), transposed=True)
            # How fast y'w rises where x can go on for ever.
            excess = np.maximum(
                np.where(cone.upper > 0, slopes, -np.inf), np.where(cone.lower < 0, -slopes, -np.inf)
            )
            tight = np.flatnonzero(
                (sizes > 0) & (excess > -max(_LEAST_SLACK, _SLACK_PER_NOISE * noise) * sizes)
            )
            if not (len(tight) and excess.max() <= _LARGEST_EXCESS * sizes.max()):
                break
            support = np.flatnonzero(y)
            correction = _correction(attempt, scaling, support, tight, slopes[tight])
            if correction is None:
                return False
            y[support] -= correction
    return False


def _correction(
    attempt: Attempt, scaling: Scaling, support: Indices, tight: Indices, slopes: Floats
) -> Floats | None:
    """The least change of y on its support that takes away the slopes of the tight columns, if found."""
    matrix, rows, units = attempt.problem.matrix, scaling.rows[support], scaling.units[tight]
    if len(support) * len(tight) <= _DENSE_POLISH_ENTRIES:
        block = rows[:, None] * matrix.block(support, tight) * units
        return scipy.linalg.lstsq(
            block.T, slopes, _RANK_TOLERANCE, lapack_driver="gelsy", check_finite=False
        )[0]

    def spread(values: Floats, places: Indices) -> Floats:
        attempt.budget.check_time()
        full = np.zeros(matrix.n)
        full[places] = values
        return full

    operator = LinearOperator(
        (len(tight), len(support)),
        matvec=lambda y: units * matrix.dot(spread(rows * y, support), transposed=True)[tight],
        rmatvec=lambda x: rows * matrix.dot(spread(units * x, tight))[support],
        dtype=float,
    )
    steps = int(np.clip(_LSQR_ENTRIES / matrix.entries, _LEAST_LSQR_STEPS, _MOST_LSQR_STEPS))
    correction, _, _, left = lsqr(
        operator, slopes, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE, iter_lim=steps
    )[:4]
    return correction if left < _LARGEST_EXCESS * np.linalg.norm(slopes) else None


def try_single_rows(attempt: Attempt) -> None:
    """A violated row that no variable can help is a certificate by itself."""
    problem, matrix = attempt.problem, attempt.problem.matrix
    origin = problem.origin
    y = np.sign(np.clip(-origin.w, *problem.recession_cone)) * (matrix.diagonal <= 0)
    if y.any():
        rises, falls = origin.x < problem.upper, origin.x > problem.lower
        helps = y * matrix.dot(1.0 * rises - falls) > -_ONE_SIGN * matrix.abs_dot(
            (rises | falls).astype(float)
        )
        attempt.offer_certificate(np.where(helps, 0.0, y))


def run_feasibility_program(attempt: Attempt) -> None:
    """Minimise the highest value of y'(M x + q) on the box, over |y| <= 1."""
    problem, scaling, budget = attempt.problem, attempt.scaling, attempt.budget
    if problem.matrix.entries > _LP_ENTRIES:
        raise TooLarge(f"the feasibility program would have {problem.matrix.entries} entries")
    with off_the_clock():
        from scipy.optimize import linprog

    program = _feasibility_program(problem, scaling)
    if not (np.isfinite(program["c"]).all() and np.isfinite(program["A_ub"].data).all()):
        return  # the units are beyond float64
    for method in "highs-ds", "highs-ipm":
        budget.require_time(_LP_SETUP_COST * program["A_ub"].nnz, "the feasibility program")
        found = linprog(
            **program, method=method, options={"time_limit": min(_LP_SECONDS, max(budget.seconds_left, 0))}
        )
        if found.status == _LP_OUT_OF_TIME or (found.status == _LP_OPTIMAL and found.fun >= 0):
            break
        if found.status == _LP_OPTIMAL and try_certificate(attempt, scaling, found.x[: problem.n]):
            return
    budget.check_time()


def _feasibility_program(problem: Problem, scaling: Scaling) -> dict[str, Any]:
    """The linear program for a certificate.

    Its variables are y, then t = U'y if M has factors, then the positive part of M'y where x has two bounds.
    """
    matrix, n, cone = problem.matrix.scaled(*scaling), problem.n, problem.recession_cone
    has_lower, has_upper = cone.lower == 0, cone.upper == 0
    corner = np.where(has_lower, problem.lower, np.where(has_upper, problem.upper, 0.0)) / scaling.units
    boxed = np.flatnonzero(has_lower & has_upper)
    if matrix.factors is None:
        slopes = sp.csr_array(matrix.toarray().T if matrix.sparse is None else matrix.sparse.T)
        links = sp.csr_array((0, n))
    else:
        left, right, shift = matrix.factors
        slopes = sp.hstack([sp.diags_array(shift), sp.csr_array(right)], format="csr")
        links = sp.csr_array(np.hstack([left.T, -np.eye(left.shape[1])]))
    slopes = sp.hstack([slopes, -sp.eye_array(n, format="csc")[:, boxed]], format="csr")
    rank, free = links.shape[0], ~(has_lower | has_upper)
    signs = sp.diags_array(np.where(has_lower, 1.0, -1.0), format="csr")[np.flatnonzero(~free)]
    equations = sp.vstack(
        [slopes[np.flatnonzero(free)], sp.hstack([links, sp.csr_array((rank, len(boxed)))])]
    )
    widths = (problem.upper - problem.lower)[boxed] / scaling.units[boxed]
    return {
        "c": np.concatenate([scaling.rows * problem.q + matrix.dot(corner), np.zeros(rank), widths]),
        "A_ub": signs @ slopes,
        "b_ub": np.zeros(signs.shape[0]),
        "A_eq": equations,
        "b_eq": np.zeros(equations.shape[0]),
        "bounds": [*np.sign(cone).T, *[(None, None)] * rank, *[(0, None)] * len(boxed)],
    }
