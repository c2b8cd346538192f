"""What a new process pays before its first answer."""

import os
import subprocess
import sys
import tempfile

from . import families
from .measuring import peer, seconds, sized, with_unit

_FIRST_SOLVE = "from htp_numba import problems, solve; assert solve(*problems.psd(100)[:2]).success"
_FIRST_USE = f"""
import runpy, time, numpy as np, scipy.sparse
from quantecon.optimize import lcp_lemke
began = time.perf_counter()
from htp_numba import solve
by_name = runpy.run_path({families.__file__!r})["by_name"]
assert {{}}.success
print(time.perf_counter() - began)
"""


def _run(script: str, **environment: str) -> None:
    subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True)


def timeraw_import() -> str:
    return "import htp_numba"


def _first_use(call: str) -> float:
    """Seconds in a new process with an empty cache, apart from the imports that both solvers share."""
    with tempfile.TemporaryDirectory() as empty_cache:
        command, environment = (
            [sys.executable, "-c", _FIRST_USE.format(call)],
            os.environ | {"NUMBA_CACHE_DIR": empty_cache},
        )
        return float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)


class FirstUse:
    param_names = ("problem",)
    params = (sized(("psd-2", "psd-100", "psd-2000", "obstacle-4096"), ("psd-2",)),)

    def setup(self, _: str) -> None:
        peer("quantecon")

    @with_unit("ratio")
    def track_over_quantecon(self, name: str) -> float:
        return _first_use(f"solve(*by_name({name!r}))") / _first_use("lcp_lemke(np.eye(2), -np.ones(2))")


@with_unit("ratio")
def track_cached_solve_over_importing_dependencies() -> float:
    unit = seconds(lambda: _run("import numba, scipy.linalg, scipy.sparse"))
    return seconds(lambda: _run(_FIRST_SOLVE)) / unit
