"""A singular matrix that has been rounded to float32."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import Solver, solve


def gram(seed, shape=(10, 40), size=1.0):
    A = size * np.random.default_rng(seed).standard_normal(shape)
    return (A.T @ A).astype(np.float32), (-A.T @ A[:, :4].sum(axis=1)).astype(np.float32)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
def test_failure_names_float32_and_a_noise_that_helps(store, size):
    M, q = gram(100, size=size)
    for result in solve(store(M), q), Solver(store(M)).solve(q):
        assert not result.success
        assert "M and q to float32" in result.message
        assert "Check the model" not in result.message
        assert "larger tol" not in result.message
    assert solve(store(M), q, noise=float(re.search(r"noise=(\S+)\.", result.message)[1])).success


def test_float64_is_not_blamed():
    assert "float" not in solve([[1, -1], [-1, 1]], [-1, -1]).message


@pytest.mark.parametrize("shape", [(14, 40), (30, 200)])
def test_rounding_does_not_raise_the_rank(shape):
    supports = [solve(*gram(seed, shape), noise=3e-4).support.tolist() for seed in range(100, 106)]
    assert supports == 6 * [[0, 1, 2, 3]]
