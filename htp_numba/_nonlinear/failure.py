"""What a failure says: the rows that are furthest from met, and a Jacobian that does not belong to F."""

import numpy as np

from .._compile import Floats
from .._core.box import violation
from .._matrix.base import Matrix
from .descent import Iterate
from .model import Model, scaling_at

_ROWS_PER_MESSAGE = 3
_STEPS = 1e-7, 1e-5  # An entry is called wrong only if steps of both these scaled lengths show it.
_DISAGREEMENT = 1e-2  # It must be wrong by this share of its row's terms.


def explain(model: Model, best: Iterate, first: Iterate, was_infeasible: bool) -> str:
    misses = violation(best.x, best.w, *model.box)
    weights = 1.0 if best.linearised is None else scaling_at(best.linearised.matrix, best.x, best.w).rows
    worst = [
        int(i) for i in np.argsort(-weights * misses, kind="stable")[:_ROWS_PER_MESSAGE] if misses[i] > 0
    ]
    rows = ", ".join(f"{model.row_name(i)} (F = {best.w[i]:.3g})" for i in worst)
    notes = [f"The rows furthest from met are {rows}."] if worst else []
    if was_infeasible:
        notes.append("The last linearisation was proved infeasible, so the model may have no solution.")
    if model.is_by_differences:
        return " ".join(notes)
    for x, w, linearised, _ in first, best:
        if linearised is not None and (note := _wrong_entry(model, x, w, linearised.matrix)):
            return " ".join([*notes, note])
    return " ".join(notes)


def _wrong_entry(model: Model, x: Floats, w: Floats, matrix: Matrix) -> str | None:
    """Find a row that is wrong along a random direction, and then its column by bisection."""
    (lower, upper), (rows, units) = model.box, scaling_at(matrix, x, w)
    direction = (
        units * np.random.default_rng(0).uniform(0.5, 1, len(x)) * np.where(upper - x >= x - lower, 1, -1)
    )

    def compare(columns: slice, length: float) -> tuple[Floats, Floats, Floats]:
        moved = x.copy()
        moved[columns] += length * direction[columns]
        moved = np.clip(moved, lower, upper)
        return model.function(moved) - w, matrix.dot(moved - x), moved - x

    def errors(columns: slice) -> Floats:
        pairs = ((compare(columns, length), length) for length in _STEPS)
        found = [rows * np.abs(seen - told) / length for (seen, told, _), length in pairs]
        return np.nan_to_num(np.where(np.abs(found[0] - found[1]) < found[0] / 2, found[0], 0.0), posinf=0.0)

    row = int((whole := errors(slice(None))).argmax())
    if whole[row] < _DISAGREEMENT:
        return None
    first, last = 0, len(x)
    while last - first > 1:
        middle = (first + last) // 2
        is_left = errors(slice(first, middle))[row] >= errors(slice(middle, last))[row]
        first, last = (first, middle) if is_left else (middle, last)
    seen, told, step = compare(slice(first, last), _STEPS[0])
    return (
        f"jac disagrees with differences of F: its entry [{row}, {first}] is {told[row] / step[first]:.4g}, "
        f"and they give {seen[row] / step[first]:.4g}."
    )
