"""What the integer program claims where the entries span many decades."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import problems, solve
from htp_numba._api.inputs import as_matrix
from htp_numba._core.attempt import Attempt
from htp_numba._core.box import Box, checked_box
from htp_numba._core.budget import Budget
from htp_numba._core.problem import Problem
from htp_numba._core.stages import run_call
from htp_numba._linalg.switched_program import Ending, SwitchedProgram
from htp_numba._methods.integer_program.method import run_whole_program

from .. import exact


def subset_sum(numbers, chosen):
    """Numbers above the target fill it up to an order that is too high for branch and bound."""
    target, M = float(sum(chosen)), -np.eye(66)
    a = np.r_[numbers, 2 * target + 1000 * np.arange(1, 65 - len(numbers))]
    M[64:, :64] = a, -a
    return M, np.r_[np.ones(64), -target, target]


def planted(seed):
    """Entries over two to ten decades, with so few bits that q is exact. Odd seeds have a finite box."""
    rng = np.random.default_rng(seed)
    n, decades = rng.integers(4, 10), 2 + seed // 2 % 9
    M = rng.integers(-15, 16, (n, n)) * 2.0 ** rng.integers(0, int(decades * np.log2(10)), (n, n))
    M *= rng.random((n, n)) < 0.6
    x = 1.0 * rng.integers(1, 4, n) * (rng.permutation(n) < 3)
    lower, upper = np.zeros(n), np.full(n, 3.0 if seed % 2 else np.inf)
    if seed % 2 == 0:  # so that caps follow from the rows
        M[x == 0] -= (np.abs(M[x == 0]) + M[x == 0] + 1) * (np.arange(np.sum(x == 0)) == 0)[:, None]
    q = (x == 0) * rng.integers(0, 3, n) * np.abs(M).max(axis=1) / 4 - M @ x
    assert exact.backward_error(M, q, lower, upper, x) == 0
    return M, q, lower, upper, np.count_nonzero(x)


def test_no_claim_contradicts_a_planted_solution():
    solved = bounds = 0
    for seed in range(144):
        M, q, lower, upper, count = planted(seed)
        attempt = Attempt(Problem(as_matrix(M, True), q.copy(), Box(lower, upper), 1e-9), budget := Budget())
        attempt.offer(attempt.problem.origin)
        budget.limit(300, None)
        run_call(attempt, lambda attempt=attempt: run_whole_program(attempt))
        assert not attempt.has_no_solution, seed
        assert attempt.fewest_possible <= count, seed
        if attempt.solved:
            assert exact.backward_error(M, q, lower, upper, attempt.best.x) <= 1e-9, seed
        solved, bounds = solved + attempt.solved, bounds + (attempt.fewest_possible == attempt.record)
    assert solved > 125
    assert bounds > 90


@pytest.mark.parametrize("sparsify", [True, "exact"])
@pytest.mark.parametrize("upper", [np.inf, 1.0])
def test_subset_sums_of_wide_numbers(sparsify, upper):
    solved = 0
    for seed in range(9):
        rng = np.random.default_rng(seed)
        numbers = np.floor(10 ** rng.uniform(0, 2 + seed, 10))
        M, q = subset_sum(numbers, numbers[:3])
        result = solve(M, q, upper=upper, sparsify=sparsify, max_iter=300_000, time_limit=20)
        assert result.status not in ("no_solution", "infeasible"), seed
        assert result.fewest_possible <= 3, seed
        solved += result.success
    assert solved >= 8


def test_three_numbers_are_found_where_five_also_fit():
    numbers = [
        12,
        109575,
        4,
        1542,
        6760,
        3,
        402,
        31,
        952097,
        537935,
        11,
        459955,
        47201,
        129812,
        *4 * [129810],
    ]
    result = solve(*subset_sum(numbers, [1542, 537935, 109575]), sparsify="exact")
    assert (len(result.support), result.proved_sparsest) == (3, True)
    assert sum(Fraction(numbers[j]) for j in result.support) == 1542 + 537935 + 109575


def test_false_solutions_are_excluded_until_none_is_left():
    """Many sums of these even numbers are within the wide rows of the odd target."""
    numbers = 10.0**7 + 2 * np.arange(5)
    result = solve(*subset_sum(numbers, [numbers[0], numbers[3], 1]), sparsify="exact")
    assert result.status == "no_solution"


def test_support_without_evidence_holds_the_bound_down():
    program = SwitchedProgram(
        sp.csr_array([[1.0], [1.0]]),
        sp.csr_array([[0.0, 0.0], [-1.0, -1.0]]),
        Box(np.array([0.5, -np.inf]), np.array([np.inf, 0.0])),
        Box(np.zeros(1), np.ones(1)),
        np.array([1.0, 2.0]),
        np.ones(2, bool),
    )
    while (run := program.run(np.inf, np.inf)).switches is not None:
        program.point_for(run.switches, np.inf)
        program.exclude(run.switches)
    assert (run.ending, program.bound, program.is_in_doubt) == (Ending.FINISHED, 1, True)


def test_failure_says_why_there_is_no_claim(monkeypatch):
    monkeypatch.setattr(SwitchedProgram, "point_for", lambda *_: None)
    numbers = 10.0**7 + 2 * np.arange(3)
    result = solve(*subset_sum(numbers, [numbers[0], 1]), sparsify="exact", time_limit=2)
    assert result.status == "stalled"
    assert "spans too many decades" in result.message


def test_node_limit_is_charged_in_full_and_reported():
    numbers = 1.0 + np.random.default_rng(0).integers(10**9, size=64)
    M, q = subset_sum(numbers, numbers[:30])
    attempt = Attempt(
        Problem(as_matrix(M, True), q, checked_box(np.zeros(1), np.full(1, np.inf)), 1e-9), Budget()
    )
    attempt.offer(attempt.problem.origin)
    attempt.budget.limit(7, None)
    run_call(attempt, lambda: run_whole_program(attempt))
    assert (attempt.limit, attempt.budget.nit) == ("max_iter", 7)


def test_output_is_never_redirected(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("os.dup2", lambda *_: pytest.fail("a file descriptor was replaced"))
        assert solve(*problems.public_good(70)[:2], sparsify="exact").proved_sparsest
