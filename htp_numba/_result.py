"""What the solvers return."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._compile import Floats

_SHOWN_ENTRIES = 10  # A longer array is printed by its ends.


class Status(str, Enum):
    """How a solve ended. Each member equals its value as a string; docs/methods.md explains them."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    NO_SOLUTION = "no_solution"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    TOO_LARGE = "too_large"
    NON_FINITE = "non_finite"
    UNBOUNDED = "unbounded"
    STOPPED = "stopped"

    def __str__(self) -> str:
        return self.value

    def __repr__(self) -> str:
        return repr(self.value)


def _table(rows: dict[str, object]) -> str:
    """Lay the fields out as SciPy's results do."""
    width = max(map(len, rows))
    return "\n".join(f"{name:>{width}}: {value}" for name, value in rows.items())


def _briefly(array: NDArray[Any]) -> str:
    return np.array2string(array, max_line_width=200, precision=6, threshold=_SHOWN_ENTRIES, edgeitems=3)


class Stage(NamedTuple):
    """One entry of `Result.stages`. `residual` and `nonzeros` are those of the best point after it."""

    name: str
    iterations: int
    seconds: float
    residual: float
    nonzeros: int
    outcome: str


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """The outcome of `solve`.

    Attributes
    ----------
    x : (n,) ndarray
        The solution, or the best finite point found. Within the bounds; entries at zero or at a bound
        are exactly so.
    w : (n,) ndarray
        M x + q, as computed: entries that should be zero carry rounding error.
    status : Status
    message : str
        What happened and, after a failure, what to try.
    nit : int
        Iterations, pivots and search nodes of all stages together.
    residual : float
        The largest violation of the conditions on w_i, relative to the size of its
        row. It does not depend on the units of M or q; see docs/methods.md.
    method : str
        The method that found x, as named by `solve`'s `method` argument, or "warm_start" if the
        support of `x0` gave the solution. Others are "principal_pivoting", "gauss_seidel", "substitution",
        "simplex", "local_search", "integer_program", and "newton" from `solve_nonlinear`.
    certificate : (n,) ndarray or None
        With status "infeasible", a y >= 0 with M'y <= 0 and q'y < 0. docs/methods.md has its form
        for other bounds.
    fewest_possible : int, or float with `nonzero_cost`
        A complete search, uniqueness or an integer program has shown, up to rounding, that no solution has
        fewer nonzeros. It is 0 if nothing has been shown. With `nonzero_cost` it bounds `total_cost`.
    proved_sparsest : bool
        Whether x is a solution with `fewest_possible` nonzeros. False means only that there is no proof.
    total_cost : float or None
        With `nonzero_cost`, its sum over the nonzeros of x.
    stages : tuple of Stage
    """

    x: Floats
    w: Floats
    status: Status
    message: str
    nit: int
    residual: float
    method: str
    certificate: Floats | None = None
    proved_sparsest: bool = False  # also for the pickles of releases that had none
    fewest_possible: float = 0
    total_cost: float | None = None
    _stages = ()  # type: Any

    def __post_init__(self) -> None:
        count = int(np.count_nonzero(self.x)) if self.total_cost is None else self.total_cost
        self.fewest_possible = count if self.proved_sparsest else self.fewest_possible
        self.proved_sparsest = self.proved_sparsest or (self.success and self.fewest_possible == count)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, which has no `fewest_possible` if an earlier release wrote it."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def stages(self) -> tuple[Stage, ...]:
        """What each stage of `solve` did, in order. Empty for a row of a batch, and for `htp`."""
        stages = map(Stage._make, self._stages)  # the last may have left its count for now
        return tuple(s._replace(nonzeros=len(self.support)) if s.nonzeros is None else s for s in stages)

    @property
    def success(self) -> bool:
        """Whether x was verified on the caller's M and q."""
        return self.status is Status.SOLVED

    @property
    def support(self) -> NDArray[np.intp]:
        """The indices of x's nonzeros, ascending."""
        return np.flatnonzero(self.x)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status={self.status!r}, method={self.method!r}, n={len(self.x)}, "
            f"nonzeros={np.count_nonzero(self.x)}, nit={self.nit}, residual={self.residual:.1e})"
        )

    def __str__(self) -> str:
        support, n = self.support, len(self.x)
        proof = ", proved sparsest" * self.proved_sparsest
        if self.fewest_possible and not proof:
            bound = f"has fewer than {self.fewest_possible}"
            bound = bound if self.total_cost is None else f"costs less than {self.fewest_possible:.6g}"
            proof = f"; no solution {bound}"
        if self.total_cost is not None:
            proof = f", at a total cost of {self.total_cost:.6g}{proof}"
        rows: dict[str, object] = {"status": self.status, "message": self.message}
        if n > _SHOWN_ENTRIES and len(support) < n:  # the ends of a sparse x would show only zeros
            rows |= {"support": _briefly(support), "x[support]": _briefly(self.x[support])}
        else:
            rows["x"] = _briefly(self.x)
        rows["nonzeros"] = f"{len(support)} of {n}{proof}"
        rows |= {
            name: f"{getattr(self, name):.6g}" for name in ("misfit", "objective") if hasattr(self, name)
        }
        return _table(rows | {"residual": f"{self.residual:.1e}", "method": self.method, "nit": self.nit})

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


@dataclass(repr=False, eq=False, kw_only=True)
class HtpResult(Result):
    """The outcome of `htp`: a `Result` with two more attributes.

    Attributes
    ----------
    z : (n,) ndarray
        The last projected point.
    history : dict of ndarray, or None
        One entry per iteration under "objective", "lam", "step", "gap" (which is |x - z|),
        "residual" and "support_size".
    """

    z: Floats
    history: dict[str, NDArray[Any]] | None = None


@dataclass(repr=False, eq=False, kw_only=True)
class FitResult(Result):
    """The outcome of `solve_least_squares`: a `Result` whose `w` is the gradient A'(A x - b).

    Attributes
    ----------
    misfit : float
        The length of A x - b.
    certificate : (m,) ndarray or None
        With status "infeasible", b - A x for a minimiser x.
    """

    misfit: float


class Conflict(NamedTuple):
    """Constraints that cannot hold together: rows of G and of A, and entries of lb and of ub."""

    G: NDArray[np.intp]
    A: NDArray[np.intp]
    lb: NDArray[np.intp]
    ub: NDArray[np.intp]


@dataclass(repr=False, eq=False, kw_only=True)
class QpResult(Result):
    """The outcome of `solve_qp`: a `Result` whose `w` is P x + q + G'z + A'y.

    Attributes
    ----------
    objective : float
        x'P x / 2 + q'x. It is inf for an infeasible program, and -inf for an unbounded one.
    z, y, z_box : ndarray
        The multipliers of G, of A and of the bounds, with P x + q + G'z + A'y + z_box = 0. z and z_box are
        positive at an upper limit, negative at a lower one, and else zero. With status "infeasible" they
        are the proof: G'z + A'y + z_box = 0, while the same sum of the limits is negative.
    conflict : named tuple of the index arrays `G`, `A`, `lb` and `ub`, or None
        With status "infeasible", constraints that cannot hold together.
    direction : (n,) ndarray or None
        With status "unbounded", a direction from x that stays feasible and lowers the objective for ever.
    """

    objective: float
    z: Floats
    y: Floats
    z_box: Floats
    conflict: Conflict | None = None
    direction: Floats | None = None


@dataclass(repr=False, eq=False, kw_only=True)
class BatchResult:
    """The outcome of `solve_many`: the fields of `Result`, stacked along a first axis of length k.

    `status`, `message`, `method` and `certificate` are object arrays. `batch[i]` is the
    `Result` of problem i.
    """

    x: Floats
    w: Floats
    status: NDArray[np.object_]
    message: NDArray[np.object_]
    nit: NDArray[np.int64]
    residual: Floats
    method: NDArray[np.object_]
    certificate: NDArray[np.object_]
    proved_sparsest: NDArray[np.bool_] = None  # type: ignore[assignment]
    fewest_possible: NDArray[np.int64] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.proved_sparsest is None:
            self.proved_sparsest = np.zeros(len(self.x), bool)
        if self.fewest_possible is None:
            self.fewest_possible = np.count_nonzero(self.x, axis=1) * self.proved_sparsest

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, which may lack the last two fields if an earlier release wrote it."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def success(self) -> NDArray[np.bool_]:
        return self.status == Status.SOLVED.value

    @property
    def support(self) -> list[NDArray[np.intp]]:
        return [np.flatnonzero(x) for x in self.x]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, i: int) -> Result:
        return Result(
            x=self.x[i],
            w=self.w[i],
            status=self.status[i],
            message=self.message[i],
            nit=int(self.nit[i]),
            residual=float(self.residual[i]),
            method=self.method[i],
            certificate=self.certificate[i],
            proved_sparsest=bool(self.proved_sparsest[i]),
            fewest_possible=int(self.fewest_possible[i]),
        )

    def __repr__(self) -> str:
        return f"BatchResult(k={len(self)}, n={self.x.shape[1]}, solved={self.success.sum()})"

    def __str__(self) -> str:
        counts = Counter(map(str, self.status))
        rows: dict[str, object] = {"status": ", ".join(f"{count} {name}" for name, count in counts.items())}
        if len(failed := np.flatnonzero(~self.success)):
            rows |= {"failed": _briefly(failed), f"message[{failed[0]}]": self.message[failed[0]]}
        indent = "\n" + " " * (max(map(len, [*rows, "nonzeros"])) + 2)
        rows["x"] = _briefly(self.x).replace("\n", indent)
        return _table(rows | {"nonzeros": _briefly(np.count_nonzero(self.x, axis=1))})

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))
