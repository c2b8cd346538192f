"""The one kind of object that the search works on: the points of a box that meet linear constraints."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._compile import Floats, Indices
from .._core.box import Box
from .._core.budget import Budget
from .fitting.fitter import LEAST_MEMBER, Fit, Fitter
from .fitting.rectangular import rectangular
from .fitting.slacks import MANY_SLACKS, SlackFitter

# Equations that come from a computed solution hold only to this share of |b|. The verifier mends the rest.
EXACT_RADIUS = 1e-7


class Inequalities(NamedTuple):
    """rows (x - known) + slacks >= 0, where `known` is the point that describes the set."""

    rows: Any  # a dense or a sparse array
    slacks: Floats


class FeasibleSet:
    """The x within the fitter's box and total that have |A x - b| <= radius.

    The last `slacks` rows stand for inequalities. Each has one of the last variables to itself, which is
    not counted as a nonzero. With `owners`, the variables that have the same owner count as one nonzero.
    """

    def __init__(self, fitter: Fitter, radius: float, slacks: int = 0, owners: Indices | None = None) -> None:
        self.fitter, self.radius, self.slacks, self.owners = fitter, radius, slacks, owners
        self.equations, self.variables = (length - slacks for length in fitter.A.shape)
        self.is_exact = radius <= EXACT_RADIUS * fitter.size

    @property
    def uncounted(self) -> int:
        """Count the variables that act as slacks, as those without a cost do in an exact set."""
        return 0 if self.costs is None or not self.is_exact else int(np.count_nonzero(self.costs == 0))

    @property
    def is_mostly_equations(self) -> bool:
        """HTP is the surest step on such a set, and linear programs are on the others."""
        return self.owners is None and self.slacks + self.uncounted <= self.equations

    def contains(self, fit: Fit) -> bool:
        return self.fitter.is_within(fit, self.radius)

    def loads(self, x: Floats) -> Floats:
        """Return the size of everything that counts as a nonzero."""
        sizes = np.abs(x[: self.variables])
        return sizes if self.owners is None else np.bincount(self.owners, sizes).astype(float)

    def count(self, fit: Fit) -> int:
        return int(np.count_nonzero(self.loads(fit.x)))

    @property
    def costs(self) -> Floats | None:
        return None if self.fitter.costs is None else self.fitter.costs[: self.variables]

    def size(self, fit: Fit) -> float:
        return self.count(fit) if self.costs is None else math.fsum(self.costs[self.loads(fit.x) != 0])

    def variables_of(self, fit: Fit) -> Floats:
        return self.fitter.cleared(fit.x)[: self.variables]

    def point(self, x: Floats) -> Fit:
        """Measure the caller's variables, with the slacks that suit them best."""
        fit = self.fitter.measure(np.append(x, np.zeros(self.slacks)))
        if not self.slacks:
            return fit
        return self.fitter.measure(np.append(x, np.maximum(-fit.remainder[self.equations :], LEAST_MEMBER)))


def polyhedron(
    known: Floats,
    box: Box,
    equations: Any,
    inequalities: Inequalities | None,
    budget: Budget,
    owners: Indices | None = None,
    costs: Floats | None = None,
) -> FeasibleSet:
    """Describe the x in the box with equations x = equations known that meet the inequalities.

    The rows should have lengths of about 1.
    """
    A, b, (lower, upper), count = equations, equations @ known, box, 0
    if inequalities is not None and (count := len(inequalities.slacks)):
        rows, slacks = inequalities
        if sp.issparse(equations) and sp.issparse(rows):
            A = sp.block_array([[equations, None], [rows, -sp.eye_array(count)]], format="csc")
        else:
            A = np.block([[_dense(equations), np.zeros((len(b), count))], [_dense(rows), -np.eye(count)]])
        b = np.append(b, rows @ known - slacks)
        lower = np.append(lower + 0 * known, np.full(count, LEAST_MEMBER))
        upper = np.append(upper + 0 * known, np.full(count, np.inf))
    arguments = rectangular(A), b, Box(lower, upper), budget
    costs = None if costs is None else np.append(costs, np.zeros(count))
    fitter = SlackFitter(*arguments, count, costs) if count > MANY_SLACKS else Fitter(*arguments, None, costs)
    # A row with a huge slack must not loosen the others.
    size = min(fitter.size, float(fitter.A.lengths[: len(known)] @ np.abs(known)))
    return FeasibleSet(fitter, EXACT_RADIUS * size, count, owners)


def unit_rows(rows: Any) -> tuple[Any, Floats, Indices]:
    """Scale the rows of a sparse array to length 1, and drop those that are zero.

    Also return the factors, and the numbers of the rows that are kept.
    """
    lengths = sp.linalg.norm(rows, axis=1) if rows.shape[0] else np.empty(0)
    kept = np.flatnonzero(lengths)
    return sp.csr_array(sp.diags_array(1 / lengths[kept]) @ rows[kept]), 1 / lengths[kept], kept


def _dense(array: Any) -> Floats:
    return array.toarray() if sp.issparse(array) else array
