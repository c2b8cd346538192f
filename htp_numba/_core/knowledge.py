"""What is known about a point, and why the search for a sparser one has ended."""

from .._compile import Code, helper


class Knowledge(Code):
    """Facts about a point, from least to most. Each of SOLVED to ISOLATED includes those before."""

    NO_SOLUTION = 0  # A complete search has found none.
    UNSOLVED = 1
    SOLVED = 2
    INDEPENDENT = 3  # The columns of its inner nonzeros are linearly independent.
    REGULAR = 4  # Their principal block is regular.
    ISOLATED = 5  # No solution near it is sparser.
    SPARSEST = 6  # It has been proved, up to rounding, that no solution is sparser.


class Stop(Code):
    """Why the search has ended without a proof. These have no order."""

    OPEN = 0  # It has not ended.
    SETTLED = 1  # A sparser solution is unlikely.
    NODE_LIMIT = 2  # Branch and bound has given up, and no other search would do better.
    STEPPED = 3  # The support of a warm start has led to the point, and a time step cannot afford more.
    INHERITED = 4  # The point is no denser than a warm start that was nearly right, so nothing was searched.
    IN_DOUBT = 5  # The search was complete, but some entries may be rounding errors.


@helper
def joint_stop(first: Stop, second: Stop) -> Stop:
    """Combine the stops of two independent parts."""
    if first == Stop.OPEN or second == Stop.OPEN:
        return Stop.OPEN
    return second if first == Stop.SETTLED else first
