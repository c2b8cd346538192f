"""A cheap sign that an ill-conditioned support has turned zeros into small entries.

Such entries may form a whole region, but one at its edge is tiny both in x and in its own row.
"""

import math

from ..._compile import Flags, helper, link
from ..._core.box import at_bound, bounds, origin_of
from ..._core.lcp import Lcp, Point

_CHANCE = 3e-4  # that a solution without such errors has a suspect, which then costs a factorisation
_LEAST_LEVEL = 1e-7  # The errors of a large problem can be this large, whatever the chance.


@helper
def _count_suspects(lcp: Lcp, point: Point, marks: Flags | None) -> int:
    (x, _, scale), sizes, largest, nonzeros, count = point, lcp.row_sizes, 0.0, 0, 0
    for i in range(len(x)):  # squares in the units that give M a unit diagonal
        square = x[i] * x[i] * abs(sizes[i])
        largest, nonzeros = square if square > largest else largest, nonzeros + (x[i] != 0.0)
    level = max(_LEAST_LEVEL, _CHANCE / max(nonzeros, 1))
    for i in range(len(x)):
        is_tiny = (x[i] != 0.0) & (abs(sizes[i] * x[i]) < level * scale[i])
        is_suspect = (
            is_tiny
            and x[i] * x[i] * abs(sizes[i]) <= level * level * largest < math.inf
            and origin_of(lcp.box, i) == 0.0
            and not at_bound(x[i], *bounds(lcp.box, i))
        )
        count += is_suspect
        if marks is not None:
            marks[i] = is_suspect
    return count


@link
def has_suspect_entries(lcp: Lcp, point: Point) -> bool:
    return _count_suspects(lcp, point, None) > 0


@link
def mark_suspects(lcp: Lcp, point: Point, marks: Flags) -> None:
    _count_suspects(lcp, point, marks)
