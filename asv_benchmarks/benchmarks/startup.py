"""What a new process pays before its first answer."""

import os
import subprocess
import sys
import tempfile
import time

from .measuring import seconds, with_unit

_FIRST_SOLVE = "from htp_numba import problems, solve; assert solve(*problems.psd(100)[:2]).success"


def _run(script: str, **environment: str) -> None:
    subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True)


def timeraw_import() -> str:
    return "import htp_numba"


@with_unit("seconds")
def track_compile_and_solve() -> float:
    with tempfile.TemporaryDirectory() as empty_cache:
        began = time.perf_counter()
        _run(_FIRST_SOLVE, NUMBA_CACHE_DIR=empty_cache)
        return time.perf_counter() - began


@with_unit("ratio")
def track_cached_solve_over_importing_dependencies() -> float:
    unit = seconds(lambda: _run("import numba, scipy.linalg, scipy.sparse"))
    return seconds(lambda: _run(_FIRST_SOLVE)) / unit
