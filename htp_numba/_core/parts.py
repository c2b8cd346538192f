"""The independent parts of a problem, which share no row and no variable."""

from typing import NamedTuple

import numpy as np

from .._compile import Indices, helper
from .._matrix.dense import Dense, from_columns
from .._matrix.primitives import Storage, dense_block
from .connections import list_parts
from .lcp import Lcp, Point, restricted, taken


class Parts(NamedTuple):
    members: Indices  # all variables, one part after another
    ends: Indices  # of the parts among them


@helper
def find_parts(matrix: Storage, n: int) -> Parts:
    members, ends = np.empty(n, np.intp), np.empty(n, np.intp)
    return Parts(members, ends[: list_parts(matrix, members, ends)])


@helper
def members_of(parts: Parts, k: int) -> Indices:
    return parts.members[parts.ends[k - 1] if k else 0 : parts.ends[k]]


@helper
def extract(matrix: Storage, lcp: Lcp, point: Point, members: Indices) -> tuple[Dense, Lcp, Point]:
    """A small part as a dense problem of its own."""
    own = Point(taken(point.x, members), taken(point.w, members), taken(point.scale, members))
    return from_columns(dense_block(matrix, members)), restricted(lcp, members, lcp.tol), own
