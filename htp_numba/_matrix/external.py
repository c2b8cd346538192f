"""Matrices that compiled code cannot read. Python runs the same loops on them, and calls these primitives."""

from abc import abstractmethod

import numpy as np

from .._compile import Floats
from .base import Matrix, Operand


class ExternalMatrix(Matrix):
    is_in_memory = False
    kind = "external"

    @property
    def storage(self) -> "ExternalMatrix":
        return self

    @abstractmethod
    def products(self, x: Floats, with_sizes: bool) -> tuple[Floats, Floats | float]:
        """M x, and if asked for, |M| |x| or a stand-in for it."""

    def has_terms(self) -> bool:
        return False

    def packed_length(self, n: int) -> int:
        return 0

    def prepare(self, x: Floats, operand: Operand) -> int:
        return int(np.count_nonzero(x))

    def product_rows(
        self, x: Floats, operand: Operand, count: int, lo: int, out: Floats, size: Floats | None
    ) -> None:
        """Multiply in one piece. The rows are never split among threads, so `out` has them all."""
        out[:], sizes = self.products(x, size is not None) if count else (0.0, 0.0)
        if size is not None:
            size[:] = sizes
