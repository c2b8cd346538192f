"""Compare two commits on the steady set of benchmarks, and fail on a regression.

    python -m asv_benchmarks.regression OLD [NEW]

Without NEW, the working tree is compared. Both sides use this environment and these benchmarks. They take
short turns on one core, so that a change in the machine's speed hits both alike.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parent.parent
_PAIRS = 8  # of processes, since the layout of memory makes one process a few percent faster than the next
_TURNS_PER_PAIR = 12
_TURN_SECONDS = 0.05
_SLOWER_RATIO = 1.15  # Unchanged code stays within 5% of itself.
_ALLOWED_RATIOS = {"failures": 1.0, "iterations": 1.1, "nonzeros": 1.0, "unproved": 1.0}


def _serve() -> None:
    """Answer each name on the standard input with that case's least time in one turn, and its counts."""
    from .benchmarks.steady import CASES, counts_of

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    cases = {name: make() for name, make in CASES.items()}
    counts = {name: counts_of(case()) for name, case in cases.items()}
    print(json.dumps(counts), flush=True)
    for line in sys.stdin:
        case, times = cases[line.strip()], list[float]()
        while sum(times[-1:]) * len(times) < _TURN_SECONDS:
            began = time.perf_counter()
            case()
            times.append(time.perf_counter() - began)
        print(min(times), flush=True)


def _copy(commit: str | None, folder: Path) -> Path:
    """Put the commit's package beside the benchmarks of the working tree."""
    ignored = shutil.ignore_patterns(".asv", "__pycache__")
    shutil.copytree(_ROOT / "asv_benchmarks", folder / "asv_benchmarks", ignore=ignored)
    if commit is None:
        shutil.copytree(_ROOT / "htp_numba", folder / "htp_numba", ignore=ignored)
        return folder
    command = ["git", "archive", "--output", str(folder / "package.zip"), commit, "htp_numba"]
    if subprocess.run(command, cwd=_ROOT, check=False).returncode:
        sys.exit(f"{commit} is not a commit of this repository")
    shutil.unpack_archive(folder / "package.zip", folder)
    return folder


def _start(folder: Path) -> subprocess.Popen[str]:
    variables = {"NUMBA_CACHE_DIR": str(_ROOT / "asv_benchmarks" / ".asv" / "cache"), **os.environ}
    variables |= {"PYTHONPATH": str(folder), "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", "from asv_benchmarks.regression import _serve; _serve()"]
    return subprocess.Popen(
        command, cwd=folder, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def _answer(process: Any, name: str | None = None) -> Any:
    if name is not None:
        print(name, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline() or sys.exit("a benchmark has failed"))


def faults_of(old: dict[str, int], new: dict[str, int], ratio: float) -> list[str]:
    worse = [key for key, allowed in _ALLOWED_RATIOS.items() if new[key] > allowed * old[key]]
    return ["time"] * (ratio > _SLOWER_RATIO) + [f"{key} ({old[key]} to {new[key]})" for key in worse]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("old")
    parser.add_argument("new", nargs="?")
    parser.add_argument("--pairs", type=int, default=_PAIRS, help="of processes; fewer are quicker")
    arguments, ratios = parser.parse_args(), dict[str, list[float]]()
    with tempfile.TemporaryDirectory() as scratch:
        folders = [_copy(getattr(arguments, side), Path(scratch, side)) for side in ("old", "new")]
        for _ in range(max(arguments.pairs, 1)):
            with ExitStack() as stack:
                old, new = (stack.enter_context(_start(folder)) for folder in folders)
                before, after = _answer(old), _answer(new)
                if failed := [name for name in before if before[name]["failures"]]:
                    sys.exit(
                        f"nothing can be compared, as {arguments.old} does not solve: {'; '.join(failed)}"
                    )
                for name in list(before) * _TURNS_PER_PAIR:
                    seconds = _answer(old, name)
                    ratios.setdefault(name, []).append(_answer(new, name) / seconds)
    has_regressed = False
    for name, counts in after.items():
        faults = faults_of(before[name], counts, ratio := statistics.median(ratios[name]))
        work = f"{counts['iterations']:7} iterations{counts['nonzeros']:6} nonzeros"
        print(f"{name:20}{ratio:6.2f} x the time{work}  {'WORSE: ' + ', '.join(faults) if faults else 'ok'}")
        has_regressed |= bool(faults)
    return int(has_regressed)


if __name__ == "__main__":
    sys.exit(main())
