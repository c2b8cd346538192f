"""Whether Numba's private parts may be used. Wherever they are, there is plain code to use instead.

On a release of Numba that is not listed here, `_ahead/self_test.py` decides. It runs in other processes, so
that a crash or a half-made change cannot reach the caller's.
"""

import logging
import os
import subprocess
import sys
import tempfile

import numba

from . import store
from .digest import package_digest

# The package has compiled, stored and loaded its code on each of these releases.
_TESTED_RELEASES = [(0, minor) for minor in range(63, 69)]
_UNDER_TEST = "HTP_NUMBA_UNDER_SELF_TEST"
_MAX_TEST_SECONDS = 300.0  # It takes about 4 s on an idle machine.
_PASSED = "passed"


def verdict_name() -> str:
    """The store already keeps the releases of Python and Numba apart."""
    return f"verdict-{store.short_hash(package_digest())}.txt"


def _self_test() -> str:
    """Run the test on an empty cache and again on the filled one. Return `_PASSED`, or what went wrong."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {name: value for name, value in os.environ.items() if name != "NUMBA_BOUNDSCHECK"}
        variables |= {_UNDER_TEST: "1", "NUMBA_CACHE_DIR": cache, "NUMBA_NRT_STATS": "1"}
        variables["PYTHONPATH"] = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        for phase in "compile", "load":
            command = [sys.executable, "-c", f"from htp_numba._ahead.self_test import main; main({phase!r})"]
            ended = subprocess.run(
                command, cwd=cache, env=variables, capture_output=True, timeout=_MAX_TEST_SECONDS, check=False
            )
            if ended.stdout.split()[-1:] != [b"passed"] or ended.returncode:
                lines = ended.stderr.decode(errors="replace").strip().splitlines()
                return f"failed: {lines[-1] if lines else f'its exit status was {ended.returncode}'}"
    return _PASSED


def _verdict() -> str:
    if (stored := store.read(verdict_name())) is not None:
        return stored.decode()
    if getattr(sys, "frozen", False) or not sys.executable:
        return "cannot run without a Python interpreter"
    try:
        verdict = _self_test()
    except (OSError, subprocess.TimeoutExpired) as error:  # no fault of Numba's, so it is not remembered
        return f"could not run: {error}"
    store.write(verdict_name(), verdict.encode())
    return verdict


def _may_use_private_parts() -> bool:
    if os.getenv("HTP_NUMBA_PUBLIC_ONLY"):
        return False
    if numba.version_info.short in _TESTED_RELEASES or os.getenv(_UNDER_TEST):
        return True
    verdict = "needs the compiler, which is switched off" if numba.config.DISABLE_JIT else _verdict()
    if verdict != _PASSED:
        message = "only the public parts of Numba %s are used, which is slower, as the self-test %s"
        logging.getLogger("htp_numba").info(message, numba.__version__, verdict)
    return verdict == _PASSED


USES_PRIVATE_PARTS = _may_use_private_parts()
