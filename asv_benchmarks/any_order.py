"""Print the mean nonzeros of `solve` and of an integer program, on problems with very many solutions."""

import argparse

import numpy as np

from htp_numba import solve
from htp_numba._compile import solving_time

from .benchmarks.combinatorial_problems import KINDS
from .benchmarks.integer_program import fewest_nonzeros


def _cell(kind: str, n: int, seeds: range, seconds: float) -> str:
    rows = []
    for M, q, caps in (KINDS[kind](n, seed) for seed in seeds):
        began, result = solving_time(), solve(M, q)
        ours = len(result.support) if result.success else np.inf, solving_time() - began
        rows.append((*ours, *fewest_nonzeros(M, q, caps, seconds)))
    nonzeros, elapsed, theirs, proved = np.mean(rows, axis=0)
    return f"{nonzeros:.1f} ({1e3 * elapsed:.0f} ms); {theirs:.1f}{'' if proved == 1 else '*'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--orders", nargs="+", type=int, default=[60, 70, 300])
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2, help="for each integer program")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print(f"| kind | {' | '.join(f'order {n}' for n in given.orders)} |\n|{'---|' * (len(given.orders) + 1)}")
    for kind in given.kinds:
        print(
            f"| {kind} | {' | '.join(_cell(kind, n, seeds, given.seconds) for n in given.orders)} |",
            flush=True,
        )
    print("\nCells: `solve` (its time); the integer program, with a * if it did not always finish.")


if __name__ == "__main__":
    main()
