"""Markets, traffic, towers and transport, whose solutions are not planted. Lower is better."""

import numpy as np
from scipy.optimize import linprog

from htp_numba import solve_qp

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


class Towers:
    """The solutions are many, and fall into one narrow part for each box."""

    param_names = ("boxes",)
    params = (sized((8, 30, 300), (4,)),)

    @with_unit("ratio")
    def track_over_no_search(self, boxes: int) -> float:
        problem = networks.tower(boxes)
        return ratio(lambda: solved(*problem), lambda: solved(*problem, sparsify=False))

    @with_unit("nonzeros")
    def track_unproved_nonzeros(self, boxes: int) -> float:
        result = solved(*networks.tower(boxes))
        return len(result.support) - result.fewest_possible


class Transport:
    """The cheapest plans form one wide part."""

    param_names = ("towns",)
    params = (sized((30, 100), (6,)),)

    def setup(self, towns: int) -> None:
        self.program = networks.transport(towns)

    def time_search(self, _: int) -> None:
        solve_qp(**self.program, sparsify=True)

    @with_unit("nonzeros")
    def track_routes(self, _: int) -> int:
        return len(solve_qp(**self.program, sparsify=True).support)

    @with_unit("nonzeros")
    def track_routes_of_simplex(self, _: int) -> int:
        program = self.program
        return int(np.count_nonzero(linprog(program["q"], A_eq=program["A"], b_eq=program["b"]).x > 1e-9))
