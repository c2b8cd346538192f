"""`solve` with `noise`."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from htp_numba import LowRank, solve, solve_many
from htp_numba._cli import main

from .. import families
from ..oracles import is_certificate


def is_within_noise(M, q, noise, x, lower=0, upper=np.inf):
    w, allowed = M @ x + q, noise * (1 + 1e-9) + 1e-12 * np.abs(q).max()
    inside = (lower <= x) & (x <= upper)
    return bool((inside & ((w <= allowed) | (x == lower)) & ((w >= -allowed) | (x == upper))).all())


def measured(m, n, nonzeros, seed=0, level=1e-3):
    """A, q, the noise of q, and the planted x."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(m, n)), np.zeros(n)
    x[rng.permutation(n)[:nonzeros]] = rng.uniform(0.5, 2, nonzeros)
    error = A.T @ (level * np.sqrt(nonzeros) * rng.normal(size=m))
    return A, error - A.T @ (A @ x), np.abs(error).max(), x


@pytest.mark.parametrize(
    "store", [lambda A: A.T @ A, lambda A: sp.csr_array(A.T @ A), lambda A: LowRank(A.T)]
)
@pytest.mark.parametrize(("m", "n", "nonzeros"), [(60, 200, 12), (150, 1200, 25)])
def test_planted_support_is_found(store, m, n, nonzeros):
    A, q, noise, x = measured(m, n, nonzeros)
    result = solve(store(A), q, noise=noise)
    assert result.success
    assert "noise" in result.message
    assert is_within_noise(A.T @ A, q, noise, result.x)
    assert result.support.tolist() == np.flatnonzero(x).tolist()


def test_operator():
    A, q, noise, _ = measured(200, 600, 15)
    result = solve(aslinearoperator(A.T) @ aslinearoperator(A), q, noise=noise)
    assert result.success
    assert is_within_noise(A.T @ A, q, noise, result.x)
    assert len(result.support) <= 15


def test_q_rounded_to_six_digits():
    M, q, x = families.many_solutions(300, 100, 20)
    rounded = np.array([float(f"{value:.5e}") for value in q])
    result = solve(M, rounded, noise=5e-6 * np.abs(rounded))
    assert result.support.tolist() == np.flatnonzero(x).tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "family",
    [
        lambda seed: families.mostly_skew(60, seed),
        lambda seed: families.friction(8, seed),
        lambda seed: families.dominant(2000, seed),
        lambda seed: families.membrane(14 + seed, 0.3),
    ],
)
def test_never_denser_than_the_exact_answer(family, seed):
    M, q = family(seed)[:2]
    noise = 0.05 * np.abs(q).mean()
    result = solve(M, q, noise=noise)
    assert result.success
    assert is_within_noise(M, q, noise, result.x)
    assert len(result.support) <= len(solve(M, q).support)


def test_bounds_and_signs():
    A, _, _, x = measured(60, 200, 8)
    x = np.clip(x * np.resize([1, -1], 200), -1.5, 1.5)
    M, q = A.T @ A, 1e-2 * np.cos(np.arange(200)) - A.T @ (A @ x)
    result = solve(M, q, lower=-1.5, upper=1.5, noise=1.1e-2)
    assert is_within_noise(M, q, 1.1e-2, result.x, -1.5, 1.5)
    assert len(result.support) <= 8


def test_certificate_holds_for_every_q_within_the_noise():
    M, q = np.array([[1.0, -1], [-1, 1]]), np.array([-1.0, 0.5])
    result = solve(M, q, noise=0.2)
    assert result.status == "infeasible"
    assert is_certificate(M, q + 0.2, result.certificate)
    assert is_within_noise(M, q, 0.3, solve(M, q, noise=0.3).x)


def test_noise_of_zero_changes_nothing():
    M, q, _ = families.definite(40)
    assert np.array_equal(solve(M, q, noise=0).x, solve(M, q).x)


def test_message_suggests_noise_only_where_it_may_help():
    A, q, _, x = measured(60, 200, 8)
    assert "`noise`" in solve(A.T @ A, q).message
    assert "noise" not in solve(A.T @ A, -A.T @ (A @ x)).message


def test_batch_and_command(tmp_path):
    A, q, noise, _ = measured(40, 120, 6)
    batch = solve_many(A.T @ A, [q, 2 * q], noise=2 * noise)
    assert np.count_nonzero(batch.x, axis=1).tolist() == [6, 6]
    np.savez(tmp_path / "problem.npz", M=A.T @ A, q=q)
    output = tmp_path / "x.npy"
    assert main(["solve", str(tmp_path / "problem.npz"), "--noise", str(noise), "-o", str(output)]) == 0
    assert np.count_nonzero(np.load(output)) == 6


@pytest.mark.parametrize(("noise", "cause"), [(-1, "negative"), (np.nan, "finite"), ([1, 2, 3], "length 2")])
def test_bad_noise_is_named(noise, cause):
    with pytest.raises(ValueError, match=f"noise.*{cause}"):
        solve(np.eye(2), [-1, 1], noise=noise)


def test_row_without_noise_and_without_load():
    """The search weighs each row by its noise, so this row makes the radius huge."""
    M = [[0, 2, 0, 0, -1], [-2, 0, 0, 2, -1], [0, 0, 0, 1, 1], [0, -2, -1, 0, 0], [1, 1, -1, 0, 0]]
    result = solve(8 * np.array(M), [-10, 24, 0, 26, -17], noise=[2, 1, 0, 3, 2])
    assert (result.success, result.support.tolist()) == (True, [0, 1])
