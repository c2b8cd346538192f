"""Lemke's method, with other covering vectors after a ray."""

import numpy as np

from .._kernels import pivoting
from .attempt import Attempt
from .finish import offer_finished
from .infeasibility import try_certificate
from .tableau import Tableau, dense_scaled_problem, pivot_cost

_MAX_COST = 1e10  # nominal nanoseconds, after which no further covering vector is tried


def run_lemke(attempt: Attempt, covers: range = range(100)) -> None:
    """Try the covering vectors with these numbers; number 0 is all ones."""
    M, q = dense_scaled_problem(attempt)
    n, cost = len(q), 0.0
    limit = 30 * n + int(min(5e8 / pivot_cost(n), 2.0 ** min(n + 2, 40)))
    for number in covers:
        cover = np.exp(np.random.default_rng(number).normal(0, 1.5, n)) if number else np.ones(n)
        tableau = Tableau(M, q, cover)
        outcome = tableau.follow(n, 1, limit, attempt.budget)
        # The artificial variable may have reached zero, but for rounding, on a path that ends in a ray.
        if (outcome == pivoting.COMPLEMENTARY or number < 2) and offer_finished(
            attempt, tableau.point(), "lemke"
        ):
            return
        if (
            outcome == pivoting.RAY
            and number == 0
            and try_certificate(attempt, attempt.scaling, tableau.ray())
        ):
            return
        cost += tableau.pivots * pivot_cost(n)
        if cost > _MAX_COST or number > 2 * n:
            return
