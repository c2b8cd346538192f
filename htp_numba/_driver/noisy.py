"""The stages of `solve` where each entry of q may be off by its noise."""

import math

import numpy as np

from .._compile import Floats
from .._core.attempt import SEARCH_BASE_NS, Attempt
from .._core.box import Box
from .._core.budget import Budget
from .._core.certificate import refutation
from .._core.knowledge import Knowledge
from .._core.problem import Candidate, Problem
from .._core.stages import Row, run_call, run_rows
from .._core.task import Task
from .._core.trace import Log
from .._linalg.row_space import submatrix
from .._methods.enumeration.branching import MAX_ORDER
from .._result import Result, Status
from .._sparsify.feasible_set import FeasibleSet
from .._sparsify.fitting.fitter import Fitter
from .._sparsify.fitting.rectangular import DenseColumns
from .._sparsify.lcp.face import Equations
from .._sparsify.lcp.noisy_rows import NoisyRows
from .._sparsify.lcp.operator import may_have_many_solutions
from .._sparsify.proofs.one_solution import has_one_solution
from .._sparsify.search import Search
from .._sparsify.steps.continuation import operator_run, weights_of
from .easing import eased
from .report import report_attempt
from .run import solve_problem
from .settings import Settings

# The rows are eased by these shares of the noise. The first leaves room for rounding.
_SHARES = 1 - 1e-6, 1.0
_PRUNED_NONZEROS_FACTOR = 1.5  # A point that is denser beside the best would not overtake it.
_RANK_NOISE_SHARE = (
    0.5  # A direction in which the rows change by less than this share of the noise adds no rank.
)
_MAX_ROUNDING_SHARE = 1e-3  # of a row's length; that is the rounding of float16, and anything larger is data
_VERIFIED = "x was verified on M and q, with each row's violation at most its noise."


def run_noisy(
    problem: Problem, start: Floats | None, noise: Floats, settings: Settings, budget: Budget, log: Log
) -> Result:
    attempt = Attempt(problem, budget, None, settings.method, settings.first_effort, log)
    if settings.costs is not None:
        attempt.count_by(settings.costs)
    stages = _Stages(attempt, start, noise, settings)
    run_call(attempt, stages.run)
    if not attempt.solved:
        attempt.limit = attempt.limit or stages.failure
    result = report_attempt(attempt, _VERIFIED)
    if result.status is Status.INFEASIBLE:
        result.message += " It holds for every q within the noise."
    return result


class _Stages(Task):
    failure = Status.STALLED  # of the exact solves
    is_settled = False  # since an x has been found that is so sparse that a sparser one is unlikely

    def __init__(self, attempt: Attempt, start: Floats | None, noise: Floats, settings: Settings) -> None:
        self.attempt = self.keeper = attempt
        self._rows, self._start, self.effort = NoisyRows(attempt, noise), start, attempt.effort
        self._problem, self._settings, self._budget = attempt.problem, settings, attempt.budget
        self._found: list[Result] = []  # of the solves without noise
        self._unpruned: list[Result] = []

    def run(self) -> None:
        attempt = self.attempt
        if self._offer(self._problem.origin.x, attempt.finder):
            attempt.knowledge = Knowledge.SPARSEST
            return
        if self._start is not None:
            self._offer(self._start, "warm_start")
        for effort in self._settings.first_effort, self._settings.effort:
            self.effort = attempt.effort = effort
            run_rows(
                self, STAGES, lambda _: attempt.certificate is not None or self.failure is Status.NON_FINITE
            )

    def is_exact_first(self) -> bool:
        """The exact answer is a candidate too. A large problem gets it last, as noise makes it costly."""
        return self.is_small() or not self.effort or not self._problem.matrix.has_entries

    def has_no_answer(self) -> bool:
        return not any(result.success for result in self._found)

    def is_small(self) -> bool:
        """Pruning is then cheap, and often makes the search needless."""
        return self._problem.n <= MAX_ORDER

    def is_open(self) -> bool:
        attempt, least = self.attempt, self.attempt.cost_of(self._problem.origin.x)
        return bool(self.effort) and not self.is_settled and attempt.record > least + (attempt.costs is None)

    def has_unpruned_answers(self) -> bool:
        return bool(self._unpruned)

    def prune_early(self) -> None:
        self._prune_answers(math.inf)

    def prune_late(self) -> None:
        self._prune_answers(_PRUNED_NONZEROS_FACTOR)

    def _prune_answers(self, factor: float) -> None:
        answers, self._unpruned = self._unpruned, []
        for result in sorted(answers, key=lambda result: self.attempt.cost_of(result.x)):
            if not self.attempt.cost_of(result.x) >= factor * self.attempt.record:
                self._prune(result.x, result.method)

    def search(self) -> None:
        self.attempt.shortcomings = ()
        near = next((result for result in self._found if result.success), self._found[-1])
        self.is_settled = self._search(self._problem.measure(near.x))
        if not (self.is_settled or self.attempt.shortcomings):
            self.attempt.fall_short("its runs left the question open")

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

    def _keep(self, result: Result) -> None:
        self._found.append(result)
        self._unpruned.append(result)

    def solve_exactly(self) -> None:
        with self._budget.share(0.5):
            self._keep(self._solve(self._problem, self._start, self._settings))

    def solve_eased(self) -> None:
        problem, noise, start = self._problem, self._rows.noise, self._start if self.has_no_answer() else None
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
        self._keep(result)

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
            for x in operator_run(self._problem, 0, self._budget, weights=weights_of(self.attempt.costs))
            if self.attempt.cost_of(x) < self.attempt.record
        )
        return any(self._prune(x, "htp") is not None for x in sparser)

    def _search_tight_rows(self, near: Candidate) -> bool:
        """Fit the rows that are nearly tight, each in units of its noise, if their rank leaves a choice."""
        attempt, problem, members = self.attempt, self._problem, self._rows.nearly_tight(near)
        if len(members) <= 1 or has_one_solution(problem.matrix):
            return False
        widths = self._rows.widths(near)[members]
        share = _RANK_NOISE_SHARE * np.min(widths / np.maximum(near.scale[members], widths))
        equations = Equations(attempt, members, SEARCH_BASE_NS, noise_share=min(share, _MAX_ROUNDING_SHARE))
        equations.complete()
        basis, units = equations.space.basis, attempt.balanced_scaling.units[members]
        if not 0 < len(basis) < len(members):
            return False
        block = submatrix(problem.matrix, members, members, units)
        images, triangle = np.linalg.qr(block.dot(basis.T) / widths[:, None])
        A, missed = DenseColumns(triangle @ basis / units), near.w[members] / widths
        b = A.dot(near.x[members]) - missed @ images
        outside = missed @ missed - np.square(missed @ images).sum()
        costs = None if attempt.costs is None else attempt.costs[members]
        fitter = Fitter(A, b, Box(problem.lower[members], problem.upper[members]), self._budget, None, costs)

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


STAGES = (
    Row("", _Stages.solve_exactly, None, _Stages.is_exact_first),
    Row("", _Stages.solve_eased, None, _Stages.has_no_answer),
    Row("pruning", _Stages.prune_early, None, _Stages.is_small),
    Row("search", _Stages.search, None, _Stages.is_open, grows_with_effort=True),
    Row("", _Stages.solve_exactly, None, _Stages.is_open),
    Row("", _Stages.solve_eased, None, _Stages.is_open),
    Row("pruning", _Stages.prune_late, None, _Stages.has_unpruned_answers),
)
