"""Living in someone else's process: the cache, the clock, memory and Ctrl-C."""

import compileall
import json
import shutil
import signal
import subprocess
import sys
import threading

import pytest

import htp_numba
from htp_numba import solve
from htp_numba._compile import off_the_clock, store
from htp_numba._compile.clock import compile_clock
from htp_numba._compile.digest import package_digest
from htp_numba._compile.gate import USES_PRIVATE_PARTS
from htp_numba._compile.target import own_target
from htp_numba._core import memory
from htp_numba._core.budget import Budget
from htp_numba._linalg import dense

from .. import families

needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# It prints the result, and how many functions were compiled for it.
THRESHOLD = """
    import htp_numba
    from numba.core import event
    with event.install_recorder("numba:compile") as compiled:
        print(round(htp_numba.half_threshold(3, 1), 3), len(compiled.buffer) > 0)
"""


def edit_an_imported_file(package):
    with (package / "_compile/types.py").open("a") as file:
        file.write("# edited\n")


def test_cache_notices_an_edit_to_another_file_and_survives_damage(run_python, package, tmp_path):
    def run():
        return run_python(THRESHOLD, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert [run(), run()] == ["2.852 True", "2.852 False"]
    (code,) = tmp_path.rglob("*.nbc")
    content = code.read_bytes()
    code.write_bytes(content[: len(content) // 2] + bytes(64) + content[len(content) // 2 + 64 :])
    assert run() == "2.852 True"
    code.write_bytes(b"")
    assert [run(), run()] == ["2.852 True", "2.852 False"]
    edit_an_imported_file(package)
    assert run() == "2.852 True"


def test_cache_key_follows_the_source_in_a_zip_file(run_python, package, tmp_path):
    script = """
        from htp_numba._compile import digest
        print(".zip" in digest.__file__, digest.source_digest("htp_numba._htp.threshold"))
    """
    printed, elsewhere = [], tmp_path / "elsewhere"
    elsewhere.mkdir()
    for _ in range(2):
        archive = shutil.make_archive(str(tmp_path / "packed"), "zip", tmp_path, "htp_numba")
        printed.append(run_python(script, cwd=elsewhere, PYTHONPATH=archive).split())
        edit_an_imported_file(package)
    assert printed[0][0] == "True"
    assert printed[0][1] != printed[1][1]


@pytest.mark.skipif(not USES_PRIVATE_PARTS, reason="the changes to the compiler are not used")
def test_cache_key_follows_the_changes_to_the_compiler(run_python, package, tmp_path):
    script = """
        from htp_numba._compile import digest
        print(digest.source_digest("htp_numba._htp.threshold"))
    """
    before = run_python(script, cwd=tmp_path)
    with (package / "_compile/speedups/pipeline.py").open("a") as file:
        file.write("# edited\n")
    assert run_python(script, cwd=tmp_path) != before


def test_works_without_a_writable_cache(run_python, package, tmp_path):
    for blocker in package / "_htp/__pycache__", package / "__pycache__":
        blocker.touch()  # a file where a folder must go stops even root
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker / "cache"))
    script = """
    import warnings
    warnings.simplefilter("always")
    warnings.showwarning = lambda message, *_: print("cannot store" in str(message))
    """
    again = "    htp_numba.htp([[1]], [1])"
    assert run_python(script + THRESHOLD + again, cwd=tmp_path, **folders).split() == [
        "True",
        "2.852",
        "True",
    ]


def test_cache_that_fills_up_is_no_error(run_python, tmp_path):
    script = """
    import pathlib
    def refuse(*_):
        raise OSError(28, "No space left on device")
    pathlib.Path.write_bytes = refuse
    """
    assert run_python(script + THRESHOLD, NUMBA_CACHE_DIR=str(tmp_path)) == "2.852 True"


def test_cache_that_cannot_be_written_is_read(run_python, tmp_path):
    script = """
    import os
    os.access = lambda path, mode: mode != os.W_OK  # since root may write anywhere
    """
    folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "own")}
    assert run_python(THRESHOLD, **folders) == "2.852 True"
    assert run_python(script + THRESHOLD, **folders) == "2.852 False"


def test_frozen_application_compiles_only_at_its_first_start(run_python, package, tmp_path):
    compileall.compile_dir(package, quiet=1, legacy=True)
    for source in package.rglob("*.py"):
        source.unlink()
    script = "\n    import sys; sys.frozen = True" + THRESHOLD
    printed = [run_python(script, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")) for _ in range(2)]
    assert printed == ["2.852 True", "2.852 False"]


@pytest.mark.skipif(not USES_PRIVATE_PARTS, reason="a wheel needs the package's own store")
@pytest.mark.parametrize(
    ("change", "printed"),
    [
        ({}, "2.852 False"),
        ({"numba": "0.1"}, "it is for numba 0.1"),
        ({"features": ["no-such-feature"]}, "this processor lacks no-such-feature"),
        ({"sources": 0}, "it was made from other sources"),
    ],
)
def test_installed_machine_code_runs_only_if_it_fits(change, printed, run_python, tmp_path):
    htp_numba.half_threshold(3, 1)
    (folder := tmp_path / store.WHEEL_PACKAGE).mkdir()
    for name in store.used:
        if "threshold" in name:
            (folder / name).write_bytes(store.with_checksum(name, store.read(name)))
    target = {name: change.get(name, value) for name, value in own_target()._asdict().items()}
    manifest = {"target": target, "sources": change.get("sources", package_digest())}
    (folder / store.MANIFEST).write_text(json.dumps(manifest))
    script = """
    import logging, sys
    logging.basicConfig(level="INFO", stream=sys.stdout)
    """
    output = run_python(script + THRESHOLD, PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert printed in output
    assert output.endswith(f"2.852 {bool(change)}")


def test_only_the_own_thread_s_compiling_is_off_the_clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr(compile_clock, "seconds", 0.0)

    def compile_for_3_seconds():
        with off_the_clock(), off_the_clock():
            now[0] += 3

    budget, other = Budget(), threading.Thread(target=compile_for_3_seconds)
    budget.limit(None, 10)
    compile_for_3_seconds()
    assert budget.seconds_left == 10
    other.start(), other.join()
    assert budget.seconds_left == 7


def test_loading_from_the_cache_is_off_the_clock(run_python):
    solve([[2, 1], [1, 2]], [-4, 1])
    script = """
        import time
        from htp_numba._compile import store
        now, load = [0.0], store.read
        def slow_load(*arguments):
            now[0] += 100
            return load(*arguments)
        store.read, time.perf_counter = slow_load, lambda: now[0]
        from htp_numba import solve
        print(solve([[2, 1], [1, 2]], [-4, 1], time_limit=1).status, now[0] > 0)
    """
    assert run_python(script) == "solved True"


def test_step_that_time_cannot_pay_for_is_declined(monkeypatch):
    monkeypatch.setattr("htp_numba._linalg.sparse._FACTORING_NS_PER_ROW", 1e6)
    monkeypatch.setattr("htp_numba._linalg.factoring.dense_cost", lambda n: 1e12)
    monkeypatch.setattr(Budget, "seconds_left", 1.0)
    result = solve(*families.membrane(60), method="interior_point", time_limit=1)
    assert result.status == "time_limit"
    assert "a sparse factorisation of order 3600 needs about" in result.message


def test_memory_error_is_too_large(monkeypatch):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(dense.DensePlan, "factor", run_out)
    result = solve(*families.mostly_skew(60), method="interior_point")
    assert (result.status, "ran out of memory" in result.message) == ("too_large", True)


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::/a/b", "a", "memory.max"), ("4:memory:/a/b", "memory/a", "memory.limit_in_bytes")],
)
def test_limit_of_a_control_group_above_counts(line, folder, name, tmp_path, monkeypatch):
    (tmp_path / folder / "b").mkdir(parents=True)
    (tmp_path / folder / "b" / name).write_text("max\n")
    (tmp_path / folder / name).write_text("123456\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/c\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    assert memory.memory_size() == 123456


@needs_posix
def test_limit_of_address_space_counts(monkeypatch):
    import psutil

    used = psutil.Process().memory_info().vms
    monkeypatch.setattr("resource.getrlimit", lambda _: (used + 10**8, -1))
    assert memory.memory_size() < 2e8


@needs_posix
def test_ctrl_c_while_compiling_is_not_lost():
    previous, finished = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def compile_with_a_callback_that_swallows_errors():
        with off_the_clock():
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                finished.append("swallowed")
            finished.append("compiled")

    try:
        with pytest.raises(KeyboardInterrupt):
            compile_with_a_callback_that_swallows_errors()
        assert (finished, signal.getsignal(signal.SIGINT)) == (["compiled"], signal.default_int_handler)
    finally:
        signal.signal(signal.SIGINT, previous)


@needs_posix
def test_ctrl_c_ends_compiled_code_and_waits_for_one_library_call(run_python):
    M, q = families.mostly_skew(60)
    htp_numba.htp(M, q), solve(M, q, method="lemke"), solve(M, q, method="interior_point")
    script = """
        import os, signal, threading, numpy as np
        from htp_numba import htp, solve
        from htp_numba._linalg.dense import lapack
        from tests import families
        signal.signal(signal.SIGINT, signal.default_int_handler)
        M, q = families.mostly_skew(60)
        htp(M, q), solve(M, q, method="lemke"), solve(M, q, method="interior_point")
        big, calls, factor = families.mostly_skew(900), [], lapack.dgetrf
        def interrupted_factor(*arguments, **options):
            calls.append(None)
            os.kill(os.getpid(), signal.SIGINT)
            return factor(*arguments, **options)
        def pivot_for_ever():
            while True:
                solve(*big, method="lemke")
        def factor_once():
            lapack.dgetrf = interrupted_factor
            solve(M, q, method="interior_point")
        for run in lambda: htp(np.eye(99), -np.ones(99), eps=0, max_iter=10**15), pivot_for_ever, factor_once:
            timer = threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT])
            try:
                timer.start()
                run()
            except KeyboardInterrupt:
                timer.cancel(), timer.join()
                print("interrupted")
        print(len(calls), threading.active_count())
    """
    assert run_python(script).split() == ["interrupted"] * 3 + ["1", "1"]


@pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD and a C compiler"
)
def test_forked_child_can_use_highs_after_its_parent(run_python, tmp_path):
    """HiGHS starts no workers on two cores, so the C library is made to report eight."""
    (tmp_path / "cores.c").write_text("int get_nprocs(void) { return 8; }")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "cores.so", "cores.c"], cwd=tmp_path, check=True)
    script = """
        import multiprocessing
        from scipy.optimize import milp
        from htp_numba import problems, solve

        def work():
            proved = solve(*problems.public_good(70)[:2], sparsify="exact").proved_sparsest
            return proved, solve([[1, -1], [-1, 1]], [-1, -1]).status

        work()
        milp([-1, -2], integrality=1, bounds=(0, 9), constraints=([[3, 5]], 0, 11))
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(work).get(100))
    """
    assert run_python(script, LD_PRELOAD=str(tmp_path / "cores.so")).endswith("(True, 'infeasible')")


TWO_PARALLEL_BUILDS = """
import numba
import numpy as np
from htp_numba._compile import parallel_kernel
from htp_numba._htp import sweeps

@parallel_kernel
def respond(vectors, sums, q, threads):
    if threads > 1:
        for _ in numba.prange(1):
            sweeps.response_sweep(vectors, sums, q, np.intp(0), len(q))
    else:
        sweeps.response_sweep(vectors, sums, q, np.intp(0), len(q))

slopes = []
for threads in 2, 2.0:
    vectors, sums = np.ones((sweeps.LOWER, 5)), np.zeros((sweeps.SUMS, 1))
    respond(vectors, sums, np.arange(5.0), threads)
    slopes.append(sums[sweeps.SLOPE, 0].item())
print(slopes)
"""


def test_a_second_parallel_build_does_not_call_the_first_one_s_copy_of_a_helper(run_python, tmp_path):
    """LLVM has changed the arguments of that copy, so the call would write to a wrong address."""
    assert run_python(TWO_PARALLEL_BUILDS, NUMBA_CACHE_DIR=str(tmp_path)) == "[15.0, 15.0]"
