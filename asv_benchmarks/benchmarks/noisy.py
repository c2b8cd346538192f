"""Sparse answers from noisy data, beside SciPy's `nnls` and abess. Lower is better."""

import numpy as np
from scipy.optimize import nnls

from htp_numba import solve_least_squares

from . import families
from .measuring import peer, ratio, sized, solved, with_unit


class NoisyFits:
    """A name gives A's rows and columns and the planted nonzeros. The noise is 1% of |b|."""

    param_names = ("problem", "call")
    params = sized(("100-400-30", "300-1500-90", "1000-4000-350"), ("30-100-4",)), ("least_squares", "solve")

    def setup(self, name: str, call: str) -> None:
        m, n, self.planted = map(int, name.split("-"))
        self.A, self.b, noise = A, b, _ = families.noisy_measurements(n, m, self.planted, 0.01, 0)
        if call == "solve":
            M, x = A.T @ A, families.measurements(n, m, self.planted, 0)[1]
            q = -b @ A
            bound = np.abs(M @ x + q).max()
            self.run = lambda: solved(M, q, noise=bound)
        else:
            self.run = lambda: solve_least_squares(A, b, noise=noise)

    @with_unit("ratio")
    def track_over_nnls(self, *_: str) -> float:
        return ratio(self.run, lambda: nnls(self.A, self.b, maxiter=10**7))

    @with_unit("ratio")
    def track_nonzeros_over_planted(self, *_: str) -> float:
        return len(self.run().support) / self.planted


class BestSubsets:
    """A name gives A's rows and columns and the nonzeros. abess runs in one thread."""

    param_names = ("problem",)
    params = (sized(("100-1000-10", "1000-10000-20", "100000-200-20"), ("30-100-3",)),)

    def setup(self, name: str) -> None:
        m, n, count = map(int, name.split("-"))
        self.A, self.b, _ = A, b, _ = families.correlated_regression(m, n, count, 7000)
        model = peer("abess").LinearRegression(support_size=[count], fit_intercept=False, thread=1)
        self.ours = lambda: solve_least_squares(A, b, lower=-np.inf, max_nonzeros=count)
        self.theirs = lambda: model.fit(A, b)

    @with_unit("ratio")
    def track_over_abess(self, _: str) -> float:
        return ratio(self.ours, self.theirs)

    @with_unit("ratio")
    def track_misfit_over_abess(self, _: str) -> float:
        return self.ours().misfit / np.linalg.norm(self.A @ self.theirs().coef_ - self.b)


class PlainFits:
    """The default call in the place of `nnls`. A name gives A's rows and columns."""

    param_names = ("problem",)
    params = (sized(("20-5", "200-50", "1000-300", "10000-100"), ("20-5",)),)

    @with_unit("ratio")
    def track_over_nnls(self, name: str) -> float:
        rng, (m, n) = np.random.default_rng(7000), map(int, name.split("-"))
        A = rng.random((m, n))
        b = A @ rng.standard_normal(n).clip(0) + 0.05 * rng.standard_normal(m)
        return ratio(lambda: solve_least_squares(A, b), lambda: nnls(A, b))
