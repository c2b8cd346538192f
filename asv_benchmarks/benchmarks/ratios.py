"""The speed and memory targets, each as a ratio of two measurements made in one process."""

from typing import Any

import numpy as np

from htp_numba import solve, solve_many

from . import families, networks
from .measuring import extra_bytes, peer, ratio, seconds, sized, solved, with_unit


class _OneProblem:
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        self.M, self.q = families.by_name(name)

    def over_matvec(self, M: Any, **options: Any) -> float:
        unit = seconds(lambda: self.M @ self.q)
        return seconds(lambda: solved(M, self.q, **options)) / unit


class Dense(_OneProblem):
    params = (sized(("z_matrix-10000", "psd-10000"), ("psd-100",)),)

    @with_unit("ratio")
    def track_over_matvec(self, _: str) -> float:
        return self.over_matvec(self.M)

    @with_unit("ratio")
    def track_unchecked_over_matvec(self, _: str) -> float:
        return self.over_matvec(self.M, check_finite=False)

    @with_unit("ratio")
    def track_unchecked_column_major_over_matvec(self, _: str) -> float:
        return self.over_matvec(self.M.T, check_finite=False)  # both families are symmetric

    @with_unit("ratio")
    def track_extra_memory_over_matrix(self, _: str) -> float:
        return extra_bytes(lambda: solved(self.M, self.q)) / self.M.nbytes


class Growth(_OneProblem):
    """Figures per variable are constant where growth is linear."""

    params = (
        sized(
            ("scattered-100000", "scattered-1000000", "scattered-10000000", "low_rank-1000000"),
            ("scattered-2000",),
        ),
    )

    @with_unit("ratio")
    def track_over_matvec(self, _: str) -> float:
        return self.over_matvec(self.M)

    @with_unit("nanoseconds")
    def track_time_per_variable(self, _: str) -> float:
        return 1e9 * seconds(lambda: solved(self.M, self.q)) / len(self.q)

    @with_unit("bytes")
    def track_extra_memory_per_variable(self, _: str) -> float:
        return extra_bytes(lambda: solved(self.M, self.q)) / len(self.q)


class Lemke(_OneProblem):
    params = (
        sized(
            (
                "psd-2",
                "friction-40",
                "friction-400",
                "psd-100-10%",
                "psd-1000",
                "psd-1000-20%",
                "coherent-1000",
                "batch-5000",
            ),
            ("batch-20",),
        ),
    )

    def setup(self, name: str) -> None:
        self.lemke = peer("quantecon.optimize").lcp_lemke
        super().setup(name)
        if self.q.ndim == 1:
            solved(self.M, self.q)

    @with_unit("ratio")
    def track_over_quantecon(self, _: str) -> float:
        M, q = self.M, self.q
        if q.ndim == 1:
            return ratio(lambda: solve(M, q), lambda: self.lemke(M, q))
        return seconds(lambda: solve_many(M, q)) / seconds(lambda: list(map(self.lemke, M, q)))


class LikeForLike:
    """The default call and one without the search, on single steps of a simulation."""

    param_names = ("problem", "sparsify")
    params = (sized(("friction-40", "friction-120", "tower-8", "tower-30"), ("tower-2",)), (True, False))

    @with_unit("ratio")
    def track_over_quantecon(self, name: str, sparsify: bool) -> float:
        lemke, (kind, size) = peer("quantecon.optimize").lcp_lemke, name.split("-")
        M, q = networks.tower(int(size)) if kind == "tower" else families.by_name(name)
        M = M.toarray() if kind == "tower" else M
        return ratio(lambda: solved(M, q, sparsify=sparsify), lambda: lemke(M, q))


class WarmStart(_OneProblem):
    """Each entry of q changes by a normal 1%, and the old solution is the start."""

    params = (
        sized(
            (
                "obstacle-16384",
                "obstacle-65536",
                "contact-600",
                "contact-6000",
                "option-20000",
                "psd-1000-20%",
            ),
            ("obstacle-100",),
        ),
    )

    @with_unit("ratio")
    def track_over_cold(self, _: str) -> float:
        start = solved(self.M, self.q).x
        q = self.q * np.random.default_rng(1).normal(1, 0.01, len(self.q))
        return seconds(lambda: solved(self.M, q, x0=start)) / seconds(lambda: solved(self.M, q))
