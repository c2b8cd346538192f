"""Show which rows of the tables of stages earn their place, by switching each off in turn.

    python -m asv_benchmarks.ablation [NAME ...]

A row is needed if a problem is lost without it, gets denser, loses its proof or takes twice as long. A name
selects the rows whose label contains it. `--more` adds problems of your own.
"""

import argparse
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from htp_numba import Result, solve, solve_least_squares, solve_qp
from htp_numba._compile import solving_time
from htp_numba._core.stages import Row

from .benchmarks import everyday_problems, families, networks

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
    nonzeros: float  # or their total cost
    is_proved: bool
    misfit: float
    seconds: float


Call = Callable[..., Result]  # It lacks only `time_limit`.


def _lcp(make: Callable[..., tuple[Any, ...]], *arguments: Any, **options: Any) -> Call:
    M, q, *bounds = make(*arguments)
    return partial(solve, M, q, **dict(zip(("lower", "upper"), bounds, strict=False)), **options)


def _fit(name: str, **options: Any) -> Call:
    A, x = families.dictionary(name)
    b = A @ x
    errors = np.random.default_rng(0).normal(0, 0.01 * np.linalg.norm(b) / len(b) ** 0.5, len(b))
    if "noise" in options:
        options["noise"] *= np.linalg.norm(errors)
    return partial(solve_least_squares, A, b + errors * bool(options), **options)


def problems(seeds: int) -> Iterator[tuple[str, Callable[[], Call]]]:
    for make, orders in _ORDERS.items():
        yield from ((f"{make.__name__}-{n}", partial(_lcp, make, n)) for n in orders)
    for name in "blur-100-400-8", "fading-200-1200-60":
        yield name, partial(_lcp, _normal_equations, name)
        yield f"{name} with noise", partial(_lcp, _normal_equations, name, noise=1e-3)
        for options in {}, {"noise": 1.1}, {"max_nonzeros": 8}:
            yield f"fit of {name} {options}", partial(_fit, name, **options)
    for size in 8, 30, 100:
        yield f"tower-{size}", partial(_lcp, networks.tower, size)
        yield f"market-{size // 3}", partial(_lcp, networks.market, size // 3, 0.3)
        yield f"traffic-{size}", partial(_lcp, networks.traffic, 12, size)
        yield (
            f"transport-{size}",
            lambda size=size: partial(solve_qp, **networks.transport(size), sparsify=True),
        )
    for seed in range(seeds):
        yield f"not_monotone-200 seed {seed}", partial(_lcp, families.not_monotone, 200, 4, 0.2, seed)
        for n in 6, 30, 70:
            yield f"unstructured-{n} seed {seed}", partial(_lcp, families.unstructured, n, seed)
            yield (
                f"unstructured-{n} in a box, seed {seed}",
                partial(_lcp, families.unstructured, n, seed, 1.0),
            )


def _normal_equations(name: str) -> tuple[Any, ...]:
    A, x = families.dictionary(name)
    return A.T @ A, -A.T @ (A @ x)


def _labelled_rows() -> dict[Row, str]:
    """Find every table in the package's modules."""
    rows = {}
    for name, module in list(sys.modules.items()):
        for table in vars(module).values() if name.startswith("htp_numba.") else ():
            if type(table) is tuple and table and isinstance(table[0], Row):
                for row in table:
                    method = getattr(row.run, "func", row.run).__qualname__
                    rows[row] = f"{method} if {row.applies.__name__}".replace(" if <lambda>", "")
    return rows


@contextmanager
def _conditions(holds: Callable[[Row, bool], bool]) -> Iterator[None]:
    """Pass each row's condition through `holds`, in all tables at once."""
    own = Row.applies.__get__
    with patch.object(Row, "applies", property(lambda row: lambda task: holds(row, own(row)(task)))):
        yield


def _outcome(call: Call) -> Outcome:
    times: list[float] = []
    while len(times) < 3 and min(times, default=0.0) < _REPEATED_BELOW_SECONDS:
        began = solving_time()
        result = call(time_limit=_TIME_LIMIT_SECONDS)
        times.append(solving_time() - began)
    size = len(result.support) if result.total_cost is None else result.total_cost
    misfit = getattr(result, "misfit", 0.0) if "max_nonzeros" in getattr(call, "keywords", {}) else 0.0
    return Outcome(result.status, size, result.proved_sparsest, misfit, min(times))


def _loss(before: Outcome, after: Outcome) -> str | None:
    if before.status in ("solved", "infeasible", "no_solution") and after.status != before.status:
        return f"{after.status}, was {before.status}"
    if before.status == "solved" and after.nonzeros > before.nonzeros:
        return f"{after.nonzeros} nonzeros, had {before.nonzeros}"
    if after.misfit > 1.001 * before.misfit:
        return f"{after.misfit / before.misfit:.3f} times the misfit"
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
    parser.add_argument(
        "--more", help="module:function that yields pairs as `problems` does, but takes no seeds"
    )
    arguments, labels = parser.parse_args(), _labelled_rows()
    rows = [row for row in labels if any(name in labels[row] for name in arguments.names or [""])]
    runs, losses = dict.fromkeys(rows, 0), {row: list[str]() for row in rows}
    more = pkgutil.resolve_name(arguments.more)() if arguments.more else ()
    due: set[Row] = set()
    for name, make in *problems(arguments.seeds), *more:
        if arguments.problems not in name:
            continue
        due.clear()
        with _conditions(lambda row, applies: applies and not due.add(row)):
            before = _outcome(call := make())
        for row in due & set(rows):
            runs[row] += 1
            with _conditions(lambda other, applies, row=row: applies and other != row):
                if loss := _loss(before, _outcome(call)):
                    losses[row].append(f"{name}: {loss}")
    for row in rows:
        print(f"{labels[row]}: ran on {runs[row]}, needed on {len(losses[row])}")
        print(*(f"    {loss}\n" for loss in losses[row][:_SHOWN_PROBLEMS]), sep="", end="")


if __name__ == "__main__":
    main()
