"""Every call of SciPy's HiGHS goes through here."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._compile import Floats, off_the_clock

LARGEST_INTEGER = 2**31 - 1  # that HiGHS accepts as a limit
# The least that HiGHS accepts. With its default of 1e-7, a vertex is too rough to be verified.
_TIGHT_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def solve_linear_program(
    costs: Floats,
    seconds: float,
    pivots: int = LARGEST_INTEGER,
    *,
    is_tight: bool = False,
    **constraints: Any,
) -> Any:
    """Call `scipy.optimize.linprog`."""
    with off_the_clock():
        from scipy.optimize import linprog

    options = {"time_limit": max(seconds, 0.0), "maxiter": min(pivots, LARGEST_INTEGER)}
    options |= _TIGHT_TOLERANCES if is_tight else {}
    return _in_own_thread(partial(linprog, costs, options=options, **constraints))


def solve_integer_program(costs: Floats, **arguments: Any) -> Any:
    """Call `scipy.optimize.milp`."""
    with off_the_clock():
        from scipy.optimize import milp

    return _in_own_thread(partial(milp, costs, **arguments))


def is_infeasible(found: Any) -> bool:
    """SciPy gives status 2 also for a model that HiGHS rejects, as for bounds of 1e15."""
    return found.status == 2 and "infeasible" in found.message.lower()


def has_reached_node_limit(found: Any) -> bool:
    """SciPy has no status for that, and passes on HiGHS's words."""
    return found.status == 4 and "limit reached" in found.message.lower()


def _in_own_thread(call: Callable[[], Any]) -> Any:
    """HiGHS keeps workers for each thread that has called it, for as long as that thread lives.

    A forked child inherits its parent's list of workers without the workers, and would wait for them for
    ever. A new thread has no such list, and takes its own workers with it when it ends.
    """
    outcome: dict[str, Any] = {}
    has_ended = threading.Event()

    def run() -> None:
        try:
            with np.errstate(all="ignore"):
                outcome["result"] = call()
        except BaseException as error:
            outcome["error"] = error
        has_ended.set()

    try:
        (thread := threading.Thread(target=run)).start()
    except RuntimeError:  # no thread can start once the interpreter is shutting down
        return call()
    while not has_ended.is_set():
        try:
            has_ended.wait()
        except BaseException as error:  # A thread that is abandoned inside HiGHS would crash the exit.
            outcome["error"] = error
    thread.join()
    if "error" in outcome:
        raise outcome["error"]
    return outcome["result"]
