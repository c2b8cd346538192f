"""The choice between Numba's private parts and the plain way, and machine code on other systems."""

import platform
import sysconfig
from typing import NamedTuple

import numba
import numpy as np
import pytest
from llvmlite import binding
from packaging import tags

from htp_numba._ahead.wheel import wheel_tag
from htp_numba._compile import kernel, target

ON_NEXT_NUMBA = """
    import logging, subprocess, sys, numba
    numba.__version__, numba.version_info = "0.99.0", numba.version_info._replace(short=(0, 99))
    logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message)s")
    runs, run = [], subprocess.run
    subprocess.run = lambda *arguments, **options: runs.append(0) or run(*arguments, **options)
    import htp_numba
    print(htp_numba._compile.USES_PRIVATE_PARTS, bool(runs), round(htp_numba.half_threshold(3, 1), 3))
"""


@pytest.fixture
def on_next_numba(run_python, package, tmp_path):
    def run():
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "HTP_NUMBA_PUBLIC_ONLY": ""}
        lines = run_python(ON_NEXT_NUMBA, cwd=tmp_path, **variables).splitlines()
        return [line for line in lines if "compiling" not in line]

    return run


def test_unknown_release_is_tested_once(on_next_numba):
    assert [on_next_numba(), on_next_numba()] == [["True True 2.852"], ["True False 2.852"]]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("_compile/speedups/stored.py", "import dumps", "import renamed as dumps", "ImportError"),
        (
            "_compile/speedups/stored.py",
            "dispatcher._cache =",
            "dispatcher._renamed =",
            "not stored and loaded",
        ),
        (
            "_compile/types.py",
            "if context.enable_nrt:",
            "for _ in 2 * context.enable_nrt * [0]:",
            "were freed",
        ),
        ("_linalg/rows.py", "_CANCELLED * np.abs(line)", "2 * np.abs(line)", "differs from Python"),
    ],
)
def test_failed_self_test_means_the_plain_way(on_next_numba, package, file, old, new, cause):
    source = (package / file).read_text()
    assert old in source
    (package / file).write_text(source.replace(old, new))
    (line, first), (again, second) = on_next_numba(), on_next_numba()
    assert line == again
    assert line.startswith("only the public parts of Numba 0.99.0")
    assert cause in line
    assert (first, second) == ("False True 2.852", "False False 2.852")


def test_impossible_array_is_refused():
    compiled = kernel(lambda x, n: len(np.empty(n)))
    compiled.digest = None  # so that it is not cached
    assert compiled(np.ones(1), 4) == 4
    for length in -1, 2**62:
        with pytest.raises(ValueError, match=r"negative|too big"):
            compiled(np.ones(1), length)


class Foreign(NamedTuple):
    values: np.ndarray
    count: int


def test_records_of_other_packages_keep_their_layout():
    from numba.core.datamodel import default_manager, models

    assert type(default_manager[numba.typeof(Foreign(np.ones(1), 1))]) is models.TupleModel


@pytest.mark.parametrize(
    ("built_for", "machine", "version"),
    [
        ("macosx-10.13-universal2", "arm64", (15, 5)),
        ("macosx-10.13-universal2", "x86_64", (13, 2)),
        ("macosx-15.5-arm64", "arm64", (15, 5)),
        ("macosx-14-arm64", "arm64", (14, 1)),
        ("macosx-10.15-x86_64", "x86_64", (10, 15)),
    ],
)
def test_pip_accepts_the_tag_on_macos(built_for, machine, version, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: built_for)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    system = wheel_tag().split("-")[2]
    assert system.endswith(machine)
    assert system in tags.mac_platforms(version, machine)


def test_pip_accepts_the_tag_here():
    assert tags.parse_tag(wheel_tag()) <= set(tags.sys_tags())


@pytest.fixture
def pose(monkeypatch):
    def target_of(triple, processor):
        monkeypatch.setattr(binding, "get_process_triple", lambda: triple)
        monkeypatch.setattr(binding, "get_host_cpu_name", lambda: processor)
        monkeypatch.setattr(numba.config, "CPU_NAME", None)
        return target.own_target()

    monkeypatch.setattr(target, "own_target", target.own_target.__wrapped__)
    return target_of


def test_code_outlasts_an_update_of_macos(pose):
    before = pose("arm64-apple-darwin24.5.0", "apple-m2")
    assert pose("arm64-apple-darwin25.0.0", "apple-m2") == before
    assert target.why_unfit(before) is None


def test_native_code_needs_the_same_processor_on_arm(pose):
    native = pose("aarch64-unknown-linux-gnu", "neoverse-v2")
    pose("aarch64-unknown-linux-gnu", "neoverse-n1")
    assert "for the processor neoverse-v2" in target.why_unfit(native)
    assert target.why_unfit(native._replace(processor="generic")) is None
    native = pose("x86_64-unknown-linux-gnu", "znver3")
    pose("x86_64-unknown-linux-gnu", "znver4")
    assert target.why_unfit(native) is None


def test_every_array_is_freed(run_python):
    script = """
        import numpy as np
        from numba.core.runtime import rtsys
        from htp_numba import solve, solve_contact
        from tests import families
        for M, q, *_ in families.friction(5), families.many_solutions(100, 30, 5), families.membrane(20):
            assert solve(M, 1.1 * q, x0=solve(M, q).x).success
        assert solve_contact(np.eye(3), [-1, 3, 4], [0.5]).success
        made, freed, *_ = rtsys.get_allocation_stats()
        print(made > 100, made - freed)
    """
    assert run_python(script, NUMBA_NRT_STATS="1") == "True 0"
