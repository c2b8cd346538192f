"""The default call beside the fastest of the methods that `method=` can name. Above 3 is a slow surprise."""

import contextlib
import time

from htp_numba import solve

from . import everyday_problems
from .measuring import sized, with_unit

_METHODS = "htp", "interior_point", "active_set", "lemke"
_MOST_SECONDS = 10.0


def _seconds(problem: everyday_problems.Boxed, method: str, limit: float) -> float:
    """Time the second of two calls, since the first may compile. A failure takes infinitely long."""
    (M, q, lower, upper), options = problem, {} if method == "auto" else {"sparsify": False}
    with contextlib.suppress(ValueError):  # the method does not take this M
        if solve(M, q, lower=lower, upper=upper, method=method, time_limit=limit, **options).success:
            began = time.perf_counter()
            solve(M, q, lower=lower, upper=upper, method=method, time_limit=limit, **options)
            return time.perf_counter() - began
    return float("inf")


class Everyday:
    param_names = ("problem",)
    params = (
        sized(
            [f"{make.__name__}-{n}" for make, sizes in everyday_problems.SIZES.items() for n in sizes],
            ["torsion-400"],
        ),
    )

    @with_unit("ratio")
    def track_over_best_method(self, name: str) -> float:
        """It is 0 if no single method is done in the time of the default call, or 0.05 s more."""
        kind, n = name.split("-")
        problem = getattr(everyday_problems, kind)(int(n))
        ours = _seconds(problem, "auto", _MOST_SECONDS)
        return ours / min(_seconds(problem, method, min(ours + 0.05, _MOST_SECONDS)) for method in _METHODS)
