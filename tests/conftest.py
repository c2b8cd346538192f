import os
import subprocess
import sys
import textwrap
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


def pytest_configure(config):
    """Idle threads must sleep rather than spin, or each process of `pytest -n` would stall the others."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def run_python():
    """Run a script in a new process and return what it printed. The timeout only catches hangs."""

    def run(script, cwd=Path(__file__).parent.parent, **environment):
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(script)],
            cwd=cwd,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=240,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
