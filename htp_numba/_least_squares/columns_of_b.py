"""A fit for each column of b, gathered into one batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compile import Floats
from .._core.budget import Budget
from .._result import BatchResult, FitResult, Status
from .._sparsify.fitting.rectangular import Rectangular
from .answer import MINIMISER
from .one_minimiser import MISFIT, RESIDUAL, STEPS, Fits
from .sharing import shared_out

_NOT_REACHED = "time_limit was reached before this column."


@dataclass(repr=False, eq=False, kw_only=True)
class BatchFitResult(BatchResult):
    """A `BatchResult` with the `misfit` of each column of b. `batch[i]` is a `FitResult`."""

    misfit: Floats
    total_cost: Floats | None = None  # with `nonzero_cost`

    def __getitem__(self, i: int) -> FitResult:
        fields: dict[str, Any] = vars(super().__getitem__(i)) | {"misfit": float(self.misfit[i])}
        if self.total_cost is not None:
            fields |= {
                "total_cost": float(self.total_cost[i]),
                "fewest_possible": float(self.fewest_possible[i]),
            }
            fields["proved_sparsest"] = bool(self.proved_sparsest[i])
        return FitResult(**fields)


def fit_columns(
    fit: Callable[[int, Budget], FitResult],
    known: Fits | None,
    A: Rectangular,
    targets: Floats,
    origin: Floats,
    budget: Budget,
    progress: bool,
    costs: Floats | None,
) -> BatchFitResult:
    """Call `fit` for the columns that are not `known` and verified. Those out of time stay at the origin."""
    count = len(targets)
    if known is None:
        known = Fits(np.empty(shape := (count, len(origin))), np.empty(shape), np.full((count, 3), np.inf))
    is_open = known.figures[:, RESIDUAL] == np.inf
    status, message, method = np.empty((3, count), object)
    for array, value in (status, Status.SOLVED), (message, MINIMISER), (method, "active_set"):
        array.fill(value)
    known.figures[is_open, STEPS], known.x[is_open] = 0, origin
    batch = BatchFitResult(
        x=known.x,
        w=known.w,
        status=status,
        message=message,
        nit=known.figures[:, STEPS].astype(np.int64),
        residual=known.figures[:, RESIDUAL].copy(),
        method=method,
        certificate=np.full(count, None, object),
        proved_sparsest=~is_open,
        misfit=known.figures[:, MISFIT].copy(),
    )
    if costs is not None:
        batch.total_cost, batch.fewest_possible = np.full(count, costs @ (origin != 0)), np.zeros(count)  # type: ignore[assignment]
    columns = np.flatnonzero(is_open).tolist()
    for j, result in zip(columns, shared_out(fit, columns, budget, progress), strict=True):
        if result is not None:
            is_open[j] = False
            for name, values in vars(batch).items():
                if values is not None:
                    values[j] = getattr(result, name)
    if is_open.any():
        status[is_open], message[is_open] = np.array([Status.TIME_LIMIT], object), _NOT_REACHED
        errors = A.dot(origin) - targets[is_open]
        batch.w[is_open], batch.misfit[is_open] = (
            A.transposed_dot(errors.T).T,
            np.hypot.reduce(errors, axis=1),
        )
    return batch
