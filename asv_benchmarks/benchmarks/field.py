"""Problems as users bring them, beside what those users would otherwise pick. Lower is better."""

from itertools import cycle

import numba
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog, nnls

from htp_numba import LowRank, solve_many, solve_qp
from htp_numba.games import nash_equilibrium

from . import families
from .measuring import peer, ratio, sized, solved, with_unit


class Dictionaries:
    """`solve` gets M = A'A, as a `LowRank` beyond 5000 columns. NNLS gets A itself."""

    param_names = ("problem",)
    params = (
        sized(
            (
                "blur-100-400-8",
                "fading-500-3000-150",
                "gaussian-1000-5000-420",
                "gaussian-500-10000-130",
                "gaussian-200-100000-18",
                "pools-1000-5000-350",
            ),
            ("blur-30-100-2",),
        ),
    )

    def setup(self, name: str) -> None:
        A, self.x = families.dictionary(name)
        self.M, self.q = LowRank(A.T) if A.shape[1] > 5000 else A.T @ A, -A.T @ (A @ self.x)
        self.A = A.toarray() if sp.issparse(A) else A

    @with_unit("ratio")
    def track_over_nnls(self, _: str) -> float:
        return ratio(lambda: solved(self.M, self.q), lambda: nnls(self.A, self.A @ self.x, maxiter=10**7))

    @with_unit("ratio")
    def track_nonzeros_over_planted(self, _: str) -> float:
        return len(solved(self.M, self.q).support) / np.count_nonzero(self.x)


class Steps:
    """Twenty time steps in which the load drifts by 0.1% each, against cold runs of QuantEcon's Lemke."""

    param_names = ("problem",)
    params = (
        sized(
            ("friction-120", "friction-480", "psd-100-30%", "psd-500-30%", "contact-300"), ("friction-40",)
        ),
    )

    def setup(self, name: str) -> None:
        M, q = families.by_name(name)
        self.lemke, self.M = peer("quantecon.optimize").lcp_lemke, M.toarray() if sp.issparse(M) else M
        x, rng = solved(self.M, q).x, np.random.default_rng(0)
        drift = np.cumsum(1e-3 * x * rng.normal(size=(21, len(q))) * (self.M.diagonal() > 0), axis=0)
        self.loads = q + (drift @ self.M.T) * (self.M.diagonal() > 0)
        self.starts = [solved(self.M, load).x for load in self.loads]
        self.outdated = [solved(self.M, q + 30 * (load - q)).x for load in self.loads]
        self.stale = [rng.permutation(start) for start in self.starts]

    def _solve_all(self, starts: list[np.ndarray] | None = None) -> None:
        for load, start in zip(self.loads[1:], starts or cycle([None]), strict=False):
            solved(self.M, load, x0=start)

    @with_unit("ratio")
    def track_warm_over_quantecon(self, _: str) -> float:
        return ratio(
            lambda: self._solve_all(self.starts),
            lambda: [self.lemke(self.M, q, max_iter=5000) for q in self.loads[1:]],
        )

    @with_unit("ratio")
    def track_outdated_over_cold(self, _: str) -> float:
        """The starts are from loads that have drifted 30 times as far."""
        return ratio(lambda: self._solve_all(self.outdated), self._solve_all)

    @with_unit("ratio")
    def track_stale_over_cold(self, _: str) -> float:
        return ratio(lambda: self._solve_all(self.stale), self._solve_all)


class FrictionBatch:
    """5000 problems against a compiled serial loop over QuantEcon's Lemke."""

    param_names = ("n", "sparsify")
    params = sized(((24, 48, 96), (False, True)), ((24,), (False,)))

    @with_unit("ratio")
    def track_over_quantecon(self, n: int, sparsify: bool) -> float:
        M, q = map(
            np.array, zip(*(families.friction(n, seed) for seed in range(sized(5000, 20))), strict=True)
        )
        lemke = peer("quantecon.optimize").lcp_lemke

        @numba.njit
        def loop(M: np.ndarray, q: np.ndarray) -> None:
            for k in range(len(q)):
                lemke(M[k], q[k], max_iter=1000)

        if not solve_many(M, q, sparsify=sparsify).success.all():
            raise RuntimeError("some problems were not solved")
        return ratio(lambda: solve_many(M, q, sparsify=sparsify), lambda: loop(M, q))


class ZeroSumGames:
    param_names = ("strategies",)
    params = (sized((200, 1200), (10,)),)

    @with_unit("ratio")
    def track_over_highs(self, m: int) -> float:
        A = np.random.default_rng(0).uniform(1, 2, (m, m))
        return ratio(lambda: nash_equilibrium(A), lambda: linprog(-np.ones(m), A, np.ones(m)))


class SmallGames:
    param_names = ("strategies",)
    params = (sized((3, 10, 30), (3,)),)

    @with_unit("ratio")
    def track_first_equilibrium_over_quantecon(self, m: int) -> float:
        A, noise = np.random.default_rng(0).uniform(size=(2, m, m))
        B, theory = noise - 2 * A, peer("quantecon.game_theory")
        game = theory.NormalFormGame([theory.Player(A), theory.Player(B.T)])
        return ratio(lambda: nash_equilibrium(A, B, sparsify=False), lambda: theory.lemke_howson(game))


class QuadraticPrograms:
    param_names = ("problem",)
    params = (sized(("control-500", "control-50000"), ("control-50",)),)

    @with_unit("ratio")
    def track_over_piqp(self, name: str) -> float:
        (M, q, lower, upper), piqp = families.by_name(name), peer("piqp")
        k = 3 * len(q) // 5
        P, A = sp.csc_matrix(M[:k, :k]), sp.csc_matrix(M[k:, :k])

        def theirs() -> None:
            solver = piqp.SparseSolver()
            solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-10
            solver.setup(P, q[:k], A, -q[k:], x_l=lower[:k], x_u=upper[:k])
            solver.solve()

        def ours() -> None:
            if not solve_qp(P, q[:k], A=A, b=-q[k:], lb=lower[:k], ub=upper[:k]).success:
                raise RuntimeError("the program was not solved")

        return ratio(ours, theirs)


class SmallPrograms:
    """Dense and strictly convex, with two inequalities for each variable, as in a robot's controller."""

    param_names = ("n",)
    params = (sized((15, 50, 200), (15,)),)

    @with_unit("ratio")
    def track_over_piqp(self, n: int) -> float:
        rng, piqp = np.random.default_rng(0), peer("piqp")
        B, G = rng.normal(size=(2, 2 * n, n))
        P, q, h = B.T @ B / n, rng.normal(size=n), n**0.5 * rng.uniform(size=2 * n)

        def theirs() -> None:
            solver = piqp.DenseSolver()
            solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-10
            solver.setup(P, q, G=G, h_u=h)
            solver.solve()

        def ours() -> None:
            if not solve_qp(P, q, G, h).success:
                raise RuntimeError("the program was not solved")

        return ratio(ours, theirs)
