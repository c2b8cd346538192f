import pickle

import numpy as np
import pytest

from htp_numba import Status, solve, solve_contact, solve_least_squares, solve_many, solve_nonlinear
from htp_numba._core.budget import OutOfBudget, OutOfTime
from htp_numba._core.memory import TooLarge

from .. import families


def test_stages_tell_what_happened():
    result = pickle.loads(pickle.dumps(solve(*families.many_solutions(300, 75, 29, 1)[:2])))
    first, last = result.stages[0], result.stages[-1]
    assert (first.name, first.outcome, last.name, last.outcome) == ("chain", "solved", "search", "sparser")
    assert first.nonzeros > last.nonzeros == 29
    assert last.residual == result.residual
    assert sum(stage.iterations for stage in result.stages) == result.nit
    assert type(result.nit) is int
    assert all(stage.seconds >= 0 for stage in result.stages)


def test_small_call_is_one_stage_and_a_batch_has_none():
    (stage,) = solve([[2, 1], [1, 2]], [-4, 1]).stages
    assert (stage.name, stage.nonzeros, stage.outcome) == ("chain", 1, "solved")
    assert solve_many([[2, 1], [1, 2]], [[-4, 1]])[0].stages == ()


def test_outcomes_of_failures():
    assert solve(*families.infeasible(20)).stages[-1].outcome == "infeasible"
    assert solve(*families.membrane(50), max_iter=3).stages[-1].outcome == "max_iter"
    assert "too_large" in [stage.outcome for stage in solve(*families.membrane(60), method="lemke").stages]


def test_verbose_prints_the_same_table(capfd):
    result = solve(*families.game(30, 30), verbose=True, progress=True)
    header, *rows = (row for row in capfd.readouterr().out.splitlines() if not row.startswith("compiling"))
    assert header.split() == ["stage", "iterations", "seconds", "residual", "nonzeros", "outcome"]
    assert [row.split()[:2] for row in rows] == [
        [stage.name, str(stage.iterations)] for stage in result.stages
    ]


CALLS = {
    "solve": lambda: solve(*families.mostly_skew(60), method="interior_point"),
    "fit": lambda: solve_least_squares([[1, 0, 1], [0, 1, 1]], [1, -1]),
    "contact": lambda: solve_contact(np.eye(3), [-1, 3, 4], [0.5]),
    "nonlinear": lambda: solve_nonlinear(lambda x: x**2 - 2, [1.0]),
}
WORK = {
    "solve": "htp_numba._linalg.dense.DensePlan.factor",
    "fit": "htp_numba._least_squares.stages.minimise",
    "contact": "htp_numba._contact.stages.advance",
    "nonlinear": "htp_numba._nonlinear.descent.Descent.run",
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (MemoryError(), "too_large", "ran out of memory."),
        (TooLarge("a table is too large"), "too_large", "Declined: a table is too large."),
        (OutOfTime("a step needs 9 s"), "time_limit", "Declined: a step needs 9 s."),
        (OutOfBudget(Status.MAX_ITER), "max_iter", "max_iter was reached first."),
    ],
)
def test_all_calls_report_a_limit_alike(call, error, status, words, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(WORK[call], fail)
    result = CALLS[call]()
    assert (result.status, words in result.message) == (status, True)
    assert status in [stage.outcome for stage in result.stages]
