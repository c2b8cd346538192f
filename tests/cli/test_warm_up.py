import logging
import os
import subprocess
import sys

import numpy as np
import pytest

from htp_numba import solve
from htp_numba._cli import main
from htp_numba._compile import kernel
from htp_numba._compile.gate import USES_PRIVATE_PARTS

# None of these is among the command's own examples.
LATER_CALLS = """
    import numpy as np, scipy.sparse as sp
    from numba.core import event
    from htp_numba import LowRank, Solver, games, portfolio, problems, solve, solve_least_squares, solve_many
    from tests import families as f

    with event.install_recorder("numba:compile") as compiled:
        for M, q, *_ in (
            f.friction(10), f.friction(70), f.game(8, 9), f.infeasible(40), f.copositive(30), f.option(5000),
            f.many_solutions(300, 80, 25), f.mostly_skew(1100), f.membrane(300), f.dominant(60_000),
            f.quadratic_program(300, 700), problems.public_good(150), problems.inequalities(60, 200),
        ):
            x = solve(M, q).x
            solve(M, 1.01 * q, x0=x, upper=1e3)
        M, q, _ = f.dominant(60_000)
        wide = sp.csr_array((M.data, M.indices.astype(np.int64), M.indptr.astype(np.int64)))
        Solver(wide, lower=-1).solve(q)
        solve_many(sp.csr_array(f.option(300)[0]), -np.ones((3, 300)))
        A = np.random.default_rng(0).normal(size=(50, 2000))
        solve(LowRank(A.T), -A.T @ A[:, :5].sum(axis=1), noise=0.01)
        solve_least_squares(A, A[:, 0] + 1, max_nonzeros=4)
        games.nash_equilibrium(A[:9, :7], A[9:18, :7])
        portfolio.max_sharpe(A[0, :30], A[:, :30].T @ A[:, :30], upper=0.2)
    print(sorted({entry.data["dispatcher"].py_func.__name__ for _, entry in compiled.buffer}))
"""


PRELOADED_CALLS = """
    import logging, numpy as np, scipy.sparse as sp
    from htp_numba import Solver, preload, problems, solve, solve_many
    from htp_numba._compile import store
    from tests import families as f

    preload(np.eye(300))
    loaded = set(store.used)
    for M, q, *_ in f.friction(10), f.game(8, 9), f.infeasible(40), f.many_solutions(300, 80, 25):
        Solver(M).solve(q), solve(M, q, upper=1e3), solve_many(M, [q, 2 * q])
    solve(*problems.public_good(200)[:2])
    print(len(loaded) > 0, sorted(store.used - loaded))
"""


@pytest.mark.skipif(not os.getenv("HTP_TEST_COMPILE"), reason="takes minutes; set HTP_TEST_COMPILE=1")
def test_nothing_compiles_after_the_command(run_python, capsys, tmp_path):
    assert main(["compile"]) == 0
    assert "100%" in capsys.readouterr().err
    assert run_python(LATER_CALLS) == "[]"
    if not USES_PRIVATE_PARTS:
        return
    assert run_python(PRELOADED_CALLS) == "True []"
    assert main(["compile", "--wheel", str(tmp_path), "--native"]) == 0
    printed, installed = capsys.readouterr(), str(tmp_path / "installed")
    assert "%" not in printed.err
    install = ["-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--target"]
    subprocess.run([sys.executable, *install, installed, printed.out.strip()], check=True)
    assert run_python(LATER_CALLS, PYTHONPATH=installed, NUMBA_CACHE_DIR=str(tmp_path / "empty")) == "[]"


@pytest.mark.parametrize("verbose", [False, True])
def test_compiling_is_announced(verbose, monkeypatch, caplog, capsys):
    def count(x):
        return len(x)

    new = kernel(count)
    new.digest = None  # so that it is not cached
    monkeypatch.setattr("htp_numba._driver.hint.looks_noisy", new)
    with caplog.at_level(logging.INFO, "htp_numba"):
        solve(np.eye(20), -np.ones(20), verbose=verbose)
    assert "compiling count" in caplog.text
    assert ("compiling count" in capsys.readouterr().out) == verbose
