"""Tables 1 and 3 of Shang et al. (2015), recomputed beside the published figures."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import problems
from .._api.htp import htp
from .._api.solve import solve
from .._compile import solving_time
from .._core.trace import progress_bar

# n: iterations, |x - x*|, |x - z|, nonzeros and seconds, as published.
_TABLE_1 = {
    1000: (35, 4.15e-6, 3.94e-6, 1, 0.08),
    3000: (35, 4.13e-6, 3.93e-6, 1, 0.41),
    5000: (35, 4.13e-6, 3.93e-6, 1, 0.85),
    7000: (35, 4.13e-6, 3.93e-6, 1, 1.63),
    10000: (35, 4.13e-6, 3.93e-6, 1, 3.16),
}
_TABLE_3 = {
    1000: (35.4, 7.97e-6, 5.61e-6, 10, 0.07),
    3000: (65.4, 4.61e-5, 8.97e-6, 30, 0.75),
    5000: (42.8, 2.56e-5, 8.47e-6, 50, 1.16),
    7000: (39.6, 1.58e-5, 7.96e-6, 70, 1.81),
    10000: (39.2, 9.56e-6, 6.88e-6, 100, 3.59),
}
_TABLE_3_OPTIONS = {"beta": 0.75, "lam0": 5, "lam_min": 1e-8}
_HEADER = "     n          iter   |x - x*|    |x - z|  nonzeros   seconds  exact support"


def print_tables(full: bool) -> bool:
    """Print the paper's Tables 1 and 3, and say whether `solve` recovered every known solution."""
    sizes, runs = (list(_TABLE_1), 100) if full else ([1000, 3000], 10)
    print(f"Table 1: the Z-matrix problem\n{_HEADER}")
    recovered = [_print_size(n, _TABLE_1[n], [problems.z_matrix(n)], {}) for n in sizes]
    print(f"\nTable 3: random semidefinite problems, means of {runs} runs\n{_HEADER}")
    for n in sizes:
        seeds = progress_bar(iterable=range(runs), leave=False, disable=not sys.stderr.isatty())
        recovered.append(
            _print_size(n, _TABLE_3[n], (problems.psd(n, seed) for seed in seeds), _TABLE_3_OPTIONS)
        )
    print("\npaper: as published, with the times of the authors' laptop.")
    print("htp:   their algorithm. Table 3 matches only approximately; docs/algorithm.md says why.")
    print("solve: HTP on a working set, with the exact finish.")
    return all(recovered)


def _print_size(
    n: int, published: tuple[float, ...], instances: Iterable[problems.Problem], options: dict[str, Any]
) -> bool:
    figures: dict[str, list[tuple[float, ...]]] = {"htp": [], "solve": []}
    for M, q, x in instances:
        for name, rows in figures.items():
            began = solving_time()
            found: Any = htp(M, q, **options) if name == "htp" else solve(M, q)
            seconds = solving_time() - began
            gap = _norm(found.x - found.z) if name == "htp" else np.nan
            exact = np.array_equal(found.x > 0, x > 0) and (name == "htp" or found.success)
            rows.append((found.nit, _norm(found.x - x), gap, len(found.support), seconds, exact))
    print(f"{n:>6}  {'paper':6}{_cells(*published)}")
    for name, rows in figures.items():
        *means, share = np.mean(rows, axis=0)
        print(f"{'':>6}  {name:6}{_cells(*means)}  {round(share * len(rows))}/{len(rows)}", flush=True)
    return all(row[-1] for row in figures["solve"])


def _norm(vector: Any) -> float:
    return float(np.sqrt(np.square(vector).sum()))


def _cells(nit: float, error: float, gap: float, nonzeros: float, seconds: float) -> str:
    gap_text = "-" if np.isnan(gap) else f"{gap:.2e}"
    return f"{nit:>6.4g}{error:>11.2e}{gap_text:>11}{nonzeros:>10.4g}{seconds:>10.4f}"
