"""M as the methods see it. They ask what it can do, never which class it is."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._compile import Floats, Indices

T = TypeVar("T")
# Up to this order a problem is solved in serial compiled code; beyond it, threads repay Python.
SMALL_ORDER = 1024
_ASYMMETRY = 1e-10  # A difference above this share of a row's magnitudes is no rounding.


class Operand(NamedTuple):
    """Scratch in which a storage notes the support of x once, for all rows of a product."""

    support: Indices
    packed: Floats


class Terms(NamedTuple):
    """Scratch for the terms M_ij x_j of one row, and their j."""

    columns: Indices
    values: Floats


class Matrix:
    """A square matrix. `storage` is what kernels read; it may share memory with the caller's array."""

    n: int
    entries: int  # how many numbers are stored
    storage: Any
    has_entries = True  # if not, `dot` without `transposed` is all that it can do
    is_in_memory = True  # so that compiled code can read it
    has_dominant_rows = False  # known from the first scan: each positive diagonal entry outweighs its row
    is_scanned = True  # so that it has been checked, and `row_sizes` costs nothing more
    is_reused = False  # by a `Solver`, so that a factorisation is worth keeping
    short_type: Any = None  # the caller's dtype, if that is float32 or float16
    kept_system: Any = None  # the `SupportSystem` that holds it
    sparse: Any = None  # a SciPy CSR array, if M is stored so
    factors: tuple[Floats, Floats, Floats] | None = None  # U, V and d, if M is stored as diag(d) + U V'

    @cached_property
    @abstractmethod
    def diagonal(self) -> Floats: ...

    @abstractmethod
    def dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        """M x, for a vector or for several side by side."""

    @abstractmethod
    def abs_dot(self, x: Floats, *, transposed: bool = False) -> Floats:
        """|M| x, or a bound on it."""

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Floats:
        """A fresh dense copy of part of the matrix."""

    @abstractmethod
    def scaled(self, rows: Floats, columns: Floats, members: Indices | None = None) -> Matrix:
        """A copy of diag(rows) M diag(columns), or of its principal block on `members`."""

    def transposed(self) -> Matrix:
        raise TypeError("M is known only by its products, and not by those of its transpose")

    def part(self, members: Indices) -> Matrix:
        """A copy of the principal block."""
        return self.scaled(np.ones(self.n), np.ones(self.n), members)

    @property
    def symmetric_storage(self) -> Any:
        """The storage of M or of M', whichever has the columns that are quicker to read."""
        return self.storage

    @property
    def gathered(self) -> Matrix:
        """The same matrix in memory."""
        return self

    def once(self, make: Callable[..., T], *limits: object) -> T:
        """What `make` gives for this matrix, which is kept for later calls.

        It also gets the `limits`. They may make it raise an error, but must not change its result.
        """
        made = self.__dict__.setdefault("_made", {})
        return made[make] if make in made else made.setdefault(make, make(self, *limits))

    def tell(self, make: Callable[..., object], known: object) -> None:
        """Spare `once` its work, for a matrix that the package has built."""
        self.__dict__.setdefault("_made", {})[make] = known

    def rows_touched_by(self, columns: Indices) -> Indices:
        """All rows in which these columns may have an entry, and the rows of the same indices."""
        return np.arange(self.n)

    def pattern(self) -> Any:
        """|M| as a CSR array without zeros, or None if M has too few zeros for that to tell anything."""
        return None

    def toarray(self) -> Floats:
        everything = np.arange(self.n)
        return self.block(everything, everything)

    @cached_property
    def row_sizes(self) -> Floats:
        """M_ii, or where that is zero, minus the sum of the row's magnitudes."""
        if self.diagonal.all():
            return self.diagonal
        with np.errstate(all="ignore"):
            return np.where(self.diagonal != 0, self.diagonal, -self.abs_dot(np.ones(self.n)))

    @cached_property
    def suits_htp(self) -> bool:
        """Whether each row has a positive diagonal entry, or is zero. HTP moves x_i against w_i."""
        return bool(self.row_sizes.min(initial=0.0) >= 0)

    def scan(self, check_finite: bool, name: str) -> None:
        """Do what is left to do for a matrix that is not `is_scanned`."""

    @cached_property
    def has_positive_diagonal(self) -> bool:
        return bool(self.diagonal.min(initial=1.0) > 0)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether M and M' agree on a random vector, to rounding."""
        probe = np.random.default_rng(0).uniform(1, 2, self.n)
        probe /= np.sqrt(np.abs(np.where(self.diagonal != 0, self.diagonal, 1)))
        product = self.dot(probe)
        difference = np.abs(product - self.dot(probe, transposed=True))
        if (difference <= _ASYMMETRY * (np.abs(product) + np.abs(self.diagonal) * probe)).all():
            return True  # without the slower product of magnitudes
        return bool((difference <= _ASYMMETRY * self.abs_dot(probe)).all())
