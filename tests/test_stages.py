import pickle

from htp_numba import solve, solve_many

from . import families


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
    header, *rows = capfd.readouterr().out.splitlines()
    assert header.split() == ["stage", "iterations", "seconds", "residual", "nonzeros", "outcome"]
    assert [row.split()[:2] for row in rows] == [
        [stage.name, str(stage.iterations)] for stage in result.stages
    ]
