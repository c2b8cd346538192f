"""One rule for labelled input: the same labels are aligned, and other labels go by position."""

import inspect
import os
import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

from ._arrays import real_array
from ._compile import Floats

Labels: TypeAlias = list[Any] | None
_LABELS_PER_MESSAGE = 5


class Numbering(list[Any]):
    """pandas' default 0, 1, 2, ... They count as labels only beside a reordering of themselves."""


@dataclass
class Table:
    """Labelled values from a file, which stand in for a DataFrame."""

    values: Floats
    rows: Labels
    columns: Labels

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return self.values


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "axes")


def labels_of(value: Any) -> list[Labels]:
    """The labels of each axis. An input that cannot have labels gives no entries."""
    if isinstance(value, Table):
        return [value.rows, value.columns]
    if not is_pandas(value):
        return []
    is_default = [
        type(axis).__name__ == "RangeIndex" and (axis.start, axis.step) == (0, 1) for axis in value.axes
    ]
    return [
        Numbering(range(len(axis))) if default else axis.tolist()
        for axis, default in zip(value.axes, is_default, strict=True)
    ]


def are_names(labels: Labels) -> bool:
    return labels is not None and not isinstance(labels, Numbering)


def first_names(*candidates: Labels) -> Labels:
    """The first that are names, or else the first that are numbers."""
    return next(filter(are_names, candidates), None) or next(filter(None, candidates), None)


def _spelling(label: Any) -> Any:
    return label.strip().casefold() if isinstance(label, str) else label


def order(
    labels: Labels, reference: Labels, name: str, reference_name: str, *, strict: bool = False
) -> list[int] | None:
    """Where each label of `reference` is among `labels`, or None to go by position.

    Labels that cannot be aligned get a warning if they partly match, or with `strict` an error in any case.
    """
    if labels is None or reference is None or labels == reference:
        return None
    places, wanted = {label: place for place, label in enumerate(labels)}, dict.fromkeys(reference)
    odd = [label for label in {**wanted, **places} if (label in places) != (label in wanted)]
    if not odd and len(places) == len(labels) == len(reference):
        return [places[label] for label in reference]
    if not (are_names(labels) and are_names(reference)):
        return None
    spelled = {_spelling(label): place for place, label in enumerate(labels)}
    if (
        not strict
        and len(spelled) == len(labels) == len(reference)
        and spelled.keys() == set(map(_spelling, reference))
    ):
        warn(f"the labels of {name} and {reference_name} differ only in case or spaces. They are aligned.")
        return [spelled[_spelling(label)] for label in reference]
    if odd:
        shown = odd[:_LABELS_PER_MESSAGE]
        fault = f"{name} and {reference_name} must have the same labels, but not both have {shown}"
    else:
        fault = f"{name} cannot be aligned with {reference_name}: there are duplicate labels"
    if strict:
        raise ValueError(fault)
    if len(odd) < len(places) + len(wanted) and len(labels) == len(reference):
        warn(f"{fault}. It is taken by position.")
    return None


def aligned(value: Any, name: str, references: list[Labels], reference_name: str) -> Any:
    """The values with each axis in the order of its reference.

    An input without labels is returned as it is.
    """
    axes = labels_of(value)
    if not axes:
        return value
    values = real_array(value, name)
    for axis, (labels, reference) in enumerate(zip(axes, references, strict=False)):
        places = order(
            labels,
            reference,
            name if len(axes) == 1 or 1 in values.shape else f"{name}'s {('rows', 'columns')[axis]}",
            reference_name,
        )
        values = values if places is None else values.take(places, axis)
    return values


def aligned_vector(value: Any, name: str, reference: Labels, reference_name: str = "M's rows") -> Any:
    """Align a Series, or a table of one column or one row."""
    if not labels_of(value):
        return value
    is_row = len(value.shape) == 2 and value.shape[0] == 1 < value.shape[1]
    return aligned(value, name, [None, reference] if is_row else [reference], reference_name)


def aligned_matrix(M: Any) -> tuple[Any, Labels]:
    """M with its columns in the order of its rows, and the labels that other inputs are aligned to."""
    axes = labels_of(M)
    if len(axes) != 2:
        return M, getattr(M, "_labels", None)
    is_aligned = (
        order(axes[1], axes[0], "M's columns", "its rows") is not None if not are_names(axes[0]) else False
    )
    return aligned(M, "M", [None, axes[0]], "its rows"), axes[0] if is_aligned else first_names(*axes)


def warn(message: str) -> None:
    """A warning that points at the first caller outside this package."""
    level, frame, package = 1, inspect.currentframe(), os.path.dirname(__file__) + os.sep
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
