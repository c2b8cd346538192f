"""Equilibria whose M is monotone but not symmetric. Lower is better."""

from . import networks
from .measuring import ratio, sized, solved, with_unit


class Markets:
    param_names = ("side", "asymmetry")
    params = sized(((20, 60), (1e-6, 0.3)), ((8,), (0.3,)))

    def setup(self, side: int, asymmetry: float) -> None:
        self.problem, self.symmetric = networks.market(side, asymmetry), networks.market(side)

    @with_unit("ratio")
    def track_over_symmetric(self, *_: float) -> float:
        return ratio(
            lambda: solved(*self.problem, sparsify=False), lambda: solved(*self.symmetric, sparsify=False)
        )

    @with_unit("iterations")
    def track_iterations(self, *_: float) -> int:
        return solved(*self.problem, sparsify=False).nit


class Traffic:
    """M is a CSR array that is nearly full."""

    param_names = ("trips",)
    params = (sized((120, 200), (10,)),)

    @with_unit("ratio")
    def track_over_dense_lemke(self, trips: int) -> float:
        M, q = networks.traffic(12, trips)
        dense = M.toarray()
        return ratio(
            lambda: solved(M, q, sparsify=False), lambda: solved(dense, q, method="lemke", sparsify=False)
        )
