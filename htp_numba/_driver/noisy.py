"""The stages of `solve` where each entry of q may be off by its noise."""

from functools import partial

import numpy as np

from .._compile import Floats
from .._core.attempt import SEARCH_BASE_NS, Attempt
from .._core.box import Box
from .._core.budget import Budget
from .._core.certificate import refutation
from .._core.knowledge import Knowledge
from .._core.problem import Candidate, Problem
from .._core.stages import run_call, run_stage
from .._core.trace import Log
from .._linalg.row_space import Submatrix
from .._methods.enumeration.branching import MAX_ORDER
from .._result import Result, Status
from .._sparsify.feasible_set import FeasibleSet
from .._sparsify.fitting.fitter import Fitter
from .._sparsify.fitting.rectangular import DenseColumns
from .._sparsify.lcp.face import Equations, Piece
from .._sparsify.lcp.noisy_rows import NoisyRows
from .._sparsify.lcp.operator import may_have_many_solutions
from .._sparsify.proofs.one_solution import has_one_solution
from .._sparsify.search import Search
from .._sparsify.steps.continuation import operator_run
from .easing import eased
from .report import report_attempt
from .run import solve_problem
from .settings import Settings

# The rows are eased by these shares of the noise. The first leaves room for rounding.
_SHARES = 1 - 1e-6, 1.0
_PRUNED_NONZEROS_FACTOR = 1.5  # A point that is denser beside the best would not overtake it.
_VERIFIED = "x was verified on M and q, with each row's violation at most its noise."


def run_noisy(
    problem: Problem, start: Floats | None, noise: Floats, settings: Settings, budget: Budget, log: Log
) -> Result:
    attempt = Attempt(problem, budget, None, settings.method, settings.first_effort, log)
    stages = _Stages(attempt, noise, settings)
    run_call(attempt, partial(stages.run, start))
    if not attempt.solved:
        attempt.limit = attempt.limit or stages.failure
    result = report_attempt(attempt, _VERIFIED)
    if result.status is Status.INFEASIBLE:
        result.message += " It holds for every q within the noise."
    return result


class _Stages:
    failure = Status.STALLED  # of the exact solves

    def __init__(self, attempt: Attempt, noise: Floats, settings: Settings) -> None:
        self.attempt, self._rows = attempt, NoisyRows(attempt, noise)
        self._problem, self._settings, self._budget = attempt.problem, settings, attempt.budget

    def run(self, start: Floats | None) -> None:
        attempt, problem = self.attempt, self._problem
        if self._offer(problem.origin.x, attempt.finder):
            attempt.knowledge = Knowledge.SPARSEST
            return
        if start is not None:
            self._offer(start, "warm_start")
        # The exact answer is a candidate too. A large problem gets it last, since noisy data makes it costly.
        is_exact_first = problem.n <= MAX_ORDER or not attempt.effort or not problem.matrix.has_entries
        found = [self._solve_exactly(start)] if is_exact_first else []
        if not any(result.success for result in found) and self.failure is not Status.NON_FINITE:
            found.append(self._solve_eased(start))
        if attempt.certificate is not None or self.failure is Status.NON_FINITE:
            return
        is_pruned_first = problem.n <= MAX_ORDER  # pruning is then cheap, and often makes the search needless
        if is_pruned_first:
            run_stage(attempt, "pruning", partial(self._prune, found[0].x, found[0].method))
        is_settled = attempt.record <= problem.origin.nonzeros + 1
        search = partial(self._search, problem.measure(found[-1].x))
        if attempt.effort and not is_settled:
            is_settled = run_stage(attempt, "search", search) is True
        if attempt.effort and not is_settled:
            if not attempt.shortcomings:
                attempt.fall_short("its runs left the question open")
            if len(found) == 1:
                found.append(self._solve_eased(None) if is_exact_first else self._solve_exactly(start))
        for result in sorted(found[1:] if is_pruned_first else found, key=lambda result: len(result.support)):
            if len(result.support) < _PRUNED_NONZEROS_FACTOR * attempt.record:
                run_stage(attempt, "pruning", partial(self._prune, result.x, result.method))
        if self._settings.effort > attempt.effort and not is_settled:
            attempt.effort, attempt.shortcomings = self._settings.effort, ()
            run_stage(attempt, "search", search)

    def _offer(self, x: Floats, method: str) -> bool:
        """Offer x as found by this method, and say whether it is within the noise."""
        self.attempt.running, found = method, self._rows.verified(x)
        self.attempt.offer(found)
        return self._problem.is_solved_by(found)

    def _solve(self, problem: Problem, start: Floats | None, settings: Settings) -> Result:
        result = solve_problem(problem, start, settings, self._budget, self.attempt.log)
        result.x = result.x[: self._problem.n]
        self._offer(result.x, result.method)
        if result.status not in (Status.SOLVED, Status.INFEASIBLE, Status.NO_SOLUTION):
            self.failure = result.status
        return result

    def _solve_exactly(self, start: Floats | None) -> Result:
        with self._budget.share(0.5):
            return self._solve(self._problem, start, self._settings)

    def _solve_eased(self, start: Floats | None) -> Result:
        problem, noise = self._problem, self._rows.noise
        settings = Settings.of(self._settings.method, 0.0, problem.tol)
        for share in _SHARES:
            larger = eased(problem, share * noise)
            result = self._solve(
                larger, None if start is None else np.pad(start, (0, larger.n - problem.n)), settings
            )
            if result.certificate is not None:
                y = result.certificate[: problem.n]
                if refutation(problem.with_q(problem.given_q + np.sign(y) * noise), y) > 0:
                    self.attempt.certificate = y
            if (
                result.status not in (Status.INFEASIBLE, Status.NO_SOLUTION)
                or self.attempt.certificate is not None
            ):
                break
        return result

    def _prune(self, x: Floats, method: str) -> Floats | None:
        """Offer the sparsest point within the noise that is found on x's support, and return it."""
        within = x if self._offer(x, method) else self._rows.refitted(x)
        if within is None or not self._offer(within, method):
            return None
        pruned = self._rows.pruned(within)
        return pruned if self._offer(pruned, method) else within

    def _search(self, near: Candidate) -> bool:
        """Say whether an x has been found that is so sparse that a sparser one is unlikely."""
        if self._problem.matrix.has_entries:
            return self._search_tight_rows(near)
        if not may_have_many_solutions(self.attempt):
            return False
        sparser = (
            x
            for x in operator_run(self._problem, 0, self._budget)
            if np.count_nonzero(x) < self.attempt.record
        )
        return any(self._prune(x, "htp") is not None for x in sparser)

    def _search_tight_rows(self, near: Candidate) -> bool:
        """Fit the rows that are nearly tight, each in units of its noise, if their rank leaves a choice."""
        attempt, problem, members = self.attempt, self._problem, self._rows.nearly_tight(near)
        if len(members) <= 1 or has_one_solution(problem.matrix):
            return False
        equations = Equations(attempt, Piece(members, members), SEARCH_BASE_NS)
        equations.complete()
        basis, units = equations.space.basis, attempt.balanced_scaling.units[members]
        widths = self._rows.widths(near)[members]
        if not 0 < len(basis) < len(members):
            return False
        block = Submatrix(problem.matrix, members, members, units)
        images, triangle = np.linalg.qr(block.dot(basis.T) / widths[:, None])
        A, missed = DenseColumns(triangle @ basis / units), near.w[members] / widths
        b = A.dot(near.x[members]) - missed @ images
        outside = missed @ missed - np.square(missed @ images).sum()
        fitter = Fitter(A, b, Box(problem.lower[members], problem.upper[members]), self._budget)

        def verify(values: Floats) -> Floats | None:
            x = near.x.copy()
            x[members] = values
            return None if self._prune(x, "htp") is None else attempt.best.x[members]

        radius = float(np.sqrt(max(len(members) - outside, 0.0)))  # as every row is within 1
        search = Search(
            FeasibleSet(fitter, radius), verify, attempt, attempt.effort, 2 * attempt.effort * SEARCH_BASE_NS
        )
        search.run()
        return search.is_settled
