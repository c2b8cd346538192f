"""The sparsest of very many solutions, beside an integer program."""

from . import combinatorial_problems
from .integer_program import fewest_nonzeros
from .measuring import ratio, sized, solved, with_unit

_PEER_SECONDS = 5.0


class ManySolutions:
    param_names = ("kind", "order")
    params = (sized(tuple(combinatorial_problems.KINDS), ("public_good",)), sized((70, 300), (70,)))

    def setup(self, kind: str, n: int) -> None:
        self.M, self.q, self.caps = combinatorial_problems.KINDS[kind](n, 0)

    def _peer(self) -> float:
        return fewest_nonzeros(self.M, self.q, self.caps, _PEER_SECONDS)[0]

    @with_unit("ratio")
    def track_nonzeros_over_integer_program(self, *_: object) -> float:
        return len(solved(self.M, self.q).support) / self._peer()

    @with_unit("ratio")
    def track_time_over_integer_program(self, *_: object) -> float:
        return ratio(lambda: solved(self.M, self.q), self._peer)

    @with_unit("ratio")
    def track_exact_bound_over_count(self, *_: object) -> float:
        result = solved(self.M, self.q, sparsify="exact", time_limit=_PEER_SECONDS)
        return result.fewest_possible / len(result.support)
