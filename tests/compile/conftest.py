import shutil
from pathlib import Path

import pytest

import htp_numba


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(
        Path(htp_numba.__file__).parent, tmp_path / "htp_numba", ignore=shutil.ignore_patterns("__pycache__")
    )
