import tracemalloc

import dask.array as da
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

from htp_numba import htp, problems, solve, solve_many

from .. import families
from ..oracles import has_independent_support, is_solution


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def counted(M, reads):
    def read(chunk, block_id=None):
        reads.append(block_id)
        return chunk

    return da.from_array(M, chunks=600).map_blocks(read, meta=M[:0, :0])


def test_matrix_stays_on_the_cluster(client):
    n, rng = 3000, np.random.default_rng(0)
    Z, x = rng.normal(size=(n, 300)), 1.0 * (rng.permutation(n) < 30)
    q = (x == 0) * np.abs(Z @ (x @ Z)) - Z @ (x @ Z)
    with client.as_current():
        factor = da.from_array(Z, chunks=(750, -1))
        M = client.persist(factor @ factor.T)
        solve(M, q)
        tracemalloc.start()
        result = solve(M, q)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_allclose(result.x, x, atol=1e-12)
    assert peak < M.nbytes / 3


def test_batches_on_the_cluster(client):
    """The recipe of the manual."""
    M, q, _ = problems.psd(300)
    Q = q * np.random.default_rng(0).uniform(0.9, 1.1, (24, 300))
    expected, shared = solve_many(M, Q).x, client.scatter(M, broadcast=True)
    futures = [client.submit(solve_many, shared, part) for part in np.array_split(Q, 4)]
    np.testing.assert_allclose(
        np.concatenate([batch.x for batch in client.gather(futures)]), expected, atol=1e-12
    )


@pytest.mark.parametrize("build", [problems.psd, problems.z_matrix])
def test_problem_of_the_paper_takes_few_passes(build):
    (M, q, x), reads = build(2400), []
    np.testing.assert_allclose(solve(counted(M, reads), q).x, x, atol=1e-12)
    assert max(map(reads.count, reads)) <= 6


def test_large_and_dependent_supports():
    M, q, x = families.definite(1100, nonzeros=400)
    np.testing.assert_allclose(solve(da.from_array(M, chunks=550), q).x, x, atol=1e-10)
    M, q, _ = families.many_solutions(1100, 30, 40)
    found = solve(da.from_array(M, chunks=550), q, sparsify=False).x
    assert is_solution(M, q, found)
    assert has_independent_support(M, found)


def test_other_methods_and_small_arrays():
    M, q, x = problems.z_matrix(1100)
    assert htp(da.from_array(M), q).nit == 35
    np.testing.assert_allclose(solve(da.from_array(M), q, method="lemke").x, x)
    assert solve(da.eye(2), [-1, 1]).x.tolist() == [1, 0]


def test_nan_is_found():
    M = np.eye(1100)
    M[700, 3] = np.nan
    with pytest.raises(ValueError, match=r"NaN at \[700, 3\]"):
        solve(da.from_array(M, chunks=500), -np.ones(1100))
