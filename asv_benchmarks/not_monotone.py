"""Print how often each method finds a solution as sparse as the planted one, for a Gaussian M."""

import time

import numpy as np
from scipy.optimize import linprog

from htp_numba import solve

from .benchmarks.families import not_monotone
from .trials import TOLERANCE, judge

_SECONDS = 1.0
METHODS = {
    "`solve`": lambda M, q: solve(M, q, time_limit=_SECONDS).x,
    "Lemke's method": lambda M, q: solve(M, q, method="lemke", time_limit=_SECONDS).x,
    "linear program": lambda M, q: linprog(np.ones(len(q)), A_ub=-M, b_ub=q).x,
}
PROBLEMS = (100, 4, 0.5), (100, 4, 0.0), (400, 10, 0.2), (400, 10, 0.0), (400, 40, 0.2)
SEEDS = range(9000, 9020)


def _cell(method: str, n: int, nonzeros: int, tight: float) -> str:
    found, times = 0, []
    for seed in SEEDS:
        M, q = not_monotone(n, nonzeros, tight, seed)
        began, x = time.perf_counter(), METHODS[method](M, q)
        times.append(time.perf_counter() - began)
        residual, count = (np.inf, 0) if x is None else judge(M, q, x)
        found += residual <= TOLERANCE and count <= nonzeros
    return f"{found} ({1e3 * np.median(times):.0f} ms)"


def main() -> None:
    print(f"| n | nonzeros | tight rows | {' | '.join(METHODS)} |\n|{'---|' * (len(METHODS) + 3)}")
    for n, nonzeros, tight in PROBLEMS:
        cells = (_cell(method, n, nonzeros, tight) for method in METHODS)
        print(f"| {n} | {nonzeros} | {tight:.0%} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
