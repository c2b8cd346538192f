"""Which method runs when, after the working-set stage has given up."""

from collections.abc import Callable
from functools import partial

from .._budget import TooLarge
from .._kernels.jit import Floats
from .._kernels.uniqueness import TINY_ORDER
from . import enumeration
from .attempt import Attempt
from .finish import offer_finished
from .full_htp import run_full_htp
from .infeasibility import run_feasibility_program, try_single_rows
from .interior_point import run_interior_point
from .lemke import run_lemke
from .lemke_howson import is_game, run_lemke_howson

_LEMKE_FIRST_ORDER = 200  # up to here pivoting is the faster of the two general methods

Stage = tuple[str, Callable[[Attempt], None]]


def run_fallbacks(attempt: Attempt) -> None:
    matrix, q, method = attempt.problem.matrix, attempt.problem.q, attempt.method
    try_single_rows(attempt)
    if attempt.decided:
        return
    if method == "htp":
        run_full_htp(attempt, last_resort=True)
        return
    # HTP moves x_i against w_i, which helps only where M_ii > 0.
    suits_htp = (matrix.diagonal[q < 0] > 0).all() and ((matrix.diagonal > 0).all() or matrix.is_symmetric)
    if method == "auto" and suits_htp and matrix.n > TINY_ORDER:
        run_full_htp(attempt, last_resort=False)
    elif method == "auto" and attempt.start is not None:
        attempt.budget.supervise(partial(_finish_start, attempt, attempt.start), matrix.n)
    factored = True
    for name, stage in _route(attempt):
        if attempt.decided or (attempt.searched_completely and name != "feasibility"):
            return
        if method == "auto" and name == "feasibility" and not factored:
            run_full_htp(attempt, last_resort=True)
            if attempt.decided:
                return
        attempt.budget.announce(name)
        try:
            attempt.budget.supervise(partial(stage, attempt), matrix.n)
        except (TooLarge, MemoryError) as refusal:
            attempt.refusals.append(str(refusal) or f"{name} ran out of memory")
            factored &= name != "interior_point"


def _finish_start(attempt: Attempt, start: Floats) -> None:
    """Where HTP cannot use x0, its support may still be right."""
    offer_finished(attempt, start / attempt.scaling.units, "warm_start")


def _route(attempt: Attempt) -> list[Stage]:
    if attempt.decided:
        return []
    n, method = attempt.problem.matrix.n, attempt.method
    named: dict[str, Callable[[Attempt], None]] = {
        "interior_point": run_interior_point,
        "lemke": run_lemke,
        "lemke_howson": run_lemke_howson,
        "enumeration": partial(enumeration.run_enumeration, sparsest=attempt.sparsify and method != "auto"),
        "feasibility": run_feasibility_program,
    }
    if method != "auto":
        return [(name, named[name]) for name in (method, "feasibility")]
    route: list[Stage] = []
    if is_game(attempt.problem):
        route.append(("lemke_howson", named["lemke_howson"]))
    if n <= _LEMKE_FIRST_ORDER:
        route.append(("lemke", partial(run_lemke, covers=range(1))))
        named["lemke"] = partial(run_lemke, covers=range(1, 100))
    if n <= TINY_ORDER // 2:
        rest = ["feasibility", "enumeration", "interior_point", "lemke"]
    else:
        rest = ["interior_point", "feasibility", "lemke"] + ["enumeration"] * (n <= enumeration.MAX_ORDER)
    return route + [(name, named[name]) for name in rest]
