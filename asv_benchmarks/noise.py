"""Print and plot how often each method finds a fit to noisy data that is as sparse as the planted x."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from htp_numba import solve_least_squares

from .benchmarks.families import noisy_measurements
from .peers import fits

METHODS = {
    "htp_numba": lambda A, b, noise: solve_least_squares(A, b, noise=noise).x,
    "NNLS, pruned": fits.pruned_nnls,
    "matching pursuit": fits.matching_pursuit,
    "lasso, pruned": fits.lasso,
}
LEVELS = 1e-4, 1e-3, 1e-2, 3e-2, 1e-1
_FIRST_SEED = 7000


def _recovered(nonzeros: int, level: float, seed: int) -> list[bool]:
    A, b, noise = noisy_measurements(400, 100, nonzeros, level, seed)
    answers = (method(A, b, noise) for method in METHODS.values())
    return [np.count_nonzero(x) <= nonzeros and np.linalg.norm(A @ x - b) <= 1.001 * noise for x in answers]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.noise", description=__doc__)
    parser.add_argument("nonzeros", nargs="*", type=int, default=[30, 38, 44])
    parser.add_argument("--seeds", type=int, default=20, help="problems for each point (default: 20)")
    parser.add_argument("--plot", type=Path, default=Path("noise.png"))
    args = parser.parse_args()

    figure, seeds = Figure(figsize=(11, 3.6), layout="constrained"), _FIRST_SEED + np.arange(args.seeds)
    panels = figure.subplots(1, len(args.nonzeros), sharey=True, squeeze=False)[0]
    print(f"| s | noise | {' | '.join(METHODS)} |\n|{'---|' * (len(METHODS) + 2)}")
    for panel, nonzeros in zip(panels, args.nonzeros, strict=True):
        counts = np.array([[_recovered(nonzeros, level, seed) for seed in seeds] for level in LEVELS]).sum(1)
        for level, row in zip(LEVELS, counts, strict=True):
            print(f"| {nonzeros} | {level:g} | {' | '.join(map(str, row))} |", flush=True)
        lines = panel.semilogx(LEVELS, 100 * counts / args.seeds, "o-")
        panel.set(title=f"{nonzeros} nonzeros", xlabel="noise, as a share of |b|")
    panels[0].set_ylabel("as sparse as the planted x, %")
    figure.legend(lines, METHODS, loc="outside upper center", ncols=len(METHODS))
    figure.savefig(args.plot, dpi=100)


if __name__ == "__main__":
    main()
