"""Time, memory, iterations, residual and support size, by family, size, storage and thread count."""

from typing import Any

import numba
import numpy as np
import scipy.sparse as sp

from htp_numba import htp, problems, solve_many, solve_nonlinear

from . import families
from .measuring import peer, sized, solved, with_unit

_FAMILIES = (
    *("z_matrix-1000", "z_matrix-10000", "psd-100-10%", "psd-1000", "psd-1000-20%", "psd-4000"),
    *("coherent-1000", "many_solutions-400", "linear_program-450", "game-80"),
    *("scattered-100000", "scattered-1000000", "obstacle-4096", "obstacle-65536", "option-20000"),
    *("contact-600", "contact-6000", "low_rank-100000", "low_rank-1000000"),
    *("friction-40", "friction-400", "friction-4000", "convolution-65536", "convolution-1048576"),
)
_STORAGES = {
    "row-major": lambda M: M.toarray(),
    "column-major": lambda M: np.asfortranarray(M.toarray()),
    "csr": lambda M: sp.csr_array(M.toarray()),
    "LowRank": lambda M: M,
}
_THREADS = sized((1, 2, 4, 8), (2,))


def _use_threads(count: int) -> None:
    if count > numba.config.NUMBA_NUM_THREADS:
        raise NotImplementedError  # asv's word for "skip"
    numba.set_num_threads(count)


class _Measured:
    M: Any
    q: np.ndarray

    def run(self) -> Any:
        return solved(self.M, self.q)

    def time_run(self, *_: Any) -> None:
        self.run()

    def peakmem_run(self, *_: Any) -> None:
        self.run()

    @with_unit("iterations")
    def track_iterations(self, *_: Any) -> int:
        return int(np.sum(self.run().nit))

    @with_unit("relative residual")
    def track_residual(self, *_: Any) -> float:
        return float(np.max(self.run().residual))

    @with_unit("nonzeros")
    def track_support_size(self, *_: Any) -> int:
        return int(np.count_nonzero(self.run().x))


class Families(_Measured):
    param_names = ("problem",)
    params = (sized(_FAMILIES, ("psd-100-10%",)),)

    def setup(self, name: str) -> None:
        self.M, self.q = families.by_name(name)
        self.run()


class Bounded(_Measured):
    param_names = ("problem",)
    params = (sized(("torsion-4096", "torsion-65536", "control-500", "control-50000"), ("torsion-100",)),)

    def setup(self, name: str) -> None:
        self.M, self.q, self.lower, self.upper = families.by_name(name)
        self.run()

    def run(self) -> Any:
        return solved(self.M, self.q, lower=self.lower, upper=self.upper)


class Nonlinear(_Measured):
    """A membrane over an obstacle, with a force that grows exponentially."""

    param_names = ("n",)
    params = (sized((1024, 65536), (100,)),)

    def setup(self, n: int) -> None:
        self.M, self.q = families.obstacle(n)
        if not self.run().success:
            raise RuntimeError("not solved")

    def run(self) -> Any:
        M, q = self.M, self.q
        return solve_nonlinear(
            lambda x: M @ x + q + np.expm1(x) / len(q),
            0 * q,
            jac=lambda x: M + sp.diags_array(np.exp(x) / len(q)),
        )


class Chunked(_Measured):
    """The paper's second family as a Dask array, on the default scheduler."""

    param_names = ("n",)
    params = (sized((4000, 12000), (100,)),)

    def setup(self, n: int) -> None:
        M, self.q, _ = problems.psd(n, rank=n // 10, factored=True)
        factor = peer("dask.array").from_array(M.U, chunks=(2000, -1))
        self.M = (factor @ factor.T).persist()
        self.run()


class Storages(_Measured):
    """One problem of the paper's second family, stored in four ways."""

    param_names = ("storage", "n")
    params = sized((tuple(_STORAGES), (300, 3000)), (("csr",), (100,)))

    def setup(self, storage: str, n: int) -> None:
        M, self.q, _ = problems.psd(n, rank=n // 10, factored=True)
        self.M = _STORAGES[storage](M)
        self.run()


class Threads:
    param_names = ("problem", "threads")
    params = (
        sized(("z_matrix-10000", "scattered-1000000", "obstacle-65536", "low_rank-1000000"), ("psd-100",)),
        _THREADS,
    )

    def setup(self, name: str, threads: int) -> None:
        _use_threads(threads)
        self.M, self.q = families.by_name(name)
        solved(self.M, self.q)

    def time_solve(self, *_: Any) -> None:
        solved(self.M, self.q)


class PaperAlgorithm(_Measured):
    """`htp` on the problem of Table 1."""

    param_names = ("n", "threads")
    params = sized((1000, 10_000), (100,)), _THREADS[:2]

    def setup(self, n: int, threads: int) -> None:
        _use_threads(threads)
        self.M, self.q = families.z_matrix(n)
        self.run()

    def run(self) -> Any:
        return htp(self.M, self.q)


class Batch(_Measured):
    param_names = ("problems", "threads")
    params = sized((5000,), (20,)), _THREADS

    def setup(self, k: int, threads: int) -> None:
        _use_threads(threads)
        self.M, self.q = families.batch(k)
        if not self.run().success.all():
            raise RuntimeError("some problems were not solved")

    def run(self) -> Any:
        return solve_many(self.M, self.q)
