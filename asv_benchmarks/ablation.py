"""Show which rows of `solve` earn their place, by switching each off in turn.

    python -m asv_benchmarks.ablation [NAME ...]

A row is needed if a problem is lost without it, gets denser, loses its proof or takes twice as long. A name
selects the rows whose label contains it.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from htp_numba import solve
from htp_numba._compile import solving_time
from htp_numba._core.stages import Row
from htp_numba._driver import route as finding
from htp_numba._sparsify.lcp import route as sparsifying

from .benchmarks import everyday_problems, families

_TIME_LIMIT_SECONDS = 10.0
_CLOCK_NOISE_SECONDS = 1e-3
_REPEATED_BELOW_SECONDS = 0.2  # A shorter call is timed three times.
_SHOWN_PROBLEMS = 3
_ORDERS = {
    families.z_matrix: (50, 2000),
    families.psd: (100, 2000),
    families.low_rank: (5000,),
    families.coherent: (400, 2000),
    families.many_solutions: (60, 400, 2000),
    families.linear_program: (60, 1200),
    families.game: (20, 200),
    families.scattered: (20_000,),
    families.obstacle: (900, 40_000),
    families.option: (500, 5000),
    families.contact: (60, 600, 3000),
    families.friction: (40, 400, 1600),
    families.control: (250, 5000),
    families.denoising: (5000,),
    families.tall_fit: (1500,),
    families.debts: (20_000,),
    families.convolution: (4096,),
} | {make: sizes[:1] for make, sizes in everyday_problems.SIZES.items()}


class Outcome(NamedTuple):
    status: str
    nonzeros: int
    is_proved: bool
    seconds: float


def problems(seeds: int) -> Iterator[tuple[str, Callable[[], tuple[Any, ...]]]]:
    for make, orders in _ORDERS.items():
        yield from ((f"{make.__name__}-{n}", partial(make, n)) for n in orders)
    for name in "blur-100-400-8", "fading-200-1200-60":
        yield name, partial(_normal_equations, name)
    for seed in range(seeds):
        yield f"not_monotone-200 seed {seed}", partial(families.not_monotone, 200, 4, 0.2, seed)
        for n in 6, 30, 70:
            yield f"unstructured-{n} seed {seed}", partial(families.unstructured, n, seed)
            yield f"unstructured-{n} in a box, seed {seed}", partial(families.unstructured, n, seed, 1.0)


def _normal_equations(name: str) -> tuple[Any, ...]:
    A, x = families.dictionary(name)
    return A.T @ A, -A.T @ (A @ x)


def label(row: Row) -> str:
    return f"{row.run.__name__} if {row.applies.__name__}".replace(" if <lambda>", "")


@contextmanager
def _tables(change: Callable[[Row], Row | None]) -> Iterator[None]:
    """Change each row of the default call, or leave it out."""
    first, second = (
        tuple(filter(None, map(change, rows))) for rows in (finding.FINDING, sparsifying.SPARSIFYING)
    )
    with patch.dict(finding.TABLES, auto=first), patch.object(sparsifying, "SPARSIFYING", second):
        yield


def _outcome(problem: tuple[Any, ...]) -> Outcome:
    M, q, *bounds = problem
    times: list[float] = []
    while len(times) < 3 and min(times, default=0.0) < _REPEATED_BELOW_SECONDS:
        began = solving_time()
        result = solve(
            M, q, **dict(zip(("lower", "upper"), bounds, strict=False)), time_limit=_TIME_LIMIT_SECONDS
        )
        times.append(solving_time() - began)
    return Outcome(result.status, int(np.count_nonzero(result.x)), result.proved_sparsest, min(times))


def _loss(before: Outcome, after: Outcome) -> str | None:
    if before.status in ("solved", "infeasible", "no_solution") and after.status != before.status:
        return f"{after.status}, was {before.status}"
    if before.status == "solved" and after.nonzeros > before.nonzeros:
        return f"{after.nonzeros} nonzeros, had {before.nonzeros}"
    if before.is_proved and not after.is_proved:
        return "no proof"
    if after.seconds > 2 * before.seconds + _CLOCK_NOISE_SECONDS:
        return f"{after.seconds / before.seconds:.1f} times as long"
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=10, help="of each random family")
    parser.add_argument("--problems", default="", help="only those whose name contains this")
    arguments = parser.parse_args()
    rows = [*finding.FINDING, *sparsifying.SPARSIFYING]
    rows = [row for row in rows if any(name in label(row) for name in arguments.names or [""])]
    runs, losses = dict.fromkeys(rows, 0), {row: list[str]() for row in rows}
    due: set[Row] = set()

    def watched(row: Row) -> Row:
        return row._replace(applies=lambda attempt: row.applies(attempt) and (due.add(row) or True))

    for name, make in problems(arguments.seeds):
        if arguments.problems not in name:
            continue
        due.clear()
        with _tables(watched):
            before = _outcome(problem := make())
        for row in due & set(rows):
            runs[row] += 1
            with _tables(lambda other, row=row: None if other is row else other):
                if loss := _loss(before, _outcome(problem)):
                    losses[row].append(f"{name}: {loss}")
    for row in rows:
        print(f"{label(row)}: ran on {runs[row]}, needed on {len(losses[row])}")
        print(*(f"    {loss}\n" for loss in losses[row][:_SHOWN_PROBLEMS]), sep="", end="")


if __name__ == "__main__":
    main()
