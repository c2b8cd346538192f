"""`solve_qp`: its signature, its options and the check of convexity."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._api import options
from .._api.bounds import as_costs
from .._arrays import as_vector
from .._compile import Floats
from .._core.budget import Budget, OutOfBudget, OutOfTime
from .._core.lcp import ACCURATE
from .._core.trace import Log, reporting
from .._driver.settings import Settings
from .._result import QpResult, Status
from .answer import answer, as_qp_result
from .assembly import Verdict
from .convexity import FEW_DIGITS, ROUNDING, is_convex
from .inputs import as_program, raise_for_fault, with_factors, without_factors
from .program import Conditions, Program, conditions_of
from .solving import solve_by_route, solve_checked, try_small
from .units import cost_factor, in_given_costs, with_costs_times

_CONVEXITY_UNKNOWN = "time_limit was reached before P was shown to be positive semidefinite. Raise it."
_NOT_CONVEX = "P is not positive semidefinite, so the program is not convex"


def solve_qp(
    P: Any,
    q: ArrayLike,
    G: Any = None,
    h: ArrayLike | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    *,
    h_lower: ArrayLike | None = None,
    x0: ArrayLike | QpResult | None = None,
    sparsify: bool | Literal["thorough", "exact"] = False,
    nonzero_cost: ArrayLike | None = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    verbose: bool = False,
) -> QpResult:
    """Minimise x'P x / 2 + q'x with h_lower <= G x <= h, A x = b and lb <= x <= ub.

    Parameters
    ----------
    P : (n, n) array_like, SciPy sparse matrix, LowRank or None
        Symmetric, with both triangles, and positive semidefinite. None makes it a linear program.
    q : (n,) array_like
    G, A : (rows, n) array_like or SciPy sparse matrix, optional
        A single row may be a vector.
    h, h_lower, b : float or (rows,) array_like, optional
        An entry of h or h_lower that is infinite, or at least 1e20 in size, is no constraint.
    lb, ub : float or (n,) array_like, optional
        By default x has no bounds.
    x0 : (n,) array_like or QpResult, optional
        A warm start. An earlier result also brings its multipliers.
    sparsify : bool, "thorough" or "exact"
        Whether to look for the minimiser with the fewest nonzeros in x. "exact" goes on to a proof.
    nonzero_cost : float or (n,) array_like, optional
        What each variable adds to the count if it is nonzero. It guides the search, so pass `sparsify` too.
    tol, max_iter, time_limit, progress, verbose
        As for `solve`.

    Returns
    -------
    QpResult
        Its status is that of `solve`, or "unbounded". Active bounds are met exactly, and the multipliers
        of inactive constraints are exactly zero.

    Raises
    ------
    ValueError, TypeError
        For bad input, which includes a P that is not symmetric or not convex.

    Examples
    --------
    The point nearest to (2, 0) with x0 + x1 <= 1 and x >= 0:

    >>> from htp_numba import solve_qp
    >>> result = solve_qp([[1, 0], [0, 1]], [-2, 0], G=[1, 1], h=1, lb=0)
    >>> result.x.round(9), result.z.round(9), result.z_box.round(9)
    (array([1., 0.]), array([1.]), array([ 0., -1.]))
    """
    settings, progress = options.checked("auto", tol, sparsify, True, progress, verbose)
    budget = options.budget(max_iter, time_limit)
    program, factor, x0, nonzero_cost = as_program(P, q, G, h, A, b, lb, ub, h_lower, x0, nonzero_cost)
    if nonzero_cost is not None:
        settings = settings._replace(costs=as_costs(nonzero_cost, len(program.q)))
    options.limit_proof(settings, budget)
    start = None if x0 is None else _start(program, x0)
    if progress or settings.verbose:
        with reporting(budget, progress, settings.verbose, desc="qp", unit="it"):
            return _solve(program, factor, start, settings, budget)
    return _solve(program, factor, start, settings, budget)


def solve_convex(P: Any, q: Floats, *constraints: Any, x0: QpResult | None = None) -> QpResult:
    """Solve a program of the package's own, whose P has been checked.

    The status "infeasible" also stands for unbounded.
    """
    program, factor, *_ = as_program(P, q, *constraints, None, None)  # type: ignore[call-arg]
    start, budget = None if x0 is None else _start(program, x0), Budget()
    whole, start = (program, start) if factor is None else with_factors(program, factor, start)
    found, conditions = solve_checked(whole, ACCURATE, budget, start)
    return without_factors(as_qp_result(whole, conditions, found, budget), program)


def _start(program: Program, x0: Any) -> Floats:
    sizes = {"x": len(program.q), "z": len(program.h), "y": len(program.b)}
    if isinstance(x0, QpResult):
        return program.joined(*(as_vector(getattr(x0, part), f"x0.{part}", n) for part, n in sizes.items()))
    return program.joined(as_vector(x0, "x0", sizes["x"]), np.zeros(sizes["z"]), np.zeros(sizes["y"]))


def _solve(
    program: Program, factor: Floats | None, start: Floats | None, settings: Settings, budget: Budget
) -> QpResult:
    if factor is not None:
        whole, start = with_factors(program, factor, start)
        costs = np.ones(len(factor)) if settings.costs is None else settings.costs
        wider = settings._replace(
            costs=np.pad(costs, (0, factor.shape[1]))
        )  # the further variables do not count
        result = without_factors(_solve(whole, None, start, wider, budget), program)
        if settings.costs is None:
            result.fewest_possible, result.total_cost = round(result.fewest_possible), None
        return result
    (conditions, verdict), n = conditions_of(program), len(program.q)
    if verdict < Verdict.UNPROVED:
        raise_for_fault(program, verdict)
    if (scale := cost_factor(conditions, n)) == 1.0:
        return _solve_conditions(program, conditions, verdict, start, settings, budget)
    program, start = (
        with_costs_times(program, scale),
        None if start is None else np.r_[start[:n], scale * start[n:]],
    )
    return in_given_costs(_solve_conditions(program, *conditions_of(program), start, settings, budget), scale)


def _solve_conditions(
    program: Program,
    conditions: Conditions,
    verdict: Verdict,
    start: Floats | None,
    settings: Settings,
    budget: Budget,
) -> QpResult:
    log = Log(budget, settings.verbose)
    if found := try_small(program, conditions, start, settings.tol, budget, log):
        return answer(program, conditions, found, settings, budget, log)
    result = None
    try:
        is_in_doubt = verdict != Verdict.CONVEX and not is_convex(program.P, ROUNDING, budget)
        if is_in_doubt and not is_convex(program.P, FEW_DIGITS, budget):
            raise ValueError(_NOT_CONVEX)
        found = solve_by_route(program, conditions, start, settings.tol, budget, log)
        result = answer(program, conditions, found, settings, budget, log)
        if is_in_doubt and result.success and not is_convex(program.P, ROUNDING, budget, result.z_box == 0):
            raise ValueError(
                f"{_NOT_CONVEX}. If that is due to rounding, add {FEW_DIGITS:g} of its diagonal to it"
            )
    except (OutOfBudget, OutOfTime):
        with budget.share(0.0, 0):
            found = solve_by_route(program, conditions, start, settings.tol, budget, log)
        result = result or as_qp_result(program, conditions, found, budget)
        result.status, result.message, result.proved_sparsest = Status.TIME_LIMIT, _CONVEXITY_UNKNOWN, False
    return result
