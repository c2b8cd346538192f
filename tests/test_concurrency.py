import os

import numba
import numpy as np
import pytest

import htp_numba
from htp_numba import htp, problems, solve

from . import families

LAYERS = pytest.mark.parametrize("layer", ["omp", "workqueue"])
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

WORK = """
        import numpy as np
        def work(seed):
            from htp_numba import htp, problems, solve, solve_many
            M, q, x = problems.psd(900, seed)
            found = solve(M, q).x, htp(M, q, beta=0.75, lam_min=1e-8).x, *solve_many(M, [q, q]).x
            return bool(np.abs(np.array(found) - x).max() < 1e-3)
"""


@pytest.fixture
def run_under(run_python, layer):
    if layer == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    return lambda script: run_python(WORK + script, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2")


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
@pytest.mark.parametrize("problem", [problems.psd(1500, nonzeros=300), families.membrane(100)])
def test_serial_equals_parallel(problem):
    M, q = problem[:2]
    threads, runs = numba.get_num_threads(), []
    try:
        for count in 1, 2:
            numba.set_num_threads(count)
            runs.append([htp(M, q, beta=0.2, max_iter=60), solve(M, q)])
            assert numba.get_num_threads() == count
    finally:
        numba.set_num_threads(threads)
    for serial, parallel in zip(*runs, strict=True):
        assert serial.nit == parallel.nit
        np.testing.assert_allclose(serial.x, parallel.x, rtol=1e-12)


@LAYERS
def test_concurrent_threads(run_under):
    script = """
        from concurrent.futures import ThreadPoolExecutor
        with ThreadPoolExecutor(4) as pool:
            print(all(pool.map(work, range(16))))
    """
    assert run_under(script) == "True"


@LAYERS
@needs_fork
def test_fork_after_solving(run_under):
    script = """
        import multiprocessing
        work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(all(pool.map_async(work, range(4)).get(120)), work(5))
    """
    assert run_under(script) == "True True"


@LAYERS
@needs_fork
def test_first_import_in_the_child_of_a_program_that_uses_numba(run_under):
    script = """
        import multiprocessing, numba
        numba.njit(parallel=True)(lambda a: a.sum())(np.ones(10**5))
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(work, [0]).get(120))
    """
    assert run_under(script) == "True"


def test_no_global_setting_changes_and_nothing_is_compiled_twice(run_python):
    solve(*problems.psd(50)[:2])
    script = """
        import multiprocessing, os, warnings, numba, numpy as np, scipy.sparse
        from numba.core import event
        def settings():
            start, layer = multiprocessing.get_start_method(allow_none=True), numba.config.THREADING_LAYER
            return dict(os.environ), np.geterr(), np.random.get_state()[2], start, layer
        before = settings()
        from htp_numba import problems, solve
        with event.install_recorder("numba:compile") as compiled:
            solve(*problems.psd(900)[:2])
        print(settings() == before, len(compiled.buffer))
    """
    assert run_python(script) == "True 0"


def test_dask_recipe():
    """The recipe of docs/performance.md."""
    from dask.distributed import Client, LocalCluster

    M, q, _ = problems.psd(300)
    Q = q * np.random.default_rng(0).uniform(0.9, 1.1, (24, 300))
    expected = htp_numba.solve_many(M, Q).x
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        shared = client.scatter(M, broadcast=True)
        futures = [client.submit(htp_numba.solve_many, shared, part) for part in np.array_split(Q, 4)]
        x = np.concatenate([batch.x for batch in client.gather(futures)])
    np.testing.assert_allclose(x, expected, atol=1e-12)
