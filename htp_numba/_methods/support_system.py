"""The exact finish for supports of any size, with the libraries' factorisations or by products."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from .._compile import Floats, Indices
from .._core.attempt import Attempt
from .._core.budget import Budget, OutOfTime
from .._core.knowledge import Knowledge
from .._core.lcp import EXACT, Point, point_at
from .._core.memory import TooLarge
from .._core.problem import Candidate, Problem
from .._core.scaling import Scaling
from .._linalg.factoring import plan_factoring, require_room_for_copies
from .._linalg.krylov import block_operator, solve_by_products
from .._linalg.lu import elimination_cost
from .._linalg.plan import Solver, factor_with_test, refine
from .._matrix.base import Matrix
from .finish import BRIEF_SOLVES, FULL_SOLVES, Regularity, eliminate, finish

ELIMINATED_ORDER = 200  # Up to this order, the compiled elimination beats LAPACK with its overhead.
_BORDER_COST = 1e7  # A cheaper factorisation is simply repeated.
_MAX_BORDER_COLUMNS = 60  # Their solves cost about as much as a new factorisation.
_MAX_CONDITION = 1e12  # A border whose Schur complement has a larger condition number is not used.
_SINGULAR_SHIFT = 1e-10  # This shift bounds the steps along null vectors.
_MAX_REFINEMENTS = 20
_ROUGH_ACCURACY = 1e-2  # While the support changes, a solve lowers its residual only by this factor.
_PRODUCT_ROUNDING = 1e-15  # A residual below this share of the rows' scale is rounding.
_RETRY_FACTOR = 4.0  # A factorisation that was refused is taken to cost this multiple of what was allowed.
_RUNAWAY_FACTOR = 1e3  # A step that far beyond x means that singular equations contradict each other.


class System(ABC):
    """Solves M[T,T] step = w[T] for the finish."""

    def __init__(self, problem: Problem, scaling: Scaling, budget: Budget, max_cost: float = np.inf) -> None:
        self._problem, self.scaling, self._budget, self._max_cost = problem, scaling, budget, max_cost
        self.factoring_cost = 0.0  # of one factorisation, whether or not it was made
        self.spent = 0.0

    @abstractmethod
    def step(self, point: Point, members: Indices) -> Regularity:
        """Move x on `members` so that w vanishes there, by the shortest way if there are many."""

    def finished(self, x: Floats, max_solves: int = FULL_SOLVES) -> tuple[Candidate, Knowledge]:
        """The best point met, and what is known about it if it is a solution."""
        problem, point = self._problem, point_at(self._problem.clip(x))
        matrix, lcp = problem.matrix.storage, problem.lcp
        residual, is_regular, _, _ = finish(matrix, lcp, self.scaling, point, self, max_solves)
        return Candidate.of(point, residual), Knowledge.REGULAR if is_regular else Knowledge.SOLVED


class ProductSystem(System):
    """Solves by a Krylov method, for an operator. Its cost is counted in products."""

    def __init__(
        self, problem: Problem, scaling: Scaling, budget: Budget, max_products: float, is_rough: bool = False
    ) -> None:
        """If the support `is_rough`, it is solved roughly for as long as it keeps changing."""
        super().__init__(problem, scaling, budget, max_products)
        self._previous = np.empty(0, np.intp) if is_rough else None

    def step(self, point: Point, members: Indices) -> Regularity:
        members, matrix = np.sort(members.astype(np.intp)), self._problem.matrix
        rows, units = (scales[members] for scales in self.scaling)
        b = rows * point.w[members]
        if self.spent >= self._max_cost or not (len(b) and np.isfinite(b).all()):
            return Regularity.NOT_TAKEN
        rounding = _PRODUCT_ROUNDING * (rows * point.scale[members]).max()
        accuracy = min(_ROUGH_ACCURACY, rounding / (np.abs(b).max() or 1.0))
        if self._previous is not None and not np.array_equal(members, self._previous):
            accuracy, self._previous = _ROUGH_ACCURACY, members
        block = block_operator(matrix, self.scaling, members, members, self._count_product)
        products = int(self._max_cost - self.spent) + 1
        step = solve_by_products(block.matvec, b, matrix.is_symmetric, accuracy, products)
        if not np.isfinite(step).all():
            return Regularity.NOT_TAKEN
        point.x[members] -= units * step
        return Regularity.NEARLY_SINGULAR

    def _count_product(self) -> None:
        self._budget.check()
        self._budget.spend(1)
        self.spent += 1


class SupportSystem(System):
    """Factors one support, and reaches nearby ones by bordering."""

    _regular = False
    _base: tuple[Indices, Solver] | None = None
    _responses: dict[int, Floats]

    def __init__(
        self,
        problem: Problem,
        scaling: Scaling,
        budget: Budget,
        max_cost: float = np.inf,
        *,
        refuses_singular: bool = False,
    ) -> None:
        super().__init__(problem, scaling, budget, max_cost)
        self._refuses_singular = refuses_singular

    def step(self, point: Point, members: Indices) -> Regularity:
        self._budget.check_time()
        matrix, (rows, units) = self._problem.matrix, self.scaling
        if not np.isfinite(point.w[members]).all():
            return Regularity.NOT_TAKEN
        if len(members) <= ELIMINATED_ORDER:
            self.spent += elimination_cost(len(members))
            return eliminate(matrix.storage, self.scaling, point, members)
        members = np.sort(members.astype(np.intp))
        b = rows[members] * point.w[members]
        try:
            solve = self.solver(members)
            step = None if solve is None else solve(b)
        except (TooLarge, OutOfTime, MemoryError):
            self.factoring_cost = _RETRY_FACTOR * self._max_cost
            return Regularity.NOT_TAKEN
        longest = np.inf if self._regular else _RUNAWAY_FACTOR * np.abs(point.x / units).max()
        if step is None or not np.abs(step).max() < longest:
            return Regularity.NOT_TAKEN
        point.x[members] -= units[members] * step
        return Regularity.NONSINGULAR if self._regular else Regularity.SINGULAR

    def divide(self, point: Point, members: Indices) -> bool:
        """Write the block's inverse times w to x, however large that is. Say whether that was possible."""
        if len(members) <= ELIMINATED_ORDER:
            return bool(self.step(point, members))
        members, (rows, units) = members.astype(np.intp), self.scaling
        if (solve := self.solver(members)) is not None:
            point.x[members] = units[members] * solve(rows[members] * point.w[members])
        return solve is not None

    @classmethod
    def kept_for(cls, attempt: Attempt) -> "SupportSystem":
        """The system that has served this matrix before, with its factors. It refuses singular blocks."""
        problem, budget = attempt.problem, attempt.budget
        if (system := problem.matrix.kept_system) is None:
            system = problem.matrix.kept_system = cls(
                problem, attempt.balanced_scaling, budget, refuses_singular=True
            )
        system._problem, system._budget = problem, budget
        return system

    def solver(self, members: Indices) -> Solver | None:
        """A solver for the scaled block on these sorted members, or None if that is refused."""
        matrix = self._problem.matrix
        require_room_for_copies(matrix, len(members))
        block = matrix.scaled(*self.scaling, members)
        solve = self._bordered(members) or self._factored(members, block)
        return None if solve is None else partial(refine, block, 0.0, solve, steps=_MAX_REFINEMENTS)

    def _factored(self, members: Indices, block: Matrix) -> Solver | None:
        if self.spent > self._max_cost:
            return None
        plan = plan_factoring(block, self._budget, self._max_cost)
        self.factoring_cost = plan.cost
        if plan.cost > self._max_cost:
            return None
        self.spent += plan.cost
        self._base = None
        solve, self._regular = factor_with_test(block, plan, self._budget)
        if not self._regular and self._refuses_singular:
            return None
        if not self._regular and (solve is None or not plan.needs_regularisation):
            solve = plan.factor(np.full(block.n, max(_SINGULAR_SHIFT, plan.regularisation)), self._budget)
        self._base, self._responses = None if solve is None else (members, solve), {}
        return solve

    def _bordered(self, members: Indices) -> Solver | None:
        """Each added variable borders the factored block; so does each removed one, with a multiplier."""
        if self._base is None:
            return None
        base, solve_base = self._base
        added, removed = members[~np.isin(members, base)], base[~np.isin(base, members)]
        if not len(added) + len(removed):
            return solve_base
        if (
            not self._regular
            or self.factoring_cost < _BORDER_COST
            or len(added) + len(removed) > _MAX_BORDER_COLUMNS
        ):
            return None
        pinned = np.searchsorted(base, removed)
        responses = np.array([self._response(j, j in removed) for j in np.concatenate([added, removed])]).T
        added_rows = self._block(added, base)
        schur = -np.vstack([added_rows @ responses, responses[pinned]])
        schur[: len(added), : len(added)] += self._block(added, added)
        if not np.isfinite(schur).all() or np.linalg.cond(schur) > _MAX_CONDITION:
            return None
        order = np.concatenate([base, added])

        def solve(b: Floats) -> Floats:
            whole = np.zeros(self._problem.n)
            whole[members] = b
            inner = solve_base(whole[base])
            outer = np.linalg.solve(schur, np.r_[whole[added] - added_rows @ inner, -inner[pinned]])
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
            self.spent += self.factoring_cost / _MAX_BORDER_COLUMNS
        return self._responses[j]

    def _block(self, rows: Indices, columns: Indices) -> Floats:
        block = self._problem.matrix.block(rows, columns)
        return self.scaling.rows[rows, None] * block * self.scaling.units[columns]


def offer_finished(
    attempt: Attempt, x: Floats, knowledge: Knowledge = Knowledge.SOLVED, max_solves: int = BRIEF_SOLVES
) -> bool:
    """Finish a point that should have the right support, and offer it. Say whether it is a solution."""
    system = SupportSystem(attempt.problem, attempt.balanced_scaling, attempt.budget)
    candidate, found_out = system.finished(x, max_solves)
    same_support = not (attempt.problem.is_inner(candidate.x) & (x == 0)).any()
    attempt.offer(candidate, max(found_out, knowledge if same_support else Knowledge.SOLVED))
    return attempt.problem.is_solved_by(candidate)


def offer_moved(attempt: Attempt, x: Floats, knowledge: Knowledge) -> bool:
    """Offer a point that has moved along a face, and say if it is the sparsest solution yet.

    The finish factors the whole support, so it runs only if the point is no solution as it is.
    """
    before, candidate = attempt.record, attempt.snapped(x)
    attempt.offer(candidate, knowledge)
    if not attempt.problem.is_solved_by(candidate):
        offer_finished(attempt, candidate.x, knowledge)
    return attempt.record < before


def make_exact(attempt: Attempt) -> None:
    """Finish the solution in hand, unless it is exact already."""
    if attempt.best.residual > EXACT:
        offer_finished(attempt, attempt.best.x, attempt.knowledge)
