"""Print and plot how often each method finds the sparsest of many solutions, and how long it takes."""

import argparse
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linprog, nnls

from htp_numba import solve

from .benchmarks.families import measurements
from .trials import TOLERANCE, judge

Method = Callable[[np.ndarray, np.ndarray], np.ndarray]
_FIRST_SEED = 5000  # the search was tuned on lower ones


def _lemke(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    from quantecon.optimize import lcp_lemke

    return lcp_lemke(A.T @ A, -A.T @ b, max_iter=20_000).z


def _l1(A: np.ndarray, b: np.ndarray, rounds: int = 1) -> np.ndarray:
    """Later rounds weight each variable by 1 / (x + 0.1), until the answer is no mere vertex or stays put."""
    x = np.zeros(A.shape[1])
    for _ in range(rounds):
        found = linprog(1 / (x + 0.1), A_eq=A, b_eq=b, options={"presolve": False})
        if not found.success or np.allclose(found.x, x):
            break
        x = found.x
        if np.count_nonzero(x > 1e-9 * x.max()) < len(A):
            break
    return x


# A method marked "given A" works on A's few equations, which an LCP does not reveal.
METHODS: dict[str, Method] = {
    "htp_numba": lambda A, b: solve(A.T @ A, -A.T @ b).x,
    "thorough": lambda A, b: solve(A.T @ A, -A.T @ b, sparsify="thorough").x,
    "reweighted l1": lambda A, b: _l1(A.T @ A, A.T @ b, rounds=10),
    "reweighted l1, given A": lambda A, b: _l1(A, b, rounds=10),
    "l1, given A": _l1,
    "nnls, given A": lambda A, b: nnls(A, b, maxiter=50 * A.shape[1])[0],
    **({"Lemke": _lemke} if find_spec("quantecon") else {}),
}


def _score(method: Method, shape: list[int], nonzeros: int, seeds: int) -> tuple[int, float]:
    """How many answers are near the planted solution or solve as sparsely, and the mean seconds."""
    recovered, spent = 0, 0.0
    for seed in range(_FIRST_SEED, _FIRST_SEED + seeds):
        A, planted = measurements(shape[1], shape[0], nonzeros, seed)
        b, began = A @ planted, time.perf_counter()
        x = method(A, b)
        spent += time.perf_counter() - began
        residual, count = judge(A.T @ A, -A.T @ b, x)
        recovered += np.abs(x - planted).max() < 1e-4 or (residual <= TOLERANCE and count <= nonzeros)
    return recovered, spent / seeds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.recovery", description=__doc__)
    parser.add_argument("nonzeros", nargs="*", type=int, default=[10, 20, 25, 30, 35, 40, 45, 50, 55, 60])
    parser.add_argument("--seeds", type=int, default=40, help="problems for each size (default: 40)")
    parser.add_argument("--shape", type=int, nargs=2, default=[100, 400], help="of A (default: 100 400)")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--plot", type=Path, default=Path("recovery.png"))
    args = parser.parse_args()

    methods = {name: METHODS[name] for name in args.methods}
    for name, method in methods.items():
        if "given A" not in name:
            _score(method, args.shape, args.nonzeros[-1], 1)  # compiles
    print(f"| s | {' | '.join(methods)} |\n|{'---|' * (len(methods) + 1)}")
    rows = []
    for nonzeros in args.nonzeros:
        rows.append([_score(method, args.shape, nonzeros, args.seeds) for method in methods.values()])
        cells = " | ".join(f"{recovered} ({1e3 * mean:.0f} ms)" for recovered, mean in rows[-1])
        print(f"| {nonzeros} | {cells} |", flush=True)
    print(f"\nCells: problems recovered of {args.seeds} (mean time).")

    figure = Figure(figsize=(11, 4), layout="constrained")
    rate, cost = figure.subplots(1, 2)
    for name, (recovered, mean) in zip(methods, np.transpose(rows, (1, 2, 0)), strict=True):
        rate.plot(args.nonzeros, 100 * recovered / args.seeds, "o-", label=name)
        cost.semilogy(args.nonzeros, mean, "o-")
    rate.set(xlabel="nonzeros s of the sparsest solution", ylabel="recovered, %")
    cost.set(xlabel="nonzeros s of the sparsest solution", ylabel="mean seconds")
    figure.legend(
        loc="outside upper center",
        ncols=6,
        title=f"n = {args.shape[1]}, rank {args.shape[0]}, {args.seeds} problems a point",
    )
    figure.savefig(args.plot, dpi=100)


if __name__ == "__main__":
    main()
