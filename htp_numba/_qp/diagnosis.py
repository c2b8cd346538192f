"""Why a program has no minimiser: constraints that conflict, or a direction of endless descent."""

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.attempt import Attempt
from .._core.box import Box
from .._core.budget import Budget
from .._core.certificate import refutation
from .._core.lcp import EXACT, NEGLIGIBLE
from .._core.problem import Problem
from .._linalg.highs import solve_linear_program
from .._methods.infeasibility import try_certificate
from .._result import Conflict, Status
from .assembly import block_of
from .program import NO_LIMIT, Program
from .solving import solve_checked

_LP_ENTRIES = 1e5  # A conflict with more entries is not made smaller.
_MAX_LP_SECONDS = 2.0
_NUMBERS_PER_MESSAGE = 8  # of each kind


def diagnose(
    program: Program, problem: Problem, hint: Floats | None, budget: Budget
) -> tuple[Status, Floats] | None:
    """The status with its proof: multipliers, or a feasible x followed by a direction.

    `hint` is a certificate for the optimality conditions.
    """
    n = len(program.q)
    if hint is None or (proof := _without_x(problem, hint, n)) is None:
        identity = block_of(sp.eye_array(n, format="csr"))
        nearest, _ = solve_checked(program._replace(P=identity, q=np.zeros(n)), problem.tol, budget)
        if nearest.success:
            direction = _direction(program, problem, hint, budget)
            return None if direction is None else (Status.UNBOUNDED, np.r_[nearest.x[:n], direction])
        if nearest.certificate is None or (proof := _without_x(problem, nearest.certificate, n)) is None:
            return None
    smaller = _least_conflict(program, problem, proof, budget)
    return Status.INFEASIBLE, proof if smaller is None else smaller


def _without_x(problem: Problem, certificate: Floats, n: int) -> Floats | None:
    proof = np.r_[np.zeros(n), certificate[n:]]
    return proof if refutation(problem, proof) > 0 else None


def _least_conflict(program: Program, problem: Problem, proof: Floats, budget: Budget) -> Floats | None:
    """A vertex of the set of proofs needs each of its constraints (Gleeson and Ryan, 1990)."""
    n, rows, proof = len(program.q), np.flatnonzero(proof), np.sign(proof)
    used = program.constraints()[rows - n].T * proof[rows]
    below, above = (np.flatnonzero(np.abs(bound[:n]) < NO_LIMIT) for bound in (problem.lower, problem.upper))
    if len(rows) <= 1 or used.nnz > _LP_ENTRIES or budget.seconds_left <= 0:
        return None

    identity, sides = sp.eye_array(n, format="csc"), problem.given_q[rows] * proof[rows]
    sides = np.r_[sides, -problem.lower[below], problem.upper[above]]
    columns = sp.hstack([used, -identity[:, below], identity[:, above]])
    found = solve_linear_program(
        abs(columns).sum(axis=0),
        min(_MAX_LP_SECONDS, budget.seconds_left),
        A_eq=sp.vstack([columns, sides[None] / np.abs(sides).max()]),
        b_eq=np.r_[np.zeros(n), -1.0],
    )
    if not found.success:
        return None
    smaller = np.zeros(problem.n)
    smaller[rows] = proof[rows] * found.x[: len(rows)]
    attempt = Attempt(problem, Budget())  # whose polish removes the program's rounding
    try_certificate(attempt, attempt.scaling, smaller / attempt.scaling.rows)
    return attempt.certificate


def conflict_of(program: Program, proof: Floats) -> tuple[Conflict, Floats]:
    """The constraints of a proof, and the multipliers of the bounds that complete it."""
    n, constraints, (_, z, y) = len(program.q), program.constraints(), program.split(proof)
    z_box = -(constraints.T @ proof[n:])
    terms = abs(constraints).T @ np.abs(proof[n:])
    is_needed = np.abs(z_box) > NEGLIGIBLE * terms
    conflict = Conflict(*map(np.flatnonzero, (z, y, is_needed & (z_box < 0), is_needed & (z_box > 0))))
    # A bound that the conflict does not need may still have to take up a little, for the terms to cancel.
    has_bound = np.abs(np.where(z_box < 0, program.lb, program.ub)) < NO_LIMIT
    return conflict, np.where(is_needed | (has_bound & (np.abs(z_box) > EXACT * terms)), z_box, 0.0)


def describe(conflict: Conflict) -> str:
    def listed(numbers: Indices) -> str:
        more = (
            f" and {len(numbers) - _NUMBERS_PER_MESSAGE} more" if len(numbers) > _NUMBERS_PER_MESSAGE else ""
        )
        return f"{numbers[:_NUMBERS_PER_MESSAGE].tolist()}{more}"

    kinds = "rows {} of G", "rows {} of A", "lb at {}", "ub at {}"
    parts = (
        kind.format(listed(numbers)) for kind, numbers in zip(kinds, conflict, strict=True) if len(numbers)
    )
    return f"No x meets these constraints together: {', '.join(parts)}."


def _direction(program: Program, problem: Problem, hint: Floats | None, budget: Budget) -> Floats | None:
    """A direction of endless descent, or None.

    If the certificate gives none, it is the projection of -q onto the directions that cost nothing.
    """
    n = len(program.q)
    if hint is not None and (direction := _checked_direction(problem, hint[:n], budget)) is not None:
        return direction
    h, h_lower, lb, ub = (
        np.where(np.abs(limit) < NO_LIMIT, 0.0, np.copysign(np.inf, limit))
        for limit in (program.h, program.h_lower, program.lb, program.ub)
    )
    level = sp.vstack([program.A.to_scipy(), program.P.to_scipy()], format="csr")
    identity, zeros = block_of(sp.eye_array(n, format="csr")), np.zeros(level.shape[0])
    cone = Program(identity, program.q, program.G, h, h_lower, block_of(level), zeros, lb, ub)
    return _checked_direction(problem, solve_checked(cone, problem.tol, budget)[0].x[:n], budget)


def _checked_direction(problem: Problem, d: Floats, budget: Budget) -> Floats | None:
    """With multipliers of zero, a direction is a certificate. Polish d, and return it if it is one."""
    box = Box(
        *(np.where(np.abs(limit) < NO_LIMIT, limit, np.copysign(np.inf, limit)) for limit in problem.lcp.box)
    )
    attempt = Attempt(Problem(problem.matrix, problem.given_q.copy(), box, problem.tol), budget)
    y = np.pad(d, (0, problem.n - len(d)))
    if d.any() and not attempt.offer_certificate(y / np.abs(y).max()):
        try_certificate(attempt, attempt.scaling, y / attempt.scaling.rows)
    return None if attempt.certificate is None else attempt.certificate[: len(d)]
