"""A function in the place of M, which need not be linear. HTP only ever asks for w at a point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._compile import Floats
from .operator import OperatorMatrix


class FunctionMatrix(OperatorMatrix):
    """Its product is function(x) - `constant`. The caller adds that constant to q."""

    def __init__(self, function: Callable[[Floats], Floats], constant: Floats) -> None:
        super().__init__(lambda x: function(x) - constant, len(constant))

    @cached_property
    def diagonal(self) -> Floats:
        return np.ones(self.n)  # since a probe with random signs would leave the function's domain

    def prepare(self, x: Floats, operand: object) -> int:
        return self.n  # so that it is also called at zero

    def products(self, x: Floats, with_sizes: bool) -> tuple[Floats, Floats | float]:  # type: ignore[override]
        product = self.dot(x)
        return product, float(np.abs(product).max(initial=0.0))
