import os

import numba
import numpy as np
import pytest

from htp_numba import htp, problems, solve

from .. import families

LAYERS = pytest.mark.parametrize("layer", ["omp", "workqueue"])
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

WORK = """
        import numpy as np
        def work(seed):
            from htp_numba import htp, problems, solve, solve_many
            M, q, x = problems.psd(1100, seed)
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


def test_workqueue_notices_threads_that_threading_does_not(run_python):
    script = """
        import _thread, threading
        from htp_numba._compile import usable_threads
        alone, lock, started = usable_threads(), _thread.allocate_lock(), _thread.allocate_lock()
        lock.acquire(), started.acquire()
        _thread.start_new_thread(lambda: (started.release(), lock.acquire()), ())
        started.acquire()
        print(alone, threading.active_count(), usable_threads())
    """
    assert run_python(script, NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="2") == "2 1 1"


def test_no_global_setting_changes_and_nothing_is_compiled_twice(run_python):
    solve(*problems.psd(1100)[:2])
    script = """
        import multiprocessing, os, signal, threading, numba, numpy as np, scipy.sparse
        from numba.core import event
        def settings():
            start, layer = multiprocessing.get_start_method(allow_none=True), numba.config.THREADING_LAYER
            return dict(os.environ), np.geterr(), np.random.get_state()[2], start, layer, signal.getsignal(2)
        before = settings()
        from htp_numba import problems, solve
        with event.install_recorder("numba:compile") as compiled:
            solve(*problems.psd(1100)[:2], progress=True, time_limit=60)
        print(settings() == before, len(compiled.buffer), threading.active_count())
    """
    assert run_python(script) == "True 0 1"


def test_batch_in_a_thread_that_outlives_the_main_thread(run_python):
    script = """
        import threading, numpy as np
        from htp_numba import solve_many
        def work():
            threading.main_thread().join()
            print(solve_many(np.eye(3), -np.ones((5000, 3))).success.all())
        threading.Thread(target=work).start()
    """
    assert run_python(script) == "True"


@pytest.mark.skipif(not os.path.exists("/proc/self/comm"), reason="needs Linux")
def test_thread_name_that_is_cut_inside_a_character(run_python):
    script = """
        open("/proc/self/comm", "wb").write("fourteen lette\u00e9".encode()[:15])
        import htp_numba
        print(htp_numba.solve(*htp_numba.problems.psd(1100)[:2]).success)
    """
    assert run_python(script) == "True"
