"""A quick pass over the methods, which .ci/run repeats under each of Numba's switches."""

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import (
    Solver,
    games,
    problems,
    solve,
    solve_contact,
    solve_least_squares,
    solve_many,
    solve_nonlinear,
    solve_qp,
)
from htp_numba._core.stages import run_call
from htp_numba._matrix.csr import from_scipy

from .. import families
from ..driver import test_rows as rows
from ..oracles import is_certificate, is_solution


def dense(problem, **options):
    return rows.attempt_on(*problem[:2], **options)


def sparse(problem):
    return rows.attempt_on(from_scipy(sp.csr_array(problem[0])), problem[1])


def near_a_face():
    return rows.changed(dense(families.many_solutions(40, 10, 2)), nearly_tight=np.arange(40))


# The problems are too small for most rows' conditions, so each method is called directly.
SOLVED_BY = {
    "run_principal_pivoting": lambda: sparse(families.membrane(6)),
    "run_factored_pivoting": lambda: sparse(families.membrane(6)),
    "run_block_pivoting": lambda: dense(families.definite(20, nonzeros=12)),
    "run_on_saddle": lambda: sparse(families.quadratic_program(6, 10)),
    "run_simplex": lambda: dense(rows.linear_program(6, np.asarray)),
    "run_kept_factors": lambda: rows.near(*families.definite(20, nonzeros=8), is_reused=True),
    "run_warm_start": lambda: dense(p := families.definite(12), start=p[2]),
    "finish_start": lambda: rows.near(*families.definite(12)),
    "run_working_sets": lambda: dense(families.definite(30)),
    "_look_at_origin": lambda: rows.attempt_on(np.eye(2), [1, 0], point=[1, 1]),
    "_run_ordered_parts": lambda: sparse(families.rectifiers(3, 4, lateral=0.1)),
    "_run_independent_parts": lambda: rows.blocks([families.indefinite(4, 2, seed) for seed in range(3)]),
    "run_gauss_seidel": lambda: sparse((families.dominant(30)[0], -np.ones(30))),
    "_run_brief_active_set": lambda: dense(families.definite(12)),
    "run_operator_search": lambda: rows.partial_transform(520, 260),
    "run_whole": lambda: dense(families.definite(20)),
    "run_whole_to_the_end": lambda: dense(families.definite(20)),
    "run_early_search": near_a_face,
    "resume_whole": near_a_face,
    "search_smallest_games": lambda: dense(rows.pure_equilibrium()),
    "run_lemke_howson": lambda: dense(families.game(4, 5)),
    "run_enumeration": lambda: dense(families.indefinite(6, 2)),
    "run_small_supports": lambda: dense(families.indefinite(20, 2)),
    "run_gradient": lambda: dense(families.indefinite(30, 2)),
    "run_brief_lemke": lambda: dense(families.friction(2)),
    "run_lemke": lambda: dense(families.copositive(10)),
    "run_lemke_in_box": lambda: rows.gaussian_box(6),
    "run_interior_point": lambda: dense(families.mostly_skew(10)),
    "run_brief_program": lambda: dense(problems.subset_sum(8)),
}
REFUTED_BY = {
    "try_single_rows": lambda: rows.attempt_on(np.array([[-1.0, 0], [1, 1]]), [-1, 1]),
    "run_feasibility_program": lambda: dense(families.infeasible(6)),
}
SPARSER_BY = {
    "run_reduction": lambda: rows.dense_solution(12, 5, 2),
    "run_search": lambda: rows.dense_solution(70, 30, 2),
    "_search_polyhedron": lambda: rows.dense_solution(12, 8, 2),
    "search_parts": lambda: rows.dense_solution(8, 4, 2),
    "search_larger_games": lambda: rows.changed(rows.mixed_equilibrium(), fewest_possible=6),
    "run_local_search": lambda: dense(p := problems.public_good(20), point=p.x),
    "drop_rounding_entries": rows.rounded_beam,
}
METHODS = {row.run.__name__: row.run for row in rows.ROWS.values()}


def after(name, attempt):
    run_call(attempt, lambda: METHODS[name](attempt))
    return attempt


def test_every_method_has_a_case():
    assert {*SOLVED_BY, *REFUTED_BY, *SPARSER_BY, "rule_out_neighbours"} == set(METHODS)


@pytest.mark.parametrize("name", SOLVED_BY)
def test_method_solves(name):
    assert not (attempt := SOLVED_BY[name]()).solved
    assert rows.is_solved(after(name, attempt))


@pytest.mark.parametrize("name", REFUTED_BY)
def test_method_refutes(name):
    attempt = after(name, REFUTED_BY[name]())
    assert is_certificate(*attempt.given[:2], attempt.certificate)


@pytest.mark.parametrize("name", SPARSER_BY)
def test_method_sparsifies(name):
    before = (attempt := SPARSER_BY[name]()).record
    assert rows.is_solved(after(name, attempt))
    assert attempt.record < before


def test_definite_block():
    M = sp.csr_array(families.membrane(4)[0])
    attempt = rows.attempt_on(from_scipy(M), -M @ np.ones(16), point=np.ones(16))
    assert after("rule_out_neighbours", attempt).knowledge.name == "SPARSEST"


def test_other_calls():
    assert solve_qp(np.eye(2), [-1, 1], lb=0).x.tolist() == [1, 0]
    assert solve_contact(np.eye(3), [-1, 3, 4], [0.5]).x == pytest.approx([1, -0.3, -0.4])
    assert solve_nonlinear(lambda x: x**2 - 4, [1.0]).x == pytest.approx([2])
    assert len(games.all_equilibria(np.eye(2), np.eye(2))) == 3


@pytest.mark.parametrize(
    "problem",
    [
        families.friction(3),
        families.definite(60),
        families.many_solutions(30, 10, 2),
        families.definite(1030, nonzeros=3),
    ],
)
def test_dense(problem):
    M, q = problem[:2]
    cold = solve(M, q)
    assert is_solution(M, q, cold.x)
    assert is_solution(M, 1.1 * q, solve(M, 1.1 * q, x0=cold.x).x)


def test_bounds_and_failure():
    assert solve([[0, 1], [0, -1]], [-3, 2], upper=5).success
    assert solve([[1, -1], [-1, 1]], [-1, -1]).status == "infeasible"


def test_band():
    M, q = families.option(150)
    solver = Solver(M)
    x = solver.solve(q).x
    assert is_solution(M, q, x)
    assert np.array_equal(solver.solve(q, upper=0.5 * x.max()).x.max(), 0.5 * x.max())


def test_batch():
    assert solve_many(np.eye(2), [[-1, 2], [3, -4]]).x.tolist() == [[1, 0], [0, 4]]


def test_fit():
    assert solve_least_squares([[1, 0, 1], [0, 1, 1]], [2.01, 1.99], noise=0.02).support.tolist() == [2]


def test_plain_fit():
    assert solve_least_squares([[1, 0], [0, 2], [1, 1]], [1, -2, 1]).x.tolist() == [pytest.approx(1), 0]


def test_lemke_with_random_covering_vectors():
    assert not solve([[1, 0, 0], [1, 0, 0], [0, 0, 0]], [-1, -2, -1e-20], method="lemke").success
