import itertools
import json
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from htp_numba import (
    LowRank,
    Solver,
    problems,
    solve,
    solve_contact,
    solve_least_squares,
    solve_many,
    solve_nonlinear,
)
from htp_numba._api.inputs import as_matrix
from htp_numba._cli import main
from htp_numba._core.attempt import Attempt
from htp_numba._core.box import Box
from htp_numba._core.budget import Budget
from htp_numba._core.problem import Problem
from htp_numba._methods.integer_program.method import run_whole_program

from .. import exact, families, oracles


def is_consistent(result):
    return result.proved_sparsest == (result.success and result.fewest_possible == len(result.support))


def test_integer_program_alone_agrees_with_exact_arithmetic_for_any_bounds():
    proofs = refutations = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        M, q = rng.integers(-2, 4, (3, 3)) * 1.0, rng.integers(-3, 3, 3) * 1.0
        lower, upper = map(np.ascontiguousarray, families.random_box(3, rng))
        attempt = Attempt(Problem(as_matrix(M, True), q.copy(), Box(lower, upper), 1e-9), Budget())
        attempt.offer(attempt.problem.origin)
        run_whole_program(attempt)
        fewest = exact.fewest_nonzeros(M, q, lower, upper)
        assert not attempt.has_no_solution if fewest is not None else not attempt.solved, seed
        assert fewest is None or attempt.fewest_possible <= fewest <= attempt.record, seed
        proofs, refutations = (
            proofs + (attempt.fewest_possible == fewest),
            refutations + attempt.has_no_solution,
        )
    assert proofs > 40
    assert refutations > 3


def medium_problem(seed):
    """Whole numbers, of order 8 to 11: nonnegative, semidefinite, skew, a Z-matrix or general."""
    rng = np.random.default_rng(seed)
    n = rng.integers(8, 12)
    A = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 0.4) * 1.0
    shapes = abs(A) + np.eye(n), A[:, :5] @ A[:, :5].T, A - A.T, 5 * np.eye(n) - abs(A), A
    M, x = shapes[seed % 5], rng.integers(1, 3, n) * (rng.random(n) < 0.45)
    return M, (x == 0) * rng.integers(0, 2, n) - M @ x


@pytest.mark.parametrize("seed", range(20))
def test_every_kind_of_bound_agrees_with_brute_force(seed):
    M, q = medium_problem(seed)
    fewest = oracles.fewest_nonzeros(M, q)
    linked = sp.block_diag(
        [M, sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(70, 70))], format="lil"
    )
    linked[-1, : len(q)] = 1  # so that no part is small enough for branch and bound
    for problem in (M, q), (sp.csr_array(linked), np.r_[q, np.ones(70)]):
        for options in (
            {},
            {"sparsify": False},
            {"sparsify": "exact"},
            {"method": "lemke", "sparsify": "exact"},
        ):
            result = solve(*problem, **options)
            assert result.fewest_possible <= fewest
            assert is_consistent(result)
    assert len(solve(M, q, sparsify="exact").support) == fewest


def test_graph_against_all_independent_sets():
    M, q, _ = problems.public_good(14, degree=3)
    sets = np.array(list(itertools.product([0, 1], repeat=14)))
    w = sets @ M.toarray() + q
    fewest = sets[((w >= 0) & (sets * w == 0)).all(axis=1)].sum(axis=1).min()
    result = solve(M, q, method="lemke", sparsify="exact")
    assert (result.proved_sparsest, result.fewest_possible) == (True, fewest)


def test_counts_of_independent_parts_add_up():
    parts = [problems.public_good(70, seed, degree=8) for seed in range(2)] + [families.definite(80)]
    M, q = sp.block_diag([part[0] for part in parts]), np.hstack([part[1] for part in parts])
    result = solve(M, q, sparsify="exact")
    assert result.proved_sparsest
    assert result.fewest_possible == sum(solve(*part[:2], sparsify="exact").fewest_possible for part in parts)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, None])
def test_definite_matrix_is_proved_by_a_factorisation(store):
    Z = np.random.default_rng(0).normal(size=(200, 300))
    M = LowRank(Z) if store is None else store(Z @ Z.T + Z[:, :200] - Z[:, :200].T)
    result = solve(M, Z[:, 0], sparsify="exact")
    assert (result.proved_sparsest, result.stages[-1].name) == (True, "definiteness")


def test_no_bound_rests_on_a_guessed_cap():
    """One huge entry does the work of forty."""
    A = np.c_[np.eye(40), np.full(40, 1e-7)]
    M = np.block([[np.zeros((41, 41)), -A.T], [A, np.zeros((40, 40))]])
    assert solve(M, np.r_[np.zeros(41), -np.ones(40)], sparsify="exact").fewest_possible <= 1
    result = solve(*problems.covering(30, 45)[:2], sparsify="exact")
    assert "have no cap that follows from the problem" in result.message
    assert (result.success, result.proved_sparsest) == (True, False)


def test_limit_keeps_the_solution_and_the_bound_so_far():
    M, q, _ = problems.public_good(400)
    result = solve(M, q, sparsify="exact", time_limit=1.5)
    assert (result.success, result.proved_sparsest) == (True, False)
    assert "cut short by time_limit" in result.message
    assert result.fewest_possible < len(result.support) <= len(solve(M, q).support)


def test_default_time_limit(monkeypatch):
    monkeypatch.setattr(sys.modules["htp_numba._api.options"], "EXACT_SECONDS", 0.0)
    M, q, _ = problems.public_good(70)
    assert not solve(M, q, sparsify="exact").proved_sparsest
    assert solve(M, q, sparsify="exact", time_limit=np.inf).proved_sparsest


def test_solver_batch_and_command(tmp_path, capsys):
    M, q, _ = problems.public_good(70)
    fewest, solver = solve(M, q, sparsify="exact").fewest_possible, Solver(M, sparsify="exact")
    batch = solve_many(M, [q, 2 * q], sparsify="exact", time_limit=60)
    assert [each.fewest_possible for each in (solver.solve(q), solver.solve(2 * q), *batch)] == [fewest] * 4
    assert batch.proved_sparsest.all()
    np.savez(tmp_path / "problem.npz", M=M.toarray(), q=q)
    for name in "x.npz", "x.json":
        assert main(["solve", str(tmp_path / "problem.npz"), "--exact", "-o", str(tmp_path / name)]) == 0
    assert f"fewest possible nonzeros: {fewest}" in capsys.readouterr().out
    assert np.load(tmp_path / "x.npz")["fewest_possible"] == fewest
    assert json.loads((tmp_path / "x.json").read_text())["fewest_possible"] == fewest


def test_progress_shows_the_count_and_the_bound(capsys):
    result = solve(*problems.public_good(70)[:2], sparsify="exact", progress=True)
    assert f"best {len(result.support)}, at least {result.fewest_possible}" in capsys.readouterr().err


def test_calls_that_cannot_prove_say_so():
    with pytest.raises(ValueError, match="needs M's entries"):
        solve(aslinearoperator(sp.eye_array(5000)), -np.ones(5000), sparsify="exact")
    with pytest.raises(ValueError, match="cannot be combined with noise"):
        Solver(np.eye(2), noise=0.1, sparsify="exact")
    for options, words in ({"noise": 0.1}, "noise above 0"), ({"max_nonzeros": 1}, "max_nonzeros"):
        with pytest.raises(ValueError, match=words):
            solve_least_squares(np.eye(2), [1, 1], sparsify="exact", **options)
    with pytest.raises(ValueError, match="needs A's entries"):
        solve_least_squares(aslinearoperator(sp.eye_array(5000)), np.ones(5000), sparsify="exact")
    with pytest.raises(ValueError, match="friction"):
        solve_contact(np.eye(3), [-1, 0, 0], [0.5], sparsify="exact")
    with pytest.raises(ValueError, match="nonlinear"):
        solve_nonlinear(lambda x: x, [1.0], sparsify="exact")


def line(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lower", [0, -np.inf])
@pytest.mark.parametrize(
    "M",
    [
        line(1000),
        line(50_000),
        line(150) @ line(150),
        (line(50) @ line(50)).toarray(),
        scipy.linalg.pascal(9) * 1.0,
    ],
)
def test_rounding_errors_are_not_proved_to_be_nonzeros(M, lower, seed):
    rng, n = np.random.default_rng(seed), M.shape[0]
    x = 1.0 * rng.integers(1, 5, n) * (rng.random(n) < 0.3)
    for result in solve(M, -(M @ x), lower=lower), solve_many(M, [-(M @ x)], lower=lower)[0]:
        np.testing.assert_array_equal(result.support, np.flatnonzero(x))
        assert result.fewest_possible <= np.count_nonzero(x)


def test_tiny_entry_that_is_real_stays_and_is_proved():
    x = np.where(np.arange(300) == 7, 1e-9, 1.0)
    result = solve(line(300) + sp.eye_array(300) / 100, -(line(300) @ x + x / 100))
    assert (len(result.support), result.proved_sparsest) == (300, True)


def test_no_proof_while_an_entry_is_in_doubt(monkeypatch):
    monkeypatch.setattr("htp_numba._sparsify.lcp.error_bounds.finish", lambda *_: [np.inf])
    M, x = line(150) @ line(150), 1.0 * (np.arange(150) % 7 == 0)
    result = solve(M, -(M @ x), lower=-np.inf)
    assert (result.success, result.proved_sparsest, result.fewest_possible) == (True, False, 0)
    assert "may be rounding errors" in result.message
