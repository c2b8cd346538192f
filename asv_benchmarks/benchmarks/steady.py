"""A small set that is steady enough to fail a commit on. `python -m asv_benchmarks.regression` runs it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from htp_numba import Solver, htp, problems, solve, solve_qp

from . import families, networks
from .measuring import sized, with_unit

Case = Callable[[], list[Any]]  # It returns the result of each of its calls.


def _once(function: Any, *arguments: Any, **options: Any) -> Case:
    return lambda: [function(*arguments, **options)]


def _loop(store: Callable[[Any], Any]) -> Case:
    M, q, _ = problems.z_matrix(400)
    return _once(htp, store(M), q)


def _time_loop() -> Case:
    M, q = families.contact(90)[:2]
    # A change within the range of the singular M keeps each step solvable.
    loads = [q + M @ (0.2 * np.sin(np.arange(len(q)) + step / 10) / M.diagonal()) for step in range(20)]

    def run() -> list[Any]:
        solver = Solver(M)
        return [solver.solve(load) for load in loads]

    return run


CASES: dict[str, Callable[[], Case]] = {
    "fused loop, dense": partial(_loop, np.asarray),
    "fused loop, CSR": partial(_loop, sp.csr_array),
    "small call": lambda: _once(solve, *problems.psd(10, nonzeros=3)[:2]),
    "time loop": _time_loop,
    "search, dictionary": lambda: _once(solve, *families.many_solutions(400)[:2]),
    "search, tower": lambda: _once(solve, *networks.tower(16)),
    "search, transport": lambda: _once(solve_qp, **networks.transport(12), sparsify=True),
}


def counts_of(results: list[Any]) -> dict[str, int]:
    """Count what must not rise."""
    return {
        "failures": sum(not result.success for result in results),
        "iterations": sum(int(result.nit) for result in results),
        "nonzeros": sum(len(result.support) for result in results),
        "unproved": sum(not result.proved_sparsest for result in results),
    }


class Steady:
    param_names = ("case",)
    params = (sized(tuple(CASES), ("small call",)),)

    def setup(self, name: str) -> None:
        self.case = CASES[name]()
        self.counts = counts_of(self.case())

    def time_case(self, _: str) -> None:
        self.case()

    @with_unit("iterations")
    def track_iterations(self, _: str) -> int:
        return self.counts["iterations"]

    @with_unit("nonzeros")
    def track_nonzeros(self, _: str) -> int:
        return self.counts["nonzeros"]
