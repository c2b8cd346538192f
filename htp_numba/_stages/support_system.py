"""The equations M[T,T] x = -q[T] for a support T that changes a little from one solve to the next."""

import numpy as np

from .._budget import Budget, TooLarge
from .._kernels.jit import Floats, Indices
from .._matrices import Matrix
from .._verify import Problem
from .factoring import Solver, factor_if_regular, plan_factoring, refine, require_room_for_copies
from .scaling import Scaling

_BORDER_COST = 1e7  # a cheaper factorisation is simply repeated
_MAX_BORDER = 60


class SupportSystem:
    """Factors one support, then reaches nearby ones through a small Schur complement."""

    def __init__(self, problem: Problem, scaling: Scaling, budget: Budget, max_cost: float) -> None:
        self._problem, self._scaling, self._budget, self._max_cost = problem, scaling, budget, max_cost
        self.factoring_cost = self.spent = 0.0
        self.regular = False
        self._base: tuple[Indices, Solver] | None = None
        self._responses: dict[int, Floats] = {}

    def solve(self, members: Indices, x: Floats) -> Floats | None:
        """The solution on `members`, nearest to x if there are many. None if it costs too much."""
        rows, units = self._scaling
        try:
            require_room_for_copies(self._problem.matrix, len(members))
            block = self._problem.matrix.scaled(rows, units, members)
            solve = self._bordered(members) or self._factored(members, block)
        except TooLarge:
            self.factoring_cost = np.inf
            return None
        if solve is None:
            return None
        b = -(rows * self._problem.q)[members]
        start = 0 * b if self.regular else (x / units)[members]
        solved = np.zeros(len(x))
        solved[members] = units[members] * refine(block, 0.0, solve, b, start, 20)
        return solved if np.isfinite(solved).all() else None

    def _factored(self, members: Indices, block: Matrix) -> Solver | None:
        if self.spent > self._max_cost:
            return None
        plan = plan_factoring(block)
        self.factoring_cost = plan.cost
        if plan.cost > self._max_cost:
            return None
        self.spent += plan.cost
        solve = factor_if_regular(block, plan)
        self.regular = solve is not None
        self._base = (members, solve) if solve is not None and plan.cost > _BORDER_COST else None
        self._responses = {}
        return solve or plan.factor(np.full(block.n, max(1e-10, plan.regularisation)))

    def _bordered(self, members: Indices) -> Solver | None:
        """Each added variable borders the factored block; so does each removed one, with a multiplier."""
        if self._base is None:
            return None
        base, solve_base = self._base
        added, removed = (
            np.setdiff1d(a, b, assume_unique=True) for a, b in ((members, base), (base, members))
        )
        if not 0 < len(added) + len(removed) <= _MAX_BORDER:
            return None
        pinned = np.searchsorted(base, removed)
        responses = np.array([self._response(j, j in removed) for j in np.concatenate([added, removed])]).T
        added_rows = self._block(added, base)
        schur = -np.vstack([added_rows @ responses, responses[pinned]])
        schur[: len(added), : len(added)] += self._block(added, added)
        if not np.isfinite(schur).all() or np.linalg.cond(schur) > 1e12:
            return None
        order = np.concatenate([base, added])

        def solve(b: Floats) -> Floats:
            whole = np.zeros(self._problem.matrix.n)
            whole[members] = b
            inner = solve_base(whole[base])
            outer = np.linalg.solve(
                schur, np.concatenate([whole[added] - added_rows @ inner, -inner[pinned]])
            )
            whole[order] = np.concatenate([inner - responses @ outer, outer[: len(added)]])
            return whole[members]

        return solve

    def _response(self, j: int, removed: bool) -> Floats:
        """The factored block's inverse times variable j's border column."""
        assert self._base is not None
        base, solve_base = self._base
        if j not in self._responses:
            self._budget.check_time()
            column = (base == j) * 1.0 if removed else self._block(base, np.array([j]))[:, 0]
            self._responses[j] = solve_base(column)
            self.spent += self.factoring_cost / _MAX_BORDER
        return self._responses[j]

    def _block(self, rows: Indices, columns: Indices) -> Floats:
        block = self._problem.matrix.block(rows, columns)
        return self._scaling.rows[rows, None] * block * self._scaling.units[columns]
