"""M as a product alone: a SciPy LinearOperator, of which only `matvec` is called."""

from collections.abc import Callable
from functools import cached_property
from typing import NoReturn

import numpy as np

from .._compile import Floats
from .external import ExternalMatrix

_PRODUCT_NS_PER_ROW = 30.0  # a guess, which is about right for an FFT
_ASYMMETRY = 1e-8  # A difference above this share of a product's length is no rounding.
_POWER_STEPS = 8  # They give the norm to about a tenth.


class OperatorMatrix(ExternalMatrix):
    """With its entries unknown, M is taken to have its `gain` all along the diagonal."""

    has_entries = False

    def __init__(self, matvec: Callable[[Floats], Floats], n: int) -> None:
        self._matvec, self.n, self.entries = matvec, n, n

    @cached_property
    def _probe(self) -> tuple[Floats, Floats]:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.n)
        return signs, self.dot(signs)

    @cached_property
    def gain(self) -> float:
        """The root mean square of the rows' lengths, as a vector of random signs shows it."""
        image = self._probe[1]
        largest = np.abs(image).max()
        return float(largest * np.sqrt(np.square(image / largest).mean())) if largest else 1.0

    @cached_property
    def norm(self) -> float:
        """The largest singular value of a symmetric M, from below."""
        vector = self._probe[1] / self.gain
        for _ in range(_POWER_STEPS):
            vector = self.dot(vector / (np.linalg.norm(vector) or 1.0)) / self.gain
        return self.gain * float(np.linalg.norm(vector))

    @cached_property
    def diagonal(self) -> Floats:
        return np.full(self.n, self.gain)

    @cached_property
    def is_symmetric(self) -> bool:
        (signs, image), other = self._probe, np.random.default_rng(1).standard_normal(self.n)
        return bool(abs(other @ image - signs @ self.dot(other)) <= _ASYMMETRY * self.gain * self.n**0.5)

    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        return self._needs_entries() if transposed else self._matvec(x)

    def products(self, x: Floats, with_sizes: bool) -> tuple[Floats, Floats]:
        product = self.dot(x)
        return product, np.maximum(np.abs(product), self.gain * np.abs(x).max()) if with_sizes else product

    def product_cost(self, count: int) -> float:
        return _PRODUCT_NS_PER_ROW * self.n

    def _needs_entries(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("M is an operator, but this step needs its entries")

    abs_dot = block = scaled = _needs_entries
