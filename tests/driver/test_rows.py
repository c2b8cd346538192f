"""Each row of the two tables runs alone, on a problem that it is meant for, so that no fallback hides it."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from htp_numba import problems, solve
from htp_numba._api.inputs import as_matrix
from htp_numba._core.attempt import Attempt
from htp_numba._core.box import checked_box
from htp_numba._core.budget import Budget
from htp_numba._core.knowledge import Knowledge
from htp_numba._core.problem import Problem
from htp_numba._core.stages import run_call, run_rows
from htp_numba._driver.route import FINDING
from htp_numba._matrix.base import Matrix
from htp_numba._sparsify.lcp.route import CLOSING, SPARSIFYING

from .. import families, oracles

ROWS = {f"{row.run.__name__} {row.applies.__name__}": row for row in FINDING + SPARSIFYING + CLOSING}


def attempt_on(M, q, *_, upper=np.inf, start=None, point=None, knowledge=Knowledge.SOLVED, is_reused=False):
    """Begin at `point`, or else at the origin."""
    matrix, M = (M, M.sparse.copy()) if isinstance(M, Matrix) else (as_matrix(M, True), M)
    matrix.is_reused = is_reused
    problem = Problem(matrix, np.array(q, float), checked_box(np.zeros(1), np.full(1, upper)), 1e-9)
    attempt = Attempt(problem, Budget(), start, "auto", 1.0)
    attempt.offer(problem.origin if point is None else problem.measure(point), knowledge)
    attempt.given = M, np.array(q, float), upper
    return attempt


def changed(attempt, **fields):
    vars(attempt).update(fields)
    return attempt


def run_alone(name, attempt):
    run_call(attempt, partial(run_rows, attempt, [ROWS[name]], lambda _: False))
    assert [stage.name for stage in attempt.log.stages] == [ROWS[name].name]
    return attempt


def is_solved(attempt):
    M, q, upper = attempt.given
    M = M @ np.eye(len(q)) if hasattr(M, "matvec") else M
    return attempt.solved and oracles.is_boxed_solution(M, q, 0, upper, attempt.best.x)


def near(M, q, x, **options):
    return attempt_on(M, q, start=x * np.random.default_rng(0).uniform(0.99, 1.01, len(x)), **options)


def gram(A, x):
    return A.T @ A, -A.T @ (A @ x)


def partial_transform(n=2100, rank=500):
    rng = np.random.default_rng(0)
    rows = np.linalg.qr(rng.normal(size=(n, rank)))[0].T
    M, q = gram(rows, 1.0 * (np.arange(n) % 40 == 0))
    return attempt_on(aslinearoperator(M), q)


def near_a_face():
    M, q, _ = families.many_solutions(200, 50, 10)
    return changed(attempt_on(M, q), nearly_tight=np.arange(200))


def tall_fit():
    A, x = np.random.default_rng(0).normal(size=(2200, 1100)), 1.0 * (np.arange(1100) % 2)
    return attempt_on(*gram(A, x + 0.5), point=x)


def signed_grid():
    M, q = families.membrane(150)
    M.data[::7] = abs(M.data[::7])
    return attempt_on(M, q)


def gaussian_box(n):
    rng = np.random.default_rng(1)
    return attempt_on(rng.normal(size=(n, n)), rng.normal(size=n), upper=1.0)


def blocks(parts):
    return attempt_on(sp.block_diag([p[0] for p in parts], format="csr"), np.hstack([p[1] for p in parts]))


def linear_program(n, store):
    rng = np.random.default_rng(0)
    A = np.eye(n) + rng.random((n, n)) * (rng.random((n, n)) < 3 / n)
    return store(np.block([[0 * A, -A.T], [A, 0 * A]])), np.r_[1 + rng.random(n), -np.ones(n)]


def pure_equilibrium():
    M, q = families.game(20, 20)
    M[0, 20] = M[20, 0] = 0.5
    return M, q


SOLVED_BY = {
    "run_principal_pivoting suits_factoring": lambda: attempt_on(*families.option(500)),
    "run_on_saddle suits_saddle": lambda: attempt_on(*families.quadratic_program(150, 250)),
    "run_simplex is_stalled_sparse_program": lambda: attempt_on(*linear_program(200, sp.csr_array)),
    "run_simplex is_linear_program": lambda: attempt_on(*linear_program(20, np.asarray)),
    "run_kept_factors keeps_factors": lambda: near(*families.definite(400, nonzeros=250), is_reused=True),
    "run_warm_start has_start": lambda: attempt_on(*(p := families.definite(30)), start=p[2]),
    "run_working_sets suits_working_sets": lambda: attempt_on(*families.definite(1100, nonzeros=20)),
    "_look_at_origin <lambda>": lambda: attempt_on(np.eye(2), [1, 0], point=[1, 1]),
    "run_gauss_seidel suits_sweeps": lambda: attempt_on(families.dominant(2000)[0], -np.ones(2000)),
    "run_principal_pivoting is_grid": lambda: attempt_on(*families.membrane(40)),
    "run_block_pivoting has_large_dense_support": tall_fit,
    "_run_brief_active_set is_coherent": lambda: attempt_on(*gram(*families.blurred_spikes(6))),
    "run_operator_search searches_operator": partial_transform,
    "run_whole suits_htp": lambda: attempt_on(*families.definite(200, nonzeros=100)),
    "run_early_search is_near_a_face": near_a_face,
    "resume_whole is_near_a_face": near_a_face,
    "run_factored_pivoting is_dominant_and_unfactored": signed_grid,
    "finish_start can_finish_start": lambda: near(*families.definite(100)),
    "search_smallest_games searches_game": lambda: attempt_on(*pure_equilibrium()),
    "run_lemke_howson is_bimatrix_game": lambda: attempt_on(*families.game(25, 35)),
    "run_enumeration is_tiny": lambda: attempt_on(*families.indefinite(12, 4)),
    "run_small_supports is_not_monotone": lambda: attempt_on(*families.indefinite(100, 2)),
    "run_gradient is_not_monotone": lambda: attempt_on(*families.indefinite(150, 6)),
    "run_brief_lemke pivoting_comes_first": lambda: attempt_on(*families.friction(30)),
    "run_on_saddle is_sparse_with_a_positive_diagonal": lambda: attempt_on(*families.redundant_contacts(400)),
    "run_interior_point has_entries": lambda: attempt_on(*families.mostly_skew(60)),
    "run_whole_to_the_end cannot_be_factored": partial_transform,
    "_run_ordered_parts suits_substitution": lambda: attempt_on(*families.rectifiers(20, 10)),
    "_run_ordered_parts has_ordered_parts": lambda: attempt_on(*families.rectifiers(8, 20, lateral=0.1)),
    "_run_independent_parts has_parts": lambda: blocks(
        [families.game(35, 35), *(families.indefinite(8, 3, seed) for seed in range(20))]
    ),
    "run_gradient suits_late_gradient": lambda: attempt_on(*families.indefinite(150, 6)),
    "run_lemke is_open_as_a_whole": lambda: attempt_on(*families.copositive(80)),
    "run_enumeration is_enumerable": lambda: attempt_on(*families.indefinite(28, 5)),
    "run_lemke_in_box is_one_finite_box": partial(gaussian_box, 40),
    "run_brief_program suits_integer_program": lambda: attempt_on(*problems.subset_sum(80)),
}
REFUTED_BY = {
    "try_single_rows may_be_infeasible": lambda: attempt_on(np.array([[-1.0, 0], [1, 1]]), [-1, 1]),
    "run_feasibility_program is_likely_infeasible": lambda: attempt_on(*families.infeasible(20)),
    "run_feasibility_program may_lack_only_a_certificate": lambda: changed(
        attempt_on(*families.infeasible(20)), has_no_solution=True
    ),
    "run_feasibility_program may_be_infeasible_as_a_whole": lambda: attempt_on(*families.infeasible(80)),
}


def dense_solution(n, rank, nonzeros, **options):
    """A solution of A x = b without any zero."""
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(rank, n)), 1.0 * (np.arange(n) < nonzeros)
    direction = 1 - x * n / nonzeros
    A -= np.outer(A @ direction, direction) / (direction @ direction)
    return attempt_on(*gram(A, x), point=x + 0.5 * direction * nonzeros / n, **options)


def second_solution(n, nonzeros):
    """An indefinite problem with a sparse solution, which begins at a denser one."""
    M, q, x = families.indefinite(n, nonzeros)
    other = np.zeros(n)
    other[np.flatnonzero(x == 0)[:12]] = 1.0
    M[:, other.argmax()] += (1 - other) - (M @ other + q)
    return attempt_on(M, q, point=other)


def mixed_equilibrium():
    """In a game of coordination, every set of strategies carries an equilibrium."""
    return attempt_on(np.kron(1 - np.eye(2), 2 - np.eye(5)), -np.ones(10), point=np.full(10, 1 / 9))


def vertex():
    M, q, _ = families.many_solutions(300, 75, 29, 1)
    return attempt_on(M, q, point=solve(M, q, sparsify=False).x)


def rounded_beam():
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(61, 61), format="csr")
    M, x = line @ line, 1.0 * (np.arange(61) % 5 == 0)
    return attempt_on(M, -M @ x, point=x + 1e-12 * np.sin(np.linspace(0.05, 3.1, 61)))


def dense_operator_solution():
    attempt = partial_transform()
    dense = solve(*attempt.given[:2], sparsify=False).x
    return changed(attempt_on(*attempt.given[:2], point=dense), effort=10.0)


SPARSER_BY = {
    "run_operator_search _searches_operator_longer": (dense_operator_solution, 53),
    "run_local_search _may_have_many_solutions": (
        lambda: attempt_on(*(graph := problems.public_good(100)), point=graph.x),
        26,
    ),
    "drop_rounding_entries may_have_rounding_entries": (rounded_beam, 13),
    "run_reduction _reduces_quickly": (partial(dense_solution, 100, 20, 5), 20),
    "run_reduction may_be_dependent": (partial(dense_solution, 400, 30, 5), 30),
    "search_larger_games searches_game": (lambda: changed(mixed_equilibrium(), fewest_possible=6), 6),
    "run_small_supports _may_have_small_support": (partial(second_solution, 100, 2), 2),
    "run_gradient _may_have_distant_solution": (partial(second_solution, 150, 5), 5),
    "run_search _has_full_block": (vertex, 29),
    "drop_rounding_entries _may_hide_a_proof": (rounded_beam, 13),
    "_search_polyhedron _may_have_sparser_neighbours": (partial(dense_solution, 30, 20, 5), 5),
    "search_parts has_small_parts": (partial(dense_solution, 16, 8, 2), 2),
}


def test_every_row_has_a_case():
    assert {*SOLVED_BY, *REFUTED_BY, *SPARSER_BY, "rule_out_neighbours _may_be_definite"} == set(ROWS)


@pytest.mark.parametrize("name", SOLVED_BY)
def test_row_finds_a_solution(name):
    assert not (attempt := SOLVED_BY[name]()).solved
    assert is_solved(run_alone(name, attempt))


@pytest.mark.parametrize("name", REFUTED_BY)
def test_row_proves_infeasibility(name):
    attempt = run_alone(name, REFUTED_BY[name]())
    assert oracles.is_certificate(*attempt.given[:2], attempt.certificate)


@pytest.mark.parametrize("name", SPARSER_BY)
def test_row_finds_a_sparser_solution(name):
    make, most = SPARSER_BY[name]
    assert is_solved(attempt := make())
    assert attempt.record > most
    assert is_solved(run_alone(name, attempt))
    assert attempt.record <= most


def test_definite_block_has_no_neighbours():
    M, _ = families.membrane(20)
    attempt = attempt_on(M, -M @ np.ones(400), point=np.ones(400))
    assert run_alone("rule_out_neighbours _may_be_definite", attempt).knowledge == Knowledge.SPARSEST
